// Package wasm lowers SSA to a WebAssembly function body. [Emitter.Replace] puts functions back
// into their module, and [Emitter.Emit] returns one body as bytes.
//
// The consumer is another compiler, so the aim is code that an engine translates cheaply:
// expression trees on the operand stack, few locals, and shallow structured control flow.
// A function goes through four phases:
//
//	reducible.go   gives every loop one entry
//	structure.go   nests the blocks and lists the body as steps, with trees.go ordering each block
//	locals.go      gives a local to each value that leaves the operand stack
//	encode.go      writes the bytes
//
// try.go and legacy.go have what exception handling adds to them, and wide.go what wide arithmetic does.
package wasm

import (
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/pass/driver"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// ErrTooLarge is wrapped by the error for a function that engines would refuse for its size.
var ErrTooLarge = errors.New("the function is too large")

// Emitter lowers functions, and keeps its working storage from one to the next.
// The zero Emitter is ready to use. It is not safe for concurrent use.
type Emitter struct {
	// Compact prefers fewer bytes to the form that engines lay out best.
	Compact bool
	// Legacy writes exception handling as try and catch, not as try_table.
	Legacy bool
	// Native prepares the code for the native back end. It marks each unlikely branch with a nop, and
	// gives a loop with several entries a dispatcher, which native code removes, instead of copied
	// blocks. The code still runs on any engine. docs/ir.md describes both idioms.
	Native bool
	// Hints marks each unlikely branch with a nop, as Native does, and changes nothing else.
	Hints bool
	// Passes governs the few clean-up passes that the emitter runs itself.
	// Only its fields Disabled and After are read.
	Passes opt.Options

	// f is the function in hand, and the three analyses describe it.
	f          *ssa.Func
	graph      ssa.Graph
	dominators ssa.Dominators
	loops      ssa.Loops
	// steps is its body, which the later phases share.
	steps []step

	// Each of these belongs to one phase.
	structure structurer
	halves    halves
	trees     treeBuilder
	locals    allocator
	encoder   encoder
	tries     tryState
}

// Emit returns the body of f: local declarations, then code. The function must be one that
// [ssa.Func.Verify] accepts, and Emit may restructure it. The functions attached to f are not
// included, and the body calls them by their provisional indices; [Emitter.Replace] resolves those.
func (e *Emitter) Emit(f *ssa.Func) ([]byte, error) {
	e.f = f
	e.steps = e.steps[:0]
	if err := e.prepare(); err != nil {
		return nil, err
	}
	e.pairHalves()
	e.countUses()
	e.layOut()

	declared := e.allocateLocals()
	if total := len(declared) + len(f.Signature().Params); total > codec.MaxLocals {
		return nil, fmt.Errorf("%w: it needs %d locals, and engines accept %d", ErrTooLarge, total, codec.MaxLocals)
	}
	body := e.encode(declared)
	if len(body) > codec.MaxBodySize {
		return nil, fmt.Errorf("%w: it has %d bytes, and engines accept %d", ErrTooLarge, len(body), codec.MaxBodySize)
	}
	// The encoder's buffer serves the next function too.
	return slices.Clone(body), nil
}

// Blocks returns the number of basic blocks in the function last emitted.
func (e *Emitter) Blocks() int { return len(e.graph.Order()) }

// prepare rids the function of what WebAssembly cannot express, and leaves the analyses up to date.
func (e *Emitter) prepare() error {
	// A branch can enter a loop only at its top.
	if reducible := e.analyze(); !reducible {
		if err := e.reduce(); err != nil {
			return err
		}
	}
	if err := e.prepareTries(); err != nil {
		return err
	}
	// A br_table has no place for the moves of its edges.
	changed, err := e.splitTableEdges()
	if err != nil {
		return err
	}
	if changed {
		// Splitting an edge cannot give a loop another entry.
		e.analyze()
	}
	return nil
}

// reduce gives every loop one entry.
func (e *Emitter) reduce() error {
	// Machine code can jump into a loop, so for it copies would only waste space.
	mayCopy := !e.Native && !e.Compact
	makeReducible(e.f, &e.graph, mayCopy)
	if err := e.runPasses(pass.Reducible); err != nil {
		return err
	}
	if reducible := e.analyze(); !reducible {
		return fmt.Errorf("%w: a loop still has several entries", fault.ErrInternal)
	}
	return nil
}

func (e *Emitter) analyze() (reducible bool) {
	e.graph.Compute(e.f)
	e.dominators.Compute(&e.graph)
	return e.loops.Compute(&e.graph, &e.dominators)
}

// runPasses runs a clean-up. It grants no liberties, whatever else the caller left in e.Passes.
func (e *Emitter) runPasses(sequence pass.Sequence) error {
	options := opt.Options{Disabled: e.Passes.Disabled, After: e.Passes.After}
	return driver.Run(new(opt.Optimizer), e.f, options, sequence)
}

// terminatorOp returns the operator that ends a block.
func (e *Emitter) terminatorOp(b ssa.Block) codec.Op { return e.f.Op(e.f.Terminator(b)) }
