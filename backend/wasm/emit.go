// Package wasm lowers SSA to a WebAssembly function body.
//
// The consumer is another compiler, so the aim is code that an engine translates cheaply:
// expression trees on the operand stack, few locals, and shallow structured control flow.
// A function goes through four steps:
//
//	reducible.go   give every loop one entry
//	structure.go   nest the blocks, and list the body as steps, with trees.go ordering each block
//	locals.go      give a local to each value that leaves the operand stack
//	encode.go      write the bytes
//
// try.go has what exception handling adds to them.
package wasm

import (
	"errors"
	"fmt"
	"slices"

	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// ErrTooLarge is wrapped by the error for a function that engines would refuse for its size.
var ErrTooLarge = errors.New("the function is too large")

// Emitter lowers functions, and keeps its working storage from one to the next.
// It is not safe for concurrent use.
type Emitter struct {
	// Compact prefers fewer bytes to the form that engines lay out best.
	Compact bool
	// Legacy writes exception handling as try and catch, not as try_table.
	Legacy bool
	// Native keeps what the native back end can use. A nop marks each unlikely branch, and a loop with several entries
	// always gets a dispatcher, which that removes again.
	Native bool

	f          *ssa.Func
	graph      ssa.Graph
	dominators ssa.Dominators
	loops      ssa.Loops
	steps      []step

	structure structurer
	trees     treeBuilder
	locals    allocator
	encoder   encoder
	tries     tryState
}

// step is one element of the body in its final order, before locals have numbers.
type step struct {
	kind stepKind
	id   int32 // a value, block or edge, as the kind says
}

type stepKind uint8

const (
	stepExecute     stepKind = iota // value: its operator, on the operand stack
	stepGet                         // value
	stepSet                         // value
	stepDrop                        //
	stepEnter                       // block: its parameters begin to live
	stepBlock                       // block: opens the construct that ends just before it
	stepLoop                        // block: opens the loop that it heads
	stepIf                          // block: as stepBlock, or NoBlock if nothing branches to its end
	stepElse                        //
	stepEnd                         //
	stepEndLoop                     //
	stepFallThrough                 // edge: its moves
	stepBranch                      // edge: its moves and a branch
	stepBranchIf                    // edge: the same, if the top of the stack is not zero
	stepHint                        // a nop
	stepBranchTable                 // block: its terminator

	// These are for try.go.
	stepTry    // block: opens the constructs of its terminator
	stepClause // edge: begins its clause
	stepHolder // block: as stepBlock
	stepHold   // block: begins its catch_all
	stepShield
	stepUnshield
)

// Emit returns the body of f: local declarations, then code. It may restructure f.
func (e *Emitter) Emit(f *ssa.Func) ([]byte, error) {
	e.f, e.steps = f, e.steps[:0]
	if !e.analyze() {
		if err := makeReducible(f, &e.graph, !e.Native); err != nil {
			return nil, err
		}
		if !e.analyze() {
			return nil, fmt.Errorf("%w: a loop still has several entries", opt.ErrInternal)
		}
	}
	if err := e.prepareTries(); err != nil {
		return nil, err
	}
	if changed, err := e.prepareTables(); err != nil {
		return nil, err
	} else if changed {
		e.analyze()
	}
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
	return slices.Clone(body), nil
}

// Blocks returns the number of basic blocks in the function last emitted.
func (e *Emitter) Blocks() int { return len(e.graph.Order()) }

func (e *Emitter) analyze() (reducible bool) {
	e.graph.Compute(e.f)
	e.dominators.Compute(&e.graph)
	return e.loops.Compute(&e.graph, &e.dominators)
}

func (e *Emitter) add(kind stepKind, id int32) { e.steps = append(e.steps, step{kind, id}) }

// prepareTables moves the arguments of br_table edges into blocks of their own,
// because a br_table can only name labels.
func (e *Emitter) prepareTables() (changed bool, err error) {
	f := e.f
	for _, b := range e.graph.Order() {
		if f.Op(f.Terminator(b)) != codec.BrTable {
			continue
		}
		first, end := f.Edges(b)
		if cases := int(end - first - 1); cases > codec.MaxBrTable {
			return false, fmt.Errorf("%w: a branch has %d cases, and engines accept %d", ErrTooLarge, cases, codec.MaxBrTable)
		}
		latest := map[ssa.Block]ssa.Edge{} // the jump of the last block made for each target
		passing := map[ssa.Block]ssa.Block{}
		for edge := first; edge < end; edge++ {
			target, args := f.Target(edge), f.EdgeArgs(edge)
			if len(args) == 0 {
				continue
			}
			if jump, ok := latest[target]; !ok || !slices.Equal(f.EdgeArgs(jump), args) {
				passing[target] = f.NewBlock()
				f.Jump(passing[target], target, args...)
				latest[target], _ = f.Edges(passing[target])
			}
			f.SetEdge(edge, passing[target])
			changed = true
		}
	}
	return changed, nil
}
