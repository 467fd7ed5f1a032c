package legalize

// No memory is shared, so an atomic operator is a check of its alignment and then plain accesses:
//
//	old = i32.atomic.rmw8.add_u p, x      →      old = i32.load8_u p
//	                                             i32.store8 p, (i32.add old, x)
//
// The alignment is checked before the bounds, as Wasmtime does it.

import (
	"fmt"
	"strings"

	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

func (l *Legalizer) lowerAtomic(v ssa.Value) ssa.Value {
	op := l.from.Op(v)
	info := op.Info()
	l.checkAlignment(v)
	if info.Result == wasm.Void {
		_, store := plainAccesses(info.Params[1], info.Size)
		return l.accessMemory(store, v, 0, l.arg(v, 1))
	}

	// For a wait or a notify, this load is only the check of the bounds.
	typ := info.Result
	if op == wasm.MemoryAtomicWait64 {
		typ = wasm.I64
	}
	load, store := plainAccesses(typ, info.Size)
	old := l.accessMemory(load, v, 0, ssa.NoValue)
	switch {
	case op == wasm.MemoryAtomicNotify:
		// Nothing can be waiting.
		return l.constant(wasm.I32, 0)
	case op == wasm.MemoryAtomicWait32, op == wasm.MemoryAtomicWait64:
		always := l.constant(wasm.I32, 1)
		l.trapIf(always, runtime.UnsharedWait)
		return always
	case info.Effects&wasm.Writes != 0:
		l.accessMemory(store, v, 0, l.modified(v, old))
	}
	return old
}

func (l *Legalizer) checkAlignment(v ssa.Value) {
	mask := uint64(l.from.Op(v).Info().Size) - 1
	if mask == 0 {
		return
	}
	// Only the lowest bits matter, so it does no harm if the sum wraps around.
	address := l.applyConst("add", l.arg(v, 0), l.from.Imm(v)&mask)
	l.trapIf(l.applyConst("and", address, mask), runtime.UnalignedAtomic)
}

// plainAccesses returns the load and the store of so many bytes of a type. A narrow load extends with zeros.
func plainAccesses(typ wasm.ValType, size uint8) (load, store wasm.Op) {
	bits := 8 * uint64(size)
	if bits == widthOf(typ) {
		return loads[typ], stores[typ]
	}
	return opNamed(typ, fmt.Sprintf("load%d_u", bits)), opNamed(typ, fmt.Sprintf("store%d", bits))
}

// modified returns what a read-modify-write stores in place of the old value.
func (l *Legalizer) modified(v, old ssa.Value) ssa.Value {
	info := l.from.Op(v).Info()
	operand := l.arg(v, 1)
	// The operation is the last part of a name such as i64.atomic.rmw8.add_u.
	operation := strings.TrimSuffix(info.Name[strings.LastIndex(info.Name, ".")+1:], "_u")
	switch operation {
	case "xchg":
		return operand
	case "cmpxchg":
		// Only as much of the expected value counts as the memory holds. If it differs, the old bytes go back.
		if bits := 8 * uint64(info.Size); bits < widthOf(info.Result) {
			operand = l.applyConst("and", operand, 1<<bits-1)
		}
		return l.choose(l.apply("eq", old, operand), l.arg(v, 2), old)
	}
	return l.apply(operation, old, operand)
}
