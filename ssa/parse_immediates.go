package ssa

import (
	"encoding/hex"
	"math/bits"
	"strconv"

	"github.com/futamura/futamura/internal/wasm"
)

func (p *parser) immediates(op wasm.Op, typ wasm.ValType) (imm wasm.Immediates) {
	switch info := op.Info(); info.Imm {
	case wasm.ImmIndex:
		imm.Imm = p.integer(32)
	case wasm.ImmIndexPair:
		imm.Imm, imm.Aux = p.integer(32), uint32(p.integer(32))
	case wasm.ImmI32:
		imm.Imm = p.integer(32)
	case wasm.ImmI64:
		imm.Imm = p.integer(64)
	case wasm.ImmF32:
		imm.Imm = p.float(wasm.F32, 32)
	case wasm.ImmF64:
		imm.Imm = p.float(wasm.F64, 64)
	case wasm.ImmValType:
		imm.Imm = uint64(typ)
	case wasm.ImmWide:
		if wide, err := hex.DecodeString(p.next()); err == nil && len(wide) == 16 {
			return p.f.AddWide([16]byte(wide))
		}
		p.fail("expected 32 hexadecimal digits")
	case wasm.ImmMemArg, wasm.ImmMemLane, wasm.ImmLane:
		return p.attributes(uint64(max(info.Size, 1)))
	}
	return imm
}

// integer reads a signed or unsigned number that fits in a width. A leading zero does not mean octal.
func (p *parser) integer(width int) uint64 {
	token, base := p.next(), 0
	if _, err := strconv.ParseInt(token, 10, 64); err == nil {
		base = 10
	}
	if value, err := strconv.ParseUint(token, base, width); err == nil {
		return value
	}
	value, err := strconv.ParseInt(token, base, width)
	if err != nil {
		p.fail("expected an integer of %d bits, found %q", width, token)
	}
	return uint64(value) & (1<<width - 1)
}

func (p *parser) float(typ wasm.ValType, width int) uint64 {
	if p.accept("bits") {
		p.expect("=")
		return p.integer(width)
	}
	token := p.next()
	x, err := strconv.ParseFloat(token, width)
	result, isNumber := fromFloat(typ, x)
	if err != nil || !isNumber {
		p.fail("expected a number, or bits=0x... for a NaN, found %q", token)
	}
	return result
}

func (p *parser) attributes(align uint64) (imm wasm.Immediates) {
	for len(p.tokens) > 1 && p.tokens[1] == "=" {
		name := p.next()
		switch p.next(); name {
		case "memory":
			imm.Aux = uint32(p.integer(32))
		case "offset":
			imm.Imm = p.integer(32)
		case "align":
			align = p.integer(8)
		case "lane":
			imm.Lane = uint8(p.integer(8))
		default:
			p.fail("unknown attribute %q", name)
		}
	}
	if bits.OnesCount64(align) != 1 {
		p.fail("an alignment must be a power of two")
	}
	imm.Align = uint8(bits.TrailingZeros64(align))
	return imm
}
