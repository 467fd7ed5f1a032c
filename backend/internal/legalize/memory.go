package legalize

// On a 64-bit target, guard pages cover all that an address and an offset can reach, so an access needs no check.
// On a 32-bit one there is no room for those, and each access is compared with the memory's size.

import (
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxOffset is what every target's accesses can add to an address: a signed 32-bit number,
// less some room for the later parts of an access that is done in several.
const maxOffset = 1<<31 - 64

// The accesses of a whole value, by its type.
var (
	loads = map[wasm.ValType]wasm.Op{
		wasm.I32: wasm.I32Load, wasm.I64: wasm.I64Load, wasm.F32: wasm.F32Load, wasm.F64: wasm.F64Load,
		wasm.V128: wasm.V128Load,
	}
	stores = map[wasm.ValType]wasm.Op{
		wasm.I32: wasm.I32Store, wasm.I64: wasm.I64Store, wasm.F32: wasm.F32Store, wasm.F64: wasm.F64Store,
		wasm.V128: wasm.V128Store,
	}
)

// addressState is the work that later accesses at one address of memory 0 need not repeat.
type addressState struct {
	// pointer is the address's sum with the base. It is reused only within the block summedIn.
	pointer  ssa.Value
	summedIn ssa.Block
	// So many bytes from the address on were found to be in bounds, in the block checkedIn.
	checkedBytes uint64
	checkedIn    ssa.Block
	// These are for below.go. An access without an offset has shown in provenIn that the address did not wrap around.
	isDifference bool
	provenIn     ssa.Block
	otherUses    int32
}

// base gives the address of memory 0. The rest of the instance is just below it.
func (l *Legalizer) base() ssa.Value { return l.out.Emit(wasm.NativeBase, l.pointer, 0) }

// toPointer brings an unsigned integer to the width of a machine address.
func (l *Legalizer) toPointer(a ssa.Value) ssa.Value {
	switch {
	case l.to.Type(a) == l.pointer:
		return a
	case l.is32Bit():
		return l.wrap(a)
	}
	return l.toI64(a)
}

func (l *Legalizer) advance(pointer, by ssa.Value) ssa.Value {
	return l.apply("add", pointer, l.toPointer(by))
}

// fromBase returns an address for accesses that are an i32 away from the base.
func (l *Legalizer) fromBase(distance ssa.Value) ssa.Value {
	if l.Target.AddsBase {
		return distance
	}
	return l.advance(l.base(), distance)
}

func (l *Legalizer) load(op wasm.Op, pointer ssa.Value, offset int64) ssa.Value {
	return l.out.OpWith(op, wasm.Immediates{Imm: uint64(offset)}, pointer)
}

func (l *Legalizer) store(op wasm.Op, pointer ssa.Value, offset int64, value ssa.Value) ssa.Value {
	return l.out.OpWith(op, wasm.Immediates{Imm: uint64(offset)}, pointer, value)
}

// access is a load if stored is NoValue, and otherwise a store.
func (l *Legalizer) access(op wasm.Op, pointer ssa.Value, offset int64, stored ssa.Value) ssa.Value {
	if stored == ssa.NoValue {
		return l.load(op, pointer, offset)
	}
	return l.store(op, pointer, offset, stored)
}

// storedBy returns the operand after the address, or NoValue if the instruction has none.
func (l *Legalizer) storedBy(v ssa.Value) ssa.Value {
	if len(l.from.Args(v)) < 2 {
		return ssa.NoValue
	}
	return l.arg(v, 1)
}

// loadPointer reads an address or a size from the instance.
func (l *Legalizer) loadPointer(offset int64) ssa.Value {
	return l.load(loads[l.pointer], l.base(), offset)
}

// descriptorOf returns where in the instance a memory's base and size are.
func (l *Legalizer) descriptorOf(memory uint32) int64 {
	return l.Layout.Descriptors + int64(memory)*runtime.DescriptorBytes
}

func (l *Legalizer) baseOf(memory uint32) ssa.Value {
	if memory == 0 {
		return l.base()
	}
	return l.loadPointer(l.descriptorOf(memory))
}

// sizeOf gives a memory's size in bytes.
func (l *Legalizer) sizeOf(memory uint32) ssa.Value {
	return l.loadPointer(l.descriptorOf(memory) + runtime.SizeField)
}

// accessMemory does all or a part of the guest's access v: op, at some bytes into it.
func (l *Legalizer) accessMemory(op wasm.Op, v ssa.Value, skipped uint64, stored ssa.Value) ssa.Value {
	f := l.from
	memory := f.Memory(v)
	address := l.arg(v, 0)
	// Only memory 0 has its work remembered. An access to another gets a state that is thrown away.
	state := &addressState{}
	if memory == 0 {
		state = &l.addresses[f.Args(v)[0]]
	}
	if l.is32Bit() {
		// The check is of the whole, so that no part is written unless all can be.
		l.checkBounds(memory, address, f.Imm(v)+uint64(f.Op(v).Info().Size), state)
	}

	offset := f.Imm(v) + skipped
	// The offset is added at the width of a pointer, and not to the 32-bit address, where it could wrap around.
	if memory != 0 || offset > maxOffset {
		pointer := l.advance(l.baseOf(memory), address)
		pointer = l.advance(pointer, l.constant(l.pointer, offset))
		return l.access(op, pointer, 0, stored)
	}
	if pointer, added, isMarked := l.difference(f.Args(v)[0]); isMarked {
		return l.access(op, pointer, int64(offset)+added, stored)
	}
	// A constant address joins the offset, and then needs no register.
	if l.to.IsConst(address) && l.to.Imm(address)+offset <= maxOffset {
		return l.access(op, l.base(), int64(l.to.Imm(address)+offset), stored)
	}
	if state.pointer == ssa.NoValue || state.summedIn != l.source {
		state.pointer = l.fromBase(address)
		state.summedIn = l.source
	}
	return l.access(op, state.pointer, int64(offset), stored)
}

// checkBounds traps unless so many bytes from an address on are in a memory.
// It relies on a memory never shrinking, and on its limit being below 2 GiB.
func (l *Legalizer) checkBounds(memory uint32, address ssa.Value, bytes uint64, state *addressState) {
	initial := l.Layout.Memories[memory].Size
	if l.to.IsConst(address) && l.to.Imm(address)+bytes <= initial {
		return
	}
	// A check of as many bytes at this address has passed on every path to here.
	if bytes <= state.checkedBytes && l.dominators.Dominates(state.checkedIn, l.source) {
		return
	}

	// The sum address + bytes could wrap, so the test is address > size - bytes. That difference can wrap only if
	// bytes is above the initial size, which takes a test of its own. Any number above the limit fails that alike.
	size := l.sizeOf(memory)
	needed := l.constant(wasm.I32, min(bytes, l.Layout.Memories[memory].Limit+1))
	if bytes > initial {
		l.trapIf(l.compute(wasm.I32LtU, size, needed), runtime.OutOfBounds)
	}
	highest := l.compute(wasm.I32Sub, size, needed)
	l.trapIf(l.compute(wasm.I32LtU, highest, address), runtime.OutOfBounds)
	state.checkedBytes = bytes
	state.checkedIn = l.source
}
