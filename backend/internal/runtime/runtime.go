// Package runtime adds the code that a native program needs besides the guest's: startup, traps, bulk memory and WASI.
// That code is in the folder source. This package has what the compiler must know of it.
package runtime

import (
	"embed"
	"fmt"
	"strings"

	"github.com/futamura/futamura/backend/internal/gosubset"
	"github.com/futamura/futamura/internal/wasm"
)

//go:embed source
var sources embed.FS

// Trap is the number of a reason to trap. The runtime's source knows the numbers of OutOfBounds and StackExhausted.
type Trap uint32

// The traps. Each import that nothing provides has one more.
const (
	Unreachable Trap = iota
	OutOfBounds
	StackExhausted
	TableOutOfBounds
	UndefinedElement
	BadElement
	DivideByZero
	Overflow
	InvalidConversion
	UncaughtException
	UnalignedAtomic
	UnsharedWait
)

// TrapNames has the message of each trap.
var TrapNames = []string{
	Unreachable:       "unreachable",
	OutOfBounds:       "out of bounds memory access",
	StackExhausted:    "call stack exhausted",
	TableOutOfBounds:  "out of bounds table access",
	UndefinedElement:  "undefined element: out of bounds table access",
	BadElement:        "uninitialized element, or indirect call type mismatch",
	DivideByZero:      "integer divide by zero",
	Overflow:          "integer overflow",
	InvalidConversion: "invalid conversion to integer",
	UncaughtException: "uncaught exception",
	UnalignedAtomic:   "unaligned atomic",
	UnsharedWait:      "atomic wait on non-shared memory",
}

// The room that the runtime needs in an instance.
const (
	ScratchBytes    = 64 << 10
	DescriptorBytes = 32
	// SizeField is the place in a descriptor of its memory's size in bytes. The base is first.
	SizeField = 8
)

// SharedBytes is the room for what an object keeps outside any instance.
const SharedBytes = 88

// The text starts with these words of 32 bits, which the linker fills in for the runtime.
const (
	// ContentsWord has the offset of the table of contents.
	ContentsWord = 4 * iota
	// HostFacingWord has the offset of an object's functions that may run before the base register is set.
	HostFacingWord
	// TrapWord has the offset of an object's function Trap.
	TrapWord
	// SharedWord has the distance from itself to an object's shared bytes.
	SharedWord
	// HeaderBytes is the size of them all.
	HeaderBytes
)

// Runtime is the runtime in a module.
type Runtime struct {
	gosubset.Unit
	m *wasm.Module
}

// Add compiles the runtime into a module.
func Add(m *wasm.Module) (*Runtime, error) {
	unit, err := gosubset.Compile(sources, "source", m)
	return &Runtime{Unit: unit, m: m}, err
}

// Function returns the index of one of the runtime's functions.
func (r *Runtime) Function(name string) uint32 {
	index, ok := r.Functions[name]
	if !ok {
		panic("the runtime has no function " + name)
	}
	return index
}

// WASI returns the function for a name such as fd_write, which the source calls WasiFdWrite.
func (r *Runtime) WASI(name string) (index uint32, found bool) {
	own := "Wasi"
	for word := range strings.SplitSeq(name, "_") {
		// Otherwise a name such as fd_Write would find the same function.
		if word == "" || word != strings.ToLower(word) {
			return 0, false
		}
		own += strings.ToUpper(word[:1]) + word[1:]
	}
	index, found = r.Functions[own]
	return index, found
}

// Set makes constants of some of the runtime's variables.
func (r *Runtime) Set(constants map[string]uint64) {
	for name, value := range constants {
		index, ok := r.Globals[name]
		if !ok {
			panic(fmt.Sprintf("the runtime has no constant %s", name))
		}
		r.m.Globals[index] = wasm.Global{Type: wasm.I64, Init: wasm.Const(wasm.I64, value)}
	}
}
