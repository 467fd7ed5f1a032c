package dispatch

// A threaded interpreter fetches at the end of each handler, so its head is given the opcode. The PC is then whichever
// parameter has the address of that fetch. If none has, one is added:
//
//	br head(load(code + i))      =>      br head(load(code + i), code + i)

import (
	"cmp"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// fetchBehind returns the load that an argument decodes, directly or through a jump table, or NoValue.
// If there is such a table, label is the load from it.
func (s search) fetchBehind(arg ssa.Value) (fetch, label ssa.Value) {
	from := s.source(arg)
	if s.mayLoadLabel(from) {
		if inner := s.source(s.Func.Args(from)[0]); s.isFetch(inner) {
			return inner, from
		}
	}
	if s.isFetch(from) {
		return from, ssa.NoValue
	}
	return ssa.NoValue, ssa.NoValue
}

// candidatePC says that an opcode is fetched at an offset from one of its block's parameters.
type candidatePC struct {
	position int
	offset   uint32
}

// beginAtParameter has instructions begin in the block that is given the opcode, if its edges fetch that.
func (s search) beginAtParameter(opcode ssa.Value) bool {
	f := &s.Func
	s.Head = s.Homes[opcode]
	params := f.Params(s.Head)
	position := slices.Index(params, opcode)

	// Each edge that fetches votes for the parameters that it gives the address of that fetch, plus a constant.
	votes := map[candidatePC]int{}
	voters := 0
	for _, e := range s.Graph.Incoming(s.Head) {
		args := f.EdgeArgs(e)
		fetch, _ := s.fetchBehind(args[position])
		if fetch == ssa.NoValue {
			continue
		}
		voters++
		read := affine.Of(f, f.Args(fetch)[0])
		for i, arg := range args {
			if passed := affine.Of(f, arg); passed.Base == read.Base && f.Type(arg) == wasm.I32 {
				votes[candidatePC{position: i, offset: uint32(read.Offset + f.Imm(fetch) - passed.Offset)}]++
			}
		}
	}
	if !s.markFetches(opcode) {
		return false
	}

	ranked := slices.SortedFunc(maps.Keys(votes), func(a, b candidatePC) int {
		// The other two only break ties.
		return cmp.Or(votes[b]-votes[a], a.position-b.position, cmp.Compare(a.offset, b.offset))
	})
	if len(ranked) > 0 && 2*votes[ranked[0]] > voters {
		s.Address = s.plus(params[ranked[0].position], uint64(ranked[0].offset))
		return true
	}
	// The PC is in memory, or is an index. So the address of each fetch is passed along with its opcode.
	s.Address = s.passAddresses(opcode)
	s.passesAddress = true
	return true
}

// eachArgument visits what a parameter is given, and follows any further parameter that this decodes.
func (s search) eachArgument(param ssa.Value, visit func(param ssa.Value, e ssa.Edge, arg ssa.Value)) {
	f := &s.Func
	seen := map[ssa.Value]bool{param: true}
	for work := []ssa.Value{param}; len(work) > 0; {
		v := dense.Pop(&work)
		position := slices.Index(f.Params(s.Homes[v]), v)
		for _, e := range s.Graph.Incoming(s.Homes[v]) {
			arg := f.EdgeArgs(e)[position]
			visit(v, e, arg)
			from := s.around(e).source(arg)
			if from != ssa.NoValue && f.Op(from) == wasm.Param && s.Homes[from] != ssa.Entry && !seen[from] {
				seen[from] = true
				work = append(work, from)
			}
		}
	}
}

// markFetches reports whether a parameter is an opcode: more of its arguments are fetched than are computed from it.
// A PC is loaded on a few edges too, but on most it is its old value plus a constant.
func (s search) markFetches(opcode ssa.Value) bool {
	fetches := map[ssa.Value]bool{}
	labels := map[ssa.Value]bool{}
	advances := 0
	s.eachArgument(opcode, func(_ ssa.Value, _ ssa.Edge, arg ssa.Value) {
		fetch, label := s.fetchBehind(arg)
		if fetch != ssa.NoValue {
			fetches[fetch] = true
		}
		if label != ssa.NoValue {
			labels[label] = true
		}
		if sum := affine.Of(&s.Func, arg); sum.Base == opcode && sum.Offset != 0 {
			advances++
		}
	})
	if len(fetches) <= advances {
		return false
	}
	maps.Copy(s.fetches, fetches)
	maps.Copy(s.labels, labels)
	return true
}

// passAddresses gives each parameter that carries the opcode a twin for its address, and returns the twin of the first.
func (s search) passAddresses(opcode ssa.Value) ssa.Value {
	f := &s.Func
	twins := map[ssa.Value]ssa.Value{}
	twinOf := func(param ssa.Value) ssa.Value {
		if twins[param] == ssa.NoValue {
			twins[param] = f.NewValue(wasm.Param, wasm.I32, wasm.Immediates{})
		}
		return twins[param]
	}
	// The function changes only after the walk, which relies on Homes.
	type argument struct {
		twin    ssa.Value
		block   ssa.Block
		edge    ssa.Edge
		pointer ssa.Value
		offset  uint64
	}
	var arguments []argument
	s.eachArgument(opcode, func(param ssa.Value, e ssa.Edge, arg ssa.Value) {
		next := argument{twin: twinOf(param), block: s.Homes[param], edge: e}
		fetch, _ := s.around(e).fetchBehind(arg)
		if from := s.around(e).source(arg); fetch != ssa.NoValue {
			next.pointer = f.Args(fetch)[0]
			next.offset = f.Imm(fetch)
		} else if from != ssa.NoValue && f.Op(from) == wasm.Param && s.Homes[from] != ssa.Entry {
			next.pointer = twinOf(from)
		}
		arguments = append(arguments, next)
	})

	// The arguments of one parameter are adjacent, so each edge gets them in the order in which the twins are added.
	for _, a := range arguments {
		if !slices.Contains(f.Params(a.block), a.twin) {
			f.AddParam(a.block, a.twin)
		}
		// An opcode that comes from no load gets the address 0, which matches no instruction.
		code := f.At(ssa.NoBlock)
		address := code.Const(wasm.I32, a.offset)
		if a.pointer != ssa.NoValue {
			address = code.Op(wasm.I32Add, a.pointer, address)
		}
		insertAtEnd(f, s.Graph.Source(a.edge), code.Code)
		f.AddEdgeArg(a.edge, address)
	}
	return twins[opcode]
}

// around returns the search for an edge. The first fetch comes before the loop, where nothing counts as moving.
// So on such an edge everything does.
func (s search) around(e ssa.Edge) search {
	if s.onCycle[s.Graph.Source(e)] {
		return s
	}
	return search{Loop: s.Loop, onCycle: dense.Filled(nil, len(s.onCycle), true)}
}

// insertAtEnd puts code before the terminator of a block.
func insertAtEnd(f *ssa.Func, b ssa.Block, code []ssa.Value) {
	old := f.Code(b)
	f.SetCode(b, slices.Insert(slices.Clone(old), len(old)-1, code...))
}
