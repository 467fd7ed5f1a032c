package legalize

import (
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxOffset is what every target's instructions can add to an address.
const maxOffset = 1<<31 - 64

// access is what has been done for one address of memory 0: its sum with the base, and a check of so many bytes.
type access struct {
	pointer             ssa.Value
	summedIn, checkedIn ssa.Block
	checked             uint64
}

func (l *Legalizer) base() ssa.Value { return l.emit(wasm.NativeBase, l.pointer, 0) }

// widenWord makes an i64 of an address or a size, and narrowWord is the reverse.
func (l *Legalizer) widenWord(word ssa.Value) ssa.Value {
	if l.to.Type(word) == wasm.I32 {
		return l.op(wasm.I64ExtendI32U, word)
	}
	return word
}

func (l *Legalizer) narrowWord(v ssa.Value) ssa.Value {
	if l.pointer == wasm.I32 && l.to.Type(v) == wasm.I64 {
		return l.op(wasm.I32WrapI64, v)
	} else if l.pointer == wasm.I64 {
		return l.widenWord(v)
	}
	return v
}

func (l *Legalizer) advance(pointer, by ssa.Value) ssa.Value {
	return l.apply("add", pointer, l.narrowWord(by))
}

func (l *Legalizer) accessAt(op wasm.Op, pointer ssa.Value, offset int64, stored ...ssa.Value) ssa.Value {
	if len(stored) > 0 {
		return l.emit(op, wasm.Void, uint64(offset), pointer, stored[0])
	}
	return l.emit(op, op.Info().Result, uint64(offset), pointer)
}

func (l *Legalizer) accessState(op wasm.Op, offset int64, stored ...ssa.Value) ssa.Value {
	return l.accessAt(op, l.base(), offset, stored...)
}

// fromBase returns an address for accesses that are an i32 away from the base.
func (l *Legalizer) fromBase(distance ssa.Value) ssa.Value {
	if l.Target.AddsBase {
		return distance
	}
	return l.advance(l.base(), distance)
}

func (l *Legalizer) descriptorOf(memory uint32) int64 {
	return l.Layout.Descriptors + int64(memory)*runtime.DescriptorBytes
}

func (l *Legalizer) baseOf(memory uint32) ssa.Value {
	if memory == 0 {
		return l.base()
	}
	return l.accessState(loads[l.pointer], l.descriptorOf(memory))
}

func (l *Legalizer) sizeOf(memory uint32) ssa.Value {
	return l.accessState(loads[l.pointer], l.descriptorOf(memory)+runtime.SizeField)
}

// accessMemory does an access some bytes into that of v.
func (l *Legalizer) accessMemory(op wasm.Op, v ssa.Value, skipped uint64, stored ...ssa.Value) ssa.Value {
	var value [1]ssa.Value
	stored = value[:copy(value[:], stored)]
	imm, address, done := l.from.Immediates(v), l.arg(v, 0), &l.accesses[l.from.Args(v)[0]]
	if imm.Aux != 0 {
		done = new(access)
	}
	if l.pointer == wasm.I32 {
		l.checkBounds(imm.Aux, address, imm.Imm+uint64(l.from.Op(v).Info().Size), done)
	}
	switch offset := imm.Imm + skipped; {
	case imm.Aux != 0 || offset > maxOffset:
		return l.accessAt(op, l.advance(l.advance(l.baseOf(imm.Aux), address), l.constant(l.pointer, offset)), 0, stored...)
	case l.to.IsConst(address) && l.to.Imm(address)+offset <= maxOffset:
		return l.accessState(op, int64(l.to.Imm(address)+offset), stored...)
	case done.pointer == ssa.NoValue || done.summedIn != l.source:
		done.pointer, done.summedIn = l.fromBase(address), l.source
	}
	return l.accessAt(op, done.pointer, int64(imm.Imm+skipped), stored...)
}

// checkBounds relies on a memory never shrinking, and on its size being below 2 GiB.
func (l *Legalizer) checkBounds(memory uint32, address ssa.Value, reach uint64, done *access) {
	sizes := l.Layout.Memories[memory]
	if l.to.IsConst(address) && l.to.Imm(address)+reach <= sizes.Size || reach <= done.checked && l.dominators.Dominates(done.checkedIn, l.source) {
		return
	}
	size, bytes := l.sizeOf(memory), l.constant(wasm.I32, min(reach, sizes.Limit+1))
	if reach > sizes.Size {
		l.trapIf(l.op(wasm.I32LtU, size, bytes), runtime.OutOfBounds)
	}
	l.trapIf(l.op(wasm.I32LtU, l.op(wasm.I32Sub, size, bytes), address), runtime.OutOfBounds)
	done.checked, done.checkedIn = reach, l.source
}

var (
	loads  = map[wasm.ValType]wasm.Op{wasm.I32: wasm.I32Load, wasm.I64: wasm.I64Load, wasm.F32: wasm.F32Load, wasm.F64: wasm.F64Load}
	stores = map[wasm.ValType]wasm.Op{wasm.I32: wasm.I32Store, wasm.I64: wasm.I64Store, wasm.F32: wasm.F32Store, wasm.F64: wasm.F64Store}

	hostAccesses = map[string]wasm.Op{
		"load8": wasm.I32Load8U, "load16": wasm.I32Load16U, "load32": wasm.I32Load, "load64": wasm.I64Load,
		"store8": wasm.I32Store8, "store16": wasm.I32Store16, "store32": wasm.I32Store, "store64": wasm.I64Store,
	}
	hostOperators = map[string]wasm.Op{
		"setBase": wasm.NativeSetBase, "setStack": wasm.NativeSetStack, "syscall": wasm.NativeSyscall,
		"repeatCopy": wasm.NativeCopy, "repeatFill": wasm.NativeFill, "features": wasm.NativeFeatures,
	}
)

func (l *Legalizer) addressOf(symbol uint32) ssa.Value {
	return l.emit(wasm.NativeAddress, l.pointer, uint64(symbol))
}

// intrinsic lowers a call of one of the runtime's imports. It never reaches one that its target lacks.
func (l *Legalizer) intrinsic(name string, v ssa.Value) ssa.Value {
	switch name {
	case "base":
		return l.widenWord(l.base())
	case "textStart":
		return l.widenWord(l.addressOf(l.TextSymbol))
	case "onSignal":
		return l.widenWord(l.addressOf(l.SignalHandler))
	}
	if op, ok := hostAccesses[name]; ok {
		return l.accessAt(op, l.narrowWord(l.arg(v, 0)), 0, l.flatten(l.from.Args(v)[1:])...)
	}
	op, typ := hostOperators[name], l.from.Type(v)
	var words []ssa.Value
	for i := range l.from.Args(v) {
		words = append(words, l.narrowWord(l.arg(v, i)))
	}
	switch {
	case !l.has[op]:
		return l.constant(wasm.I32, 0)
	case typ == wasm.I64 && l.pointer == wasm.I32:
		return l.op(wasm.I64ExtendI32S, l.emit(op, wasm.I32, 0, words...))
	}
	return l.emit(op, typ, 0, words...)
}
