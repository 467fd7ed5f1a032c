// Package instance lays out a module's state, and builds its initial contents.
//
// All of the state is just below memory 0, so one register, the base, reaches both. What is used most is nearest,
// where offsets are short. From the base down:
//
//	guard              on x86-64, a page that faults, so that an access may have a negative offset
//	transfer word      for moves between classes of register that must go through memory
//	overflow area      the arguments and results that find no register
//	Text               the address of the text
//	Descriptors        for each memory, its base and its sizes
//	Globals            the guest's, and then the runtime's
//	Tables             each with its length, and room for all that it may grow to
//	Elems, Data        the passive segments, each with its length
//	Scratch            the runtime's buffers, and its table of files
//
// A reference has 64 bits. That of a function has its type's number in the low half, and its offset in the text in the
// high one. So an indirect call needs no other table, and the null reference, 0, fails the check of the type.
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
	// wordBytes is the size of a scalar global or a length, and the alignment of everything.
	wordBytes = 8
	// maxGrownTable is how far a table may grow, unless it starts larger. A table never moves, so all of that is
	// reserved. The number is a judgement.
	maxGrownTable = 1 << 20
	// maxStateBytes keeps every offset from the base well within 32 bits.
	maxStateBytes = 1 << 30
	// Where addresses have 32 bits, these are the most that one memory may have, and that all may start with.
	maxSmallMemory   = 1 << 30
	maxSmallMemories = 2 * maxSmallMemory
)

// Array is a table or a passive segment.
type Array struct {
	// Length is the offset of the word that counts its elements, and Elements is that of the first.
	Length, Elements int64
	// Capacity is the most elements that it can have, and Fixed says that it always has so many.
	Capacity uint32
	Fixed    bool
}

// Memory has the sizes in bytes that a memory starts with and may grow to.
type Memory struct{ Size, Limit uint64 }

// Layout has offsets from the base, which are all negative.
type Layout struct {
	Text, Descriptors, Scratch int64
	Globals                    []int64
	Tables, Data, Elems        []Array
	// Memories has an empty one if the module has none, since the base is the address of memory 0.
	Memories []Memory
	// TypeNumbers is equal for equal types, and never 0.
	TypeNumbers []uint32
	// Bytes is the size of the state. It is a whole number of WebAssembly's pages, and so of any kernel's.
	Bytes int64
}

// New refuses a module that is too large for a target.
func New(m *wasm.Module, target *mach.Target) (*Layout, error) {
	l := &Layout{TypeNumbers: numberTypes(m)}
	// The transfer word and the overflow area are at offsets that package mach fixes, so they must be taken first.
	l.take(target.GuardBytes - mach.OverflowAt + overflowBytes(m))
	l.Text = l.take(wordBytes)
	l.Descriptors = l.take(int64(max(1, len(m.Memories))) * runtime.DescriptorBytes)
	for _, global := range m.Globals {
		l.Globals = append(l.Globals, l.take(globalBytes(global)))
	}
	l.placeTables(m)
	l.placeSegments(m)
	l.Scratch = l.take(runtime.ScratchBytes)
	l.Bytes = (l.Bytes + wasm.PageSize - 1) &^ (wasm.PageSize - 1)
	if l.Bytes > maxStateBytes {
		return nil, fmt.Errorf("its tables and passive segments need %d bytes, and native code has room for %d; "+
			"give its tables smaller limits", l.Bytes, maxStateBytes)
	}

	for _, memory := range m.Memories {
		l.Memories = append(l.Memories, sizeOf(memory.Limits))
	}
	if l.Memories == nil {
		l.Memories = []Memory{{}}
	}
	if target.PointerBytes == 4 {
		return l, l.fitSmallAddressSpace(target)
	}
	return l, nil
}

// take returns the offset of some more bytes, which are below all the others.
func (l *Layout) take(bytes int64) int64 {
	l.Bytes += (bytes + wordBytes - 1) &^ (wordBytes - 1)
	return -l.Bytes
}

func numberTypes(m *wasm.Module) []uint32 {
	var numbers []uint32
	byText := map[string]uint32{}
	for _, signature := range m.Types {
		text := signature.Text()
		if byText[text] == 0 {
			byText[text] = uint32(len(byText) + 1)
		}
		numbers = append(numbers, byText[text])
	}
	return numbers
}

