// Package instance lays out a module's state, and builds its initial contents.
//
// All of the state is just below memory 0, so one register reaches both. A reference is 64 bits.
// That of a function has its type's number in the low half, and its offset in the text in the high one.
package instance

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/wasm"
)

// ReferenceBytes is the size of an element of a table.
const ReferenceBytes = 8

const (
	// maxGrownTable is how far a table may grow, unless it starts larger.
	maxGrownTable = 1 << 20
	maxStateBytes = 1 << 30
	// maxSmallMemory is the most that a memory may have where addresses have 32 bits.
	maxSmallMemory = 1 << 30
)

// Array is a table or a passive segment: where its length in elements is kept, and where they are.
type Array struct {
	Length, Elements int64
	// Capacity is the most elements that it can have, and Fixed says that it always has so many.
	Capacity uint32
	Fixed    bool
}

// Memory is the sizes in bytes that one starts with and may grow to.
type Memory struct{ Size, Limit uint64 }

// Layout has offsets from the base, which are all negative.
type Layout struct {
	Text, Descriptors, Scratch int64
	Globals                    []int64
	Tables, Data, Elems        []Array
	// Memories has an empty one if the module has none.
	Memories []Memory
	// TypeNumbers is equal for equal types, and never 0.
	TypeNumbers []uint32
	// Bytes is a whole number of pages.
	Bytes int64
}

func (l *Layout) take(bytes int64) int64 {
	l.Bytes += (bytes + 7) &^ 7
	return -l.Bytes
}

// New refuses a module that is too large for a target.
func New(m *wasm.Module, target *mach.Target) (*Layout, error) {
	l, numbers, widest := &Layout{}, map[string]uint32{}, 0
	for _, signature := range m.Types {
		if numbers[signature.Text()] == 0 {
			numbers[signature.Text()] = uint32(len(numbers) + 1)
		}
		l.TypeNumbers, widest = append(l.TypeNumbers, numbers[signature.Text()]), max(widest, len(signature.Params), len(signature.Results))
	}
	const wordsPerValue = 4
	l.take(-mach.OverflowAt + int64(widest)*wordsPerValue*mach.SlotBytes)
	l.Text, l.Descriptors = l.take(8), l.take(int64(max(1, len(m.Memories)))*runtime.DescriptorBytes)
	for _, global := range m.Globals {
		l.Globals = append(l.Globals, l.take(globalBytes(global)))
	}
	grows := grownTables(m)
	for i, table := range m.Tables {
		array := Array{Capacity: table.Limits.Min, Fixed: !grows[i]}
		if grows[i] && table.Limits.HasMax {
			array.Capacity = max(array.Capacity, min(table.Limits.Max, maxGrownTable))
		} else if grows[i] {
			array.Capacity = max(array.Capacity, maxGrownTable)
		}
		l.Tables = append(l.Tables, l.place(array, ReferenceBytes))
	}
	for _, segment := range m.Elems {
		l.Elems = append(l.Elems, l.place(Array{Capacity: uint32(segment.Len()) * uint32(mach.Truth(segment.Mode == wasm.Passive))}, ReferenceBytes))
	}
	for _, segment := range m.Data {
		array := Array{Fixed: true}
		if segment.Mode == wasm.Passive {
			array = l.place(Array{Capacity: uint32(len(segment.Bytes))}, 1)
		}
		l.Data = append(l.Data, array)
	}
	l.Scratch = l.take(runtime.ScratchBytes)
	if l.Bytes = (l.Bytes + wasm.PageSize - 1) &^ (wasm.PageSize - 1); l.Bytes > maxStateBytes {
		return nil, fmt.Errorf("its tables and passive segments need %d bytes, and native code has room for %d; give its tables smaller limits", l.Bytes, maxStateBytes)
	}
	return l, l.sizeMemories(m, target)
}

func (l *Layout) place(array Array, elementBytes int64) Array {
	array.Length, array.Elements = l.take(8), l.take(int64(array.Capacity)*elementBytes)
	return array
}

// globalBytes is nothing for a constant that code can have as a literal.
func globalBytes(global wasm.Global) int64 {
	if global.Type == wasm.V128 {
		return 16
	}
	return 8 * mach.Truth(global.Mutable || global.Type.IsRef())
}

func grownTables(m *wasm.Module) []bool {
	grows := make([]bool, len(m.Tables))
	if !slices.ContainsFunc(m.Tables, func(t wasm.Table) bool { return !t.Limits.HasMax || t.Limits.Max > t.Limits.Min }) {
		return grows
	}
	for _, function := range m.Funcs {
		reader := wasm.NewCodeReader(function.Body)
		reader.Locals()
		for in := new(wasm.Instr); function.Body != nil && reader.Next(in); {
			if in.Op == wasm.TableGrow {
				grows[in.Imm] = true
			}
		}
	}
	return grows
}

func (l *Layout) sizeMemories(m *wasm.Module, target *mach.Target) error {
	most := uint64(wasm.MaxPages * wasm.PageSize)
	if target.PointerBytes == 4 {
		most = maxSmallMemory
	}
	left := 2 * most
	for i, memory := range m.Memories {
		sized := Memory{uint64(memory.Limits.Min) * wasm.PageSize, most}
		if memory.Limits.HasMax {
			sized.Limit = min(most, uint64(memory.Limits.Max)*wasm.PageSize)
		}
		if target.PointerBytes == 4 && sized.Size > min(most, left) {
			return fmt.Errorf("memory %d starts with %d MiB, and %s has room for %d MiB in one memory and %d in all; make it smaller, or choose a 64-bit target",
				i, sized.Size>>20, target.Name, most>>20, 2*most>>20)
		} else if target.PointerBytes == 4 {
			sized.Limit, left = max(sized.Size, min(sized.Limit, most/uint64(len(m.Memories))&^(wasm.PageSize-1))), left-sized.Size
		}
		l.Memories = append(l.Memories, sized)
	}
	if l.Memories == nil {
		l.Memories = []Memory{{}}
	}
	return nil
}
