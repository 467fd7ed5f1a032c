// Package dispatch finds the loop of an interpreter that has no annotations, and describes its state.
//
// The shape that it looks for is a br_table on a cycle, whose index is loaded through a pointer that moves:
//
//	head(pc, sp):
//	    opcode = load(pc)                    the fetch, here or at the end of each handler
//	    index = load(labels + 4*opcode)      only with computed goto
//	    br_table index, handlers...
//	handler:
//	    ...
//	    br head(pc + 2, sp - 8)
//
// A lexer has that shape too. Only a training run can tell the two apart, and no choice that is made here can lead to
// wrong code. A wrong one makes code that folds nothing, or whose guesses fail.
//
// find.go and threaded.go search for the shape. state.go says which values pass from one instruction to the next.
// separate.go gives each of two loops in one function a function of its own.
// probes.go and layout.go choose the values that a training run is to record.
package dispatch

import (
	"encoding/binary"
	"hash/fnv"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// leastHandlers is the fewest different targets that a br_table needs in order to be taken for a dispatch.
// The number is a judgement.
const leastHandlers = 6

// Loop is a function with a dispatch loop. Nothing changes it once it is found, so workers may share it.
type Loop struct {
	// Function is its index in the module.
	Function uint32
	// Func does what that function does. Graph, Live and Homes describe it.
	Func  ssa.Func
	Graph ssa.Graph
	Live  ssa.Liveness
	Homes []ssa.Block

	// Head is the block in which each of the guest's instructions begins.
	Head ssa.Block
	// Pinned and Carried together are the state: all that is live at the top of Head, its parameters included.
	// A pinned value is computed before the first instruction, and stays the same for the rest of the call.
	Pinned, Carried []ssa.Value
	// Address is where the instruction lies in memory 0, and Opcode is the i32 that selects its handler. Both follow
	// from the state, by [Loop.Recompute]. Address is pure, and Opcode needs at most one load, from that address.
	Address, Opcode ssa.Value
	// Cases is the size of the table that selects the handlers.
	Cases int
	// Probes lists the i32 values that a training run records with each instruction.
	Probes []Probe

	// Shape is a digest of Func, and so of all that gives the numbers of edges and probes their meaning.
	Shape uint64

	// edgeNumbers is by edge. fetches marks the loads of opcodes, and labels those from a jump table.
	edgeNumbers     []uint32
	fetches, labels map[ssa.Value]bool
	// isInLoop marks the blocks that can follow Head.
	isInLoop []bool
	// pcSlots is empty unless the interpreter keeps its PC in memory. It is in no order.
	pcSlots []slot
	feedsPC map[ssa.Value]bool
	// passesAddress says that Address is a parameter which the search has added.
	passesAddress bool
}

// Find returns the dispatch loop of a function, or nil if it has none. An error is a fault of the compiler's.
func Find(m *wasm.Module, function uint32, passes driver.Control) (_ *Loop, err error) {
	defer fault.Catch(&err, "the search for an interpreter", "")
	if m.Funcs[function].Imported || len(m.Memories) == 0 || !IsCandidate(m.Funcs[function].Body, leastHandlers) {
		return nil, nil
	}
	l := &Loop{Function: function}
	if _, err := l.Func.Lift(m, function); err != nil {
		return nil, nil // The function still works as it is.
	}
	// Disabling a pass would change the edges' numbers.
	passes.Disabled = nil
	if err := passes.Run(new(opt.Optimizer), &l.Func, opt.Options{}, pass.Dispatch); err != nil {
		return nil, err
	}
	l.analyze()
	if !l.findHead() {
		return nil, nil
	}
	l.normalize()
	l.findProbes()
	if !l.findState() {
		return nil, nil
	}
	l.number()
	return l, nil
}

// IsCandidate is a quick test on a body's bytes, so that few functions are lifted. It wants a br_table of so many
// cases after the start of a loop, and none of some operators. It always refuses tail calls, because the parts of
// a compiled interpreter must return to one another.
func IsCandidate(body []byte, leastCases int, refused ...wasm.Op) bool {
	code := wasm.NewCodeReader(body)
	code.Locals()
	sawLoop := false
	hasTable := false
	var in wasm.Instr
	for code.Next(&in) {
		switch in.Op {
		case wasm.Loop:
			sawLoop = true
		case wasm.BrTable:
			hasTable = hasTable || sawLoop && len(in.Labels) >= leastCases
		case wasm.ReturnCall, wasm.ReturnCallIndirect:
			return false
		}
		if slices.Contains(refused, in.Op) {
			return false
		}
	}
	return hasTable
}

// analyze brings Graph and Homes up to date.
func (l *Loop) analyze() {
	l.Graph.Compute(&l.Func)
	l.Homes = l.Func.Homes(&l.Graph, l.Homes)
}

// EdgeNumber returns the number under which a recording counts an edge. Only the edges of blocks that have
// several are numbered.
func (l *Loop) EdgeNumber(e ssa.Edge) uint32 { return l.edgeNumbers[e] }

// IsInLoop reports whether a block can run after the first instruction has begun.
func (l *Loop) IsInLoop(b ssa.Block) bool { return l.isInLoop[b] }

// IsFetch reports whether a load reads an opcode.
func (l *Loop) IsFetch(v ssa.Value) bool { return l.fetches[v] }

// number gives the edges their numbers, and the loop its shape. Both go by the order of the blocks and not by any id,
// so that they outlast changes to how the passes allocate.
func (l *Loop) number() {
	f := &l.Func
	l.edgeNumbers = make([]uint32, f.NumEdges())
	next := uint32(0)
	var described []byte
	for _, b := range l.Graph.Order() {
		first, end := f.Edges(b)
		described = binary.AppendUvarint(described, uint64(end-first))
		for e := first; e < end; e++ {
			described = binary.AppendUvarint(described, uint64(l.Graph.Rank(f.Target(e))))
			if end-first > 1 {
				l.edgeNumbers[e] = next
				next++
			}
		}
	}
	described = binary.AppendUvarint(described, uint64(l.Graph.Rank(l.Head)))
	for _, probe := range l.Probes {
		described = append(described, byte(probe.Role))
		described = binary.AppendUvarint(described, uint64(l.Graph.Rank(probe.Block)))
	}
	digest := fnv.New64a()
	_, _ = digest.Write(described)
	l.Shape = digest.Sum64()
}

// IsPure picks the instructions that can be repeated wherever their operands are.
func IsPure(f *ssa.Func, v ssa.Value) bool {
	op := f.Op(v)
	if op == wasm.GlobalGet {
		return !f.Module().Globals[f.Imm(v)].Mutable
	}
	return op.Info().Effects == 0 && op != wasm.Param && op != wasm.Pick && !f.IsOutcome(v)
}

// Writes picks the instructions whose effects would show if they ran twice: stores, calls and the like.
func Writes(f *ssa.Func, v ssa.Value) bool { return f.Op(v).Info().Effects&wasm.Writes != 0 }

// IsScalarLoad picks the loads that could read bytecode: those of a number from memory 0.
func IsScalarLoad(f *ssa.Func, v ssa.Value) bool {
	isLoad := f.IsAccess(v) && !Writes(f, v)
	return isLoad && f.Type(v) != wasm.V128 && f.Memory(v) == 0
}

// Recompute copies to out the instructions of f that lead to a value from those that already have copies, and returns
// its copy. copies is by the values of f, and gets the new ones too, so that none is copied twice.
func Recompute(out *ssa.Builder, f *ssa.Func, copies map[ssa.Value]ssa.Value, wanted ssa.Value) ssa.Value {
	isMissing := func(v ssa.Value) bool { return copies[v] == ssa.NoValue }
	// Each value on the stack is waiting for the one above it.
	stack := []ssa.Value{wanted}
	for isMissing(wanted) {
		v := stack[len(stack)-1]
		args := slices.Clone(f.Args(v))
		if i := slices.IndexFunc(args, isMissing); i >= 0 {
			stack = append(stack, args[i])
			continue
		}
		stack = stack[:len(stack)-1]
		for i, arg := range args {
			args[i] = copies[arg]
		}
		copies[v] = out.Add(out.Func.NewLike(f, v, args...))
	}
	return copies[wanted]
}

// State lists the pinned values, and then the carried ones.
func (l *Loop) State() []ssa.Value { return slices.Concat(l.Pinned, l.Carried) }

// Recompute adds to out the code for [Loop.Address] or [Loop.Opcode], given a value for each of [Loop.State].
func (l *Loop) Recompute(out *ssa.Builder, state []ssa.Value, wanted ssa.Value) ssa.Value {
	copies := map[ssa.Value]ssa.Value{}
	for i, v := range l.State() {
		copies[v] = state[i]
	}
	return Recompute(out, &l.Func, copies, wanted)
}
