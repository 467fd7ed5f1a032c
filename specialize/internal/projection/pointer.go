package projection

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// noAddress is the param of a buffer that is a specialization global. Its run-time address is 0.
const noAddress = -1

// buffer is memory whose contents are known and whose address is a parameter, or as its param says.
type buffer struct {
	contents      []byte
	param         int
	address, size uint32
}

// isInside reports whether v points into its buffer or just past it.
// Only then is it certain that the address has not wrapped around.
func (p *Projector) isInside(v value) bool {
	return v.kind == pointer && v.taint == 0 && v.bits <= uint64(p.buffers[v.source].size)
}

// truth returns whether v is nonzero, if that is known.
func (p *Projector) truth(v value) (truth, known bool) {
	if v.kind == constant {
		return v.bits != 0, true
	}
	return true, p.isInside(v)
}

func signExtend32(bits uint64) uint64 { return uint64(int64(int32(bits))) }

func (v value) moved(by uint64, typ wasm.ValType) value {
	if v.bits += by; typ == wasm.I32 {
		v.bits = signExtend32(v.bits)
	}
	return v
}

// foldPointers evaluates an operator on known operands, at least one of them tied to a buffer.
func (p *Projector) foldPointers(op wasm.Op, left, right value) (value, bool) {
	typ := op.Info().Result
	sameBuffer := left.kind == pointer && right.kind == pointer && left.source == right.source
	switch op {
	case wasm.I32Add, wasm.I64Add:
		if left.kind == constant {
			left, right = right, left
		}
		return left.moved(right.bits, typ), right.kind == constant
	case wasm.I32Sub, wasm.I64Sub:
		if sameBuffer {
			difference, _ := ssa.Eval(op, narrow(left.bits, typ), narrow(right.bits, typ))
			return constantOf(difference), true
		}
		return left.moved(-right.bits, typ), right.kind == constant
	case wasm.I32WrapI64:
		left.kind = pointer
		return left.moved(0, typ), true
	case wasm.I64ExtendI32U, wasm.I64ExtendI32S:
		if p.buffers[left.source].param == inSnapshot {
			return value{}, false
		}
		if op == wasm.I64ExtendI32S || !p.isInside(left) {
			left.kind = widened
		}
		return left, true
	case wasm.I32Eqz, wasm.I64Eqz:
		return boolean(false), p.isInside(left)
	case wasm.I32Eq, wasm.I64Eq, wasm.I32Ne, wasm.I64Ne:
		wantsEqual := op == wasm.I32Eq || op == wasm.I64Eq
		if sameBuffer {
			return boolean((left.bits == right.bits) == wantsEqual), true
		}
		null := constantOf(0)
		return boolean(!wantsEqual), left.equals(null) && p.isInside(right) || right.equals(null) && p.isInside(left)
	case wasm.I32LtU, wasm.I32LeU, wasm.I32GtU, wasm.I32GeU, wasm.I64LtU, wasm.I64LeU, wasm.I64GtU, wasm.I64GeU:
		if sameBuffer && p.isInside(left) && p.isInside(right) {
			order, _ := ssa.Eval(op, left.bits, right.bits)
			return constantOf(order), true
		}
	}
	return value{}, false
}

func narrow(bits uint64, typ wasm.ValType) uint64 {
	if typ == wasm.I32 || typ == wasm.F32 {
		return uint64(uint32(bits))
	}
	return bits
}

// bytesAt returns the known bytes that an access covers, or nil.
func (p *Projector) bytesAt(address value, offset uint64, size uint8) []byte {
	// An address before the buffer is taken not to have wrapped, as it cannot in a valid program.
	return p.buffers[address.source].read(p.heap, int64(address.bits)+int64(offset), size)
}

// decodeLoad returns the result of a scalar load of the given bytes.
func decodeLoad(op wasm.Op, loaded []byte) value {
	return constantOf(ssa.EvalLoad(op, loaded))
}