// overflowBytes is enough for the longest list of values, even if none of them is in a register.
func overflowBytes(m *wasm.Module) int64 {
	// A vector becomes four values on a 32-bit target.
	const slotsPerValue = 4
	longest := 0
	for _, signature := range m.Types {
		longest = max(longest, len(signature.Params), len(signature.Results))
	}
	return int64(longest) * slotsPerValue * mach.SlotBytes
}

// globalBytes is nothing for a constant that code can have as a literal.
func globalBytes(global wasm.Global) int64 {
	switch {
	case global.Type == wasm.V128:
		return 2 * wordBytes
	case global.Mutable || global.Type.IsRef():
		return wordBytes
	}
	return 0
}

func (l *Layout) place(array Array, elementBytes int64) Array {
	array.Length = l.take(wordBytes)
	array.Elements = l.take(int64(array.Capacity) * elementBytes)
	return array
}

func (l *Layout) placeTables(m *wasm.Module) {
	grows := grownTables(m)
	for i, table := range m.Tables {
		// A table never moves, so one that may grow gets all of its room now.
		array := Array{Capacity: table.Limits.Min, Fixed: !grows[i]}
		if grows[i] {
			most := uint32(maxGrownTable)
			if table.Limits.HasMax {
				most = min(most, table.Limits.Max)
			}
			array.Capacity = max(array.Capacity, most)
		}
		l.Tables = append(l.Tables, l.place(array, ReferenceBytes))
	}
}

// grownTables finds the tables that some instruction may grow. A host cannot, so the others have a constant length.
func grownTables(m *wasm.Module) []bool {
	grows := make([]bool, len(m.Tables))
	hasRoom := func(t wasm.Table) bool { return !t.Limits.HasMax || t.Limits.Max > t.Limits.Min }
	// If the limits let no table grow, the code need not be read.
	if !slices.ContainsFunc(m.Tables, hasRoom) {
		return grows
	}
	var in wasm.Instr
	for _, function := range m.Funcs {
		if function.Body == nil {
			continue
		}
		reader := wasm.NewCodeReader(function.Body)
		reader.Locals()
		for reader.Next(&in) {
			if in.Op == wasm.TableGrow {
				grows[in.Imm] = true
			}
		}
	}
	return grows
}

// placeSegments gives room only to the passive ones. The others count as dropped from the start, so they are empty.
func (l *Layout) placeSegments(m *wasm.Module) {
	for _, segment := range m.Elems {
		var array Array
		if segment.Mode == wasm.Passive {
			array.Capacity = uint32(segment.Len())
		}
		l.Elems = append(l.Elems, l.place(array, ReferenceBytes))
	}
	for _, segment := range m.Data {
		// A snapshot has very many active segments, so these do not even get a word for their length.
		array := Array{Fixed: true}
		if segment.Mode == wasm.Passive {
			array = l.place(Array{Capacity: uint32(len(segment.Bytes))}, 1)
		}
		l.Data = append(l.Data, array)
	}
}

func sizeOf(limits wasm.Limits) Memory {
	pages := uint64(wasm.MaxPages)
	if limits.HasMax {
		pages = min(pages, uint64(limits.Max))
	}
	return Memory{Size: uint64(limits.Min) * wasm.PageSize, Limit: pages * wasm.PageSize}
}

// fitSmallAddressSpace lets each memory grow to an equal share of what one alone could have.
func (l *Layout) fitSmallAddressSpace(target *mach.Target) error {
	// The share is rounded down to whole pages. A memory that starts with more keeps it, but cannot grow.
	share := maxSmallMemory / uint64(len(l.Memories)) &^ (wasm.PageSize - 1)
	left := uint64(maxSmallMemories)
	for i := range l.Memories {
		memory := &l.Memories[i]
		if memory.Size > min(maxSmallMemory, left) {
			return fmt.Errorf("memory %d starts with %d MiB, and %s has room for %d MiB in one memory and %d in all; "+
				"make it smaller, or choose a 64-bit target",
				i, memory.Size>>20, target.Name, maxSmallMemory>>20, maxSmallMemories>>20)
		}
		memory.Limit = max(memory.Size, min(memory.Limit, share))
		left -= memory.Size
	}
	return nil
}
