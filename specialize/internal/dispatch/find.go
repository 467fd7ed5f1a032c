package dispatch

// The search goes back from the index of a br_table to the load that it comes from. That load is in one of two places:
//
//	head(pc):                             head(pc, opcode):
//	    opcode = load(pc)                     br_table opcode, ...
//	    br_table opcode, ...              handler:
//	                                          br head(pc + 2, load(pc + 2))
//
// A compiler makes the second form from a threaded interpreter, which threaded.go deals with.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/reach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// These keep the search linear on any input. Real decoders are far smaller.
const (
	// maxTablesTried is how many of a function's largest tables are examined.
	maxTablesTried = 8
	// maxExpression bounds the instructions in a pure expression that is followed or copied.
	maxExpression = 24
	// leastTableAddress tells the address of a table from the offset of an operand.
	leastTableAddress = 64
)

// wordBytes is the size of a pointer.
const wordBytes = 4

// search examines one table.
type search struct {
	*Loop
	// onCycle marks the blocks that lie on a cycle with the table.
	onCycle []bool
}

// findHead sets Head, Address and Opcode from the largest table that has the shape, and reports whether one has.
func (l *Loop) findHead() bool {
	f := &l.Func
	for _, table := range l.largestTables() {
		s := search{Loop: l, onCycle: reach.To(f, &l.Graph, table)}
		var handlers []ssa.Block
		for e, end := f.Edges(table); e < end; e++ {
			handlers = append(handlers, f.Target(e))
		}
		for b, isAfter := range reach.From(f, handlers...) {
			s.onCycle[b] = s.onCycle[b] && isAfter
		}
		l.fetches = map[ssa.Value]bool{}
		l.labels = map[ssa.Value]bool{}
		if s.onCycle[table] && s.followIndex(f.Args(f.Terminator(table))[0]) {
			l.Cases = len(handlers)
			return true
		}
	}
	return false
}

// largestTables returns the blocks that end in a br_table with enough different targets, the largest first.
func (l *Loop) largestTables() (tables []ssa.Block) {
	f := &l.Func
	sizes := map[ssa.Block]int{}
	for _, b := range l.Graph.Order() {
		if f.Op(f.Terminator(b)) != wasm.BrTable {
			continue
		}
		targets := map[ssa.Block]bool{}
		for e, end := f.Edges(b); e < end; e++ {
			targets[f.Target(e)] = true
		}
		if len(targets) >= leastHandlers {
			sizes[b] = len(targets)
			tables = append(tables, b)
		}
	}
	slices.SortStableFunc(tables, func(a, b ssa.Block) int { return cmp.Compare(sizes[b], sizes[a]) })
	return tables[:min(len(tables), maxTablesTried)]
}

// leaves returns the values that a pure expression is computed from. It fails if the expression is too large.
func (l *Loop) leaves(root ssa.Value) (found []ssa.Value, ok bool) {
	seen := map[ssa.Value]bool{}
	for work := []ssa.Value{root}; len(work) > 0; {
		v := dense.Pop(&work)
		switch {
		case seen[v]:
			continue
		case len(seen) == maxExpression:
			return nil, false
		case IsPure(&l.Func, v):
			work = append(work, l.Func.Args(v)...)
		default:
			found = append(found, v)
		}
		seen[v] = true
	}
	return found, true
}

// movingLeaves is leaves, without those that are computed outside the loop.
func (s search) movingLeaves(root ssa.Value) []ssa.Value {
	found, _ := s.leaves(root)
	return slices.DeleteFunc(found, func(v ssa.Value) bool { return !s.onCycle[s.Homes[v]] })
}

// source returns the one value of the loop that a pure expression depends on, or NoValue.
func (s search) source(root ssa.Value) ssa.Value {
	found := s.movingLeaves(root)
	// An opcode may be combined with a setting, such as a mask that diverts to a debugger.
	isOpcode := func(v ssa.Value) bool { return s.isFetch(v) && s.Func.Op(v).Info().Size < wordBytes }
	if len(found) > 1 && slices.ContainsFunc(found, isOpcode) {
		found = slices.DeleteFunc(found, func(v ssa.Value) bool { return IsScalarLoad(&s.Func, v) && !s.isFetch(v) })
	}
	if len(found) == 1 {
		return found[0]
	}
	return ssa.NoValue
}

