// Package randomvm makes random interpreters that have no annotations, programs for them, and ways to run those.
//
// A [Design] is the choices that an interpreter's author and its compiler would make, and gives a module's text. The
// module has no data. A [Scenario] writes programs to its memory, and runs them for some steps. So one compiled module
// serves many scenarios, and a recording of any of them matches it.
//
// No program knows where it writes. Its stores take their addresses from a script in memory, which in a calm scenario
// points only at the heap. Another script makes the same hot instructions rewrite the code, on a chosen iteration.
package randomvm

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// Design describes one interpreter.
type Design struct {
	// Unit is the size of what is fetched: 1, 2 or 4 bytes. An instruction has four bytes at most.
	Unit int
	// PC is "pointer", "index" for a count of bytes from the function's start, or "scaled" for a count of units.
	PC string
	// Home is where the PC is kept: in a "local", in a "field" of a record of the call, in the C "frame", or in a
	// frame whose address is "published".
	Home string
	// StepsAtFetch moves the PC as *pc++ does. DecodesLate reads a destination after the handler's other effects.
	StepsAtFetch, DecodesLate bool
	// Threaded fetches at the end of each handler, and JumpTable takes the handler's number from memory.
	// Irreducible has jumps straight to some handlers, through the dispatcher that LLVM adds for those.
	Threaded, JumpTable, Irreducible bool
	// Operands is "registers", or "rising" or "falling" for a stack. Tagged gives each slot a word for its type.
	Operands string
	Tagged   bool
	// Exceptions is "table", "legacy" or empty. CatchesAroundLoop has one try in place of one for each call.
	Exceptions        string
	CatchesAroundLoop bool
	// Imported makes the module position-independent: it imports its memory, table, stack pointer and base.
	Imported bool
	// MakesRequest gives it one, which nothing calls. It cannot be combined with Imported.
	MakesRequest bool
	// Results is how many the interpreter's function has: 0, 1 or 3.
	Results int

	// operations is the instruction set. An opcode is a position in it, plus one.
	operations []*operation
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func oneIn(random *rand.Rand, n int) bool { return random.IntN(n) == 0 }

// NewDesign makes every choice at random.
func NewDesign(random *rand.Rand) *Design {
	d := &Design{
		Unit:              pick(random, 1, 2, 4),
		PC:                pick(random, "pointer", "pointer", "index", "scaled"),
		Home:              pick(random, "local", "local", "local", "field", "frame", "published"),
		StepsAtFetch:      oneIn(random, 2),
		DecodesLate:       oneIn(random, 2),
		Threaded:          oneIn(random, 2),
		JumpTable:         oneIn(random, 2),
		Irreducible:       oneIn(random, 3),
		Operands:          pick(random, "registers", "registers", "rising", "falling"),
		Tagged:            oneIn(random, 3),
		Exceptions:        pick(random, "", "", "table", "legacy"),
		CatchesAroundLoop: oneIn(random, 2),
		Imported:          oneIn(random, 3),
		Results:           pick(random, 0, 1, 1, 3),
	}
	d.Equip(random, func(string) bool { return !oneIn(random, 4) })
	return d
}

// Equip gives the design the basic operations, one kind of store, and the optional ones that are wanted.
func (d *Design) Equip(random *rand.Rand, wants func(name string) bool) {
	d.operations = nil
	for _, op := range operations {
		switch {
		case op.needs != nil && !op.needs(d):
		case op.kind == basic || op.name == "store8" || wants(op.name):
			d.operations = append(d.operations, op)
		}
	}
	random.Shuffle(len(d.operations), func(i, j int) {
		d.operations[i], d.operations[j] = d.operations[j], d.operations[i]
	})
}

func (d *Design) String() string {
	var optional []string
	for _, op := range d.operations {
		if op.kind != basic {
			optional = append(optional, op.name)
		}
	}
	choices := *d
	choices.operations = nil
	return fmt.Sprintf("%+v, with %v", choices, optional)
}

// opcode returns 0, which is never valid, for an operation that the design lacks.
func (d *Design) opcode(name string) int {
	return 1 + slices.IndexFunc(d.operations, func(op *operation) bool { return op.name == name })
}

// label is what the jump table holds for an opcode.
func (d *Design) label(opcode int) int {
	if opcode > len(d.operations) {
		return len(d.operations)
	}
	return len(d.operations) - opcode
}

func (d *Design) hasStack() bool { return d.Operands != "registers" }

func (d *Design) throws() bool { return d.Exceptions != "" }

func (d *Design) slotBytes() int {
	if d.Tagged {
		return 8
	}
	return 4
}

// scale is how many bytes the PC moves by when 1 is added to it.
func (d *Design) scale() int {
	if d.PC == "scaled" {
		return d.Unit
	}
	return 1
}

// immediateAt is the offset of an operation's immediates. Before them are the opcode and any registers.
func (d *Design) immediateAt(op *operation) int {
	switch {
	case d.hasStack():
		return 1
	case op.hasNoResult:
		return 1 + op.inputs
	}
	return 2 + op.inputs
}

// length is the size of an instruction.
func (d *Design) length(op *operation) int {
	return (d.immediateAt(op) + op.immediateBytes + d.Unit - 1) / d.Unit * d.Unit
}
