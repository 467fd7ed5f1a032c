package ssa

import (
	"encoding/hex"
	"math"
	"math/bits"

	"github.com/futamura/futamura/internal/wasm"
)

func (p *parser) immediates(op wasm.Op, typ wasm.ValType) (imm wasm.Immediates) {
	switch info := op.Info(); info.Imm {
	case wasm.ImmLabel:
		if op == wasm.BrIf && p.accept("unlikely") {
			imm.Imm = Unlikely
		}
	case wasm.ImmIndex:
		imm.Imm = p.index()
	case wasm.ImmIndexPair:
		imm.Imm, imm.Aux = p.index(), uint32(p.index())
	case wasm.ImmI32, wasm.ImmI64, wasm.ImmF32, wasm.ImmF64:
		imm.Imm = p.number(info.Result)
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

func (p *parser) number(typ wasm.ValType) uint64 {
	if (typ == wasm.F32 || typ == wasm.F64) && p.accept("bits") {
		p.expect("=")
		return p.number(map[wasm.ValType]wasm.ValType{wasm.F32: wasm.I32, wasm.F64: wasm.I64}[typ])
	}
	token := p.next()
	result, ok := wasm.ParseNumber(typ, token)
	if !ok {
		p.fail("expected an %v, found %q", typ, token)
	}
	return result
}

func (p *parser) clause() (clause wasm.Clause, found bool) {
	for clause, name := range clauseNames {
		if !p.accept(name) {
			continue
		}
		if !clause.All {
			clause.Tag = uint32(p.index())
		}
		return clause, true
	}
	return clause, false
}

func (p *parser) index() uint64 { return p.number(wasm.I32) }

func (p *parser) attributes(align uint64) (imm wasm.Immediates) {
	for len(p.tokens) > 1 && p.tokens[1] == "=" {
		name := p.next()
		switch p.next(); name {
		case "memory":
			imm.Aux = uint32(p.index())
		case "offset":
			imm.Imm = p.index()
		case "align":
			align = p.index()
		case "lane":
			imm.Lane = uint8(min(p.index(), math.MaxUint8))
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