// followIndex takes the table's index back to the fetch, and reports whether it has found one.
func (s search) followIndex(index ssa.Value) bool {
	f := &s.Func
	from := s.source(index)
	if s.mayLoadLabel(from) && s.followOpcode(f.Args(from)[0]) {
		s.labels[from] = true
		return true
	}
	// What looked like a jump table may be the bytecode itself, in a static array.
	return s.followOpcode(index)
}

// mayLoadLabel reports whether v is a load from a table at a fixed place, with an index of fewer than 32 bits.
// The width tells an opcode from a PC that is an index, and was itself loaded from a frame.
func (s search) mayLoadLabel(v ssa.Value) bool {
	f := &s.Func
	if v == ssa.NoValue || !IsScalarLoad(f, v) {
		return false
	}
	address := f.Args(v)[0]
	index := s.source(address)
	if index == ssa.NoValue {
		return false
	}
	// The table itself is somewhere: a load straight through a parameter is the fetch.
	if address == index && f.Imm(v) < leastTableAddress {
		return false
	}
	if f.Op(index) == wasm.Param || IsScalarLoad(f, index) && f.Op(index).Info().Size < wordBytes {
		return true
	}
	// A whole word counts only if the way to it leads through a mask or a shift.
	for at := address; at != index; at = s.towards(at, index) {
		if op := f.Op(at); op == wasm.I32And || op == wasm.I32ShrU || op == wasm.I32WrapI64 {
			return true
		}
	}
	return false
}

// towards returns the operand of a pure instruction that depends on a leaf.
func (s search) towards(v, leaf ssa.Value) ssa.Value {
	args := s.Func.Args(v)
	return args[slices.IndexFunc(args, func(arg ssa.Value) bool { return s.source(arg) == leaf })]
}

// followOpcode is for an expression that decodes an opcode. It finds where that is fetched.
func (s search) followOpcode(decoded ssa.Value) bool {
	f := &s.Func
	from := s.source(decoded)
	if from == ssa.NoValue {
		return false
	}
	// The opcode is the most decoded value that depends on nothing else, such as the address of a jump table.
	opcode := decoded
	for opcode != from {
		if all, _ := s.leaves(opcode); len(all) == 1 && f.Type(opcode) == wasm.I32 {
			break
		}
		opcode = s.towards(opcode, from)
	}
	if f.Type(opcode) != wasm.I32 {
		return false
	}
	s.Opcode = opcode
	if f.Op(from) == wasm.Param {
		return s.beginAtParameter(from)
	}
	return s.isFetch(from) && s.beginAtFetch(from)
}

// isFetch reports whether v is a load through a pointer that moves.
func (s search) isFetch(v ssa.Value) bool {
	return v != ssa.NoValue && IsScalarLoad(&s.Func, v) && len(s.movingLeaves(s.Func.Args(v)[0])) > 0
}

// beginAtFetch has instructions begin in the block of the one fetch, as soon as its address can be computed.
// So a PC that is loaded from memory is known by then, and is one more value of the state.
func (s search) beginAtFetch(fetch ssa.Value) bool {
	f := &s.Func
	pointer := f.Args(fetch)[0]
	inputs, _ := s.leaves(pointer)
	s.Head = s.Homes[fetch]
	start := 0
	for i, v := range f.Code(s.Head) {
		// The picks of a call must stay with it.
		if slices.Contains(inputs, v) || i == start && f.Op(v) == wasm.Pick {
			start = i + 1
		}
	}
	if start > 0 {
		before := s.Head
		s.Head = f.Split(before, start)
		f.Jump(before, s.Head)
	}
	s.Address = s.plus(pointer, f.Imm(fetch))
	s.fetches[fetch] = true
	return true
}

// plus makes a sum that is in no block.
func (s search) plus(v ssa.Value, offset uint64) ssa.Value {
	if offset == 0 {
		return v
	}
	return s.Func.NewValue(wasm.I32Add, wasm.I32, wasm.Immediates{}, v, s.Func.NewConst(wasm.I32, offset))
}
