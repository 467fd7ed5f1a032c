package trace

// A whole program is compiled as regions: functions that each run some of its instructions, and then give an outcome.
// The interpreter's state goes in as their arguments. What has changed of it comes back through globals.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa"
)

// Outcome is the result of a region, or of another part of a compiled interpreter. It says what is to run next.
type Outcome uint32

const (
	// Returned says that the interpreter's function has returned. The globals have its results.
	Returned Outcome = iota
	// LookUp says that the next instruction may begin a region. The globals have the carried state.
	LookUp
	// Resumed is the same, from a part that is not compiled.
	Resumed
	// Interpret says that the interpreter must run the next instruction. The globals have the carried state.
	Interpret
	// Any other outcome names a block in the middle of an instruction. The globals have that block's variables.
	firstMidway
)

// Program is an interpreter whose bytecode can be compiled. It is safe for concurrent use.
type Program struct {
	*dispatch.Loop
	source
	// prologue is the source as the code before the first instruction sees it.
	prologue source
	slots    *handover.Slots

	// probeAt gives the probe of each load or call that has one, by its position in the loop's list.
	probeAt map[ssa.Value]int
	// carriedAt gives the position of each carried value.
	carriedAt map[ssa.Value]int
	// definesState marks the blocks, other than the head, that compute a carried value.
	definesState map[ssa.Block]bool
}

// NewProgram reserves the globals through which the parts of a compiled interpreter hand over to one another.
// It returns nil if the function's results cannot be passed that way.
func NewProgram(loop *dispatch.Loop, slots *handover.Slots) *Program {
	f := &loop.Func
	if slices.ContainsFunc(f.Signature().Results, wasm.ValType.IsRef) {
		return nil
	}
	p := &Program{
		Loop:         loop,
		source:       source{f: f, live: &loop.Live, isShared: make([]bool, f.NumValues())},
		slots:        slots,
		probeAt:      map[ssa.Value]int{},
		carriedAt:    map[ssa.Value]int{},
		definesState: map[ssa.Block]bool{},
	}
	for _, v := range loop.Pinned {
		p.isShared[v] = true
	}
	for i, v := range loop.Carried {
		p.carriedAt[v] = i
		p.definesState[loop.Homes[v]] = true
	}
	for i, probe := range loop.Probes {
		if probe.At != ssa.NoValue {
			p.probeAt[probe.At] = i
		}
	}

	p.prologue = source{f: f, live: &loop.Live, isShared: make([]bool, f.NumValues())}
	slots.Reserve(f.Signature().Results)
	for _, b := range loop.Graph.Order() {
		if p.canResumeAt(b) {
			slots.Reserve(handover.TypesOf(f, slices.Concat(loop.State(), p.temporaries(b))))
		}
		if p.prologue.canResumeAt(b) {
			slots.Reserve(handover.TypesOf(f, p.prologue.variables(b)))
		}
	}
	return p
}

// canResumeAt reports whether the variables of a block can go through globals.
func (s source) canResumeAt(b ssa.Block) bool {
	return !slices.ContainsFunc(s.variables(b), func(v ssa.Value) bool { return s.f.Type(v).IsRef() })
}

// temporaries returns the variables of a block that are no part of the state.
func (p *Program) temporaries(b ssa.Block) []ssa.Value {
	return slices.DeleteFunc(p.variables(b), func(v ssa.Value) bool {
		_, isCarried := p.carriedAt[v]
		return isCarried
	})
}

// globalsAt returns the globals of the carried state, and those of a block's temporaries.
func (p *Program) globalsAt(b ssa.Block) (carried, temporaries []uint32) {
	// The first are for the pinned values, which only an entry region hands over.
	all := p.slots.Assign(handover.TypesOf(p.f, slices.Concat(p.State(), p.temporaries(b))))[len(p.Pinned):]
	return all[:len(p.Carried)], all[len(p.Carried):]
}

// LoadCarried reads the carried state after the outcome [LookUp] or [Interpret].
func (p *Program) LoadCarried(out *ssa.Builder) []ssa.Value {
	globals, _ := p.globalsAt(p.Head)
	return handover.Load(out, globals)
}

// LoadResults reads the results after the outcome [Returned].
func (p *Program) LoadResults(out *ssa.Builder) []ssa.Value {
	return handover.Load(out, p.slots.Assign(p.f.Signature().Results))
}

// endWithResults ends a block in place of a return of the interpreter's function.
func (p *Program) endWithResults(out *ssa.Builder, results []ssa.Value) {
	handover.Store(out, p.slots.Assign(p.f.Signature().Results), results)
	endWith(out, Returned)
}

func endWith(out *ssa.Builder, outcome Outcome) {
	out.Func.Terminate(out.Block, wasm.Return, 0, out.Const(wasm.I32, uint64(outcome)))
}

// addWayOut adds the block through which a function leaves the carried state to another. Its parameters are
// the outcome and then that state.
func (p *Program) addWayOut(f *ssa.Func) ssa.Block {
	out := f.At(f.NewBlock(slices.Concat([]wasm.ValType{wasm.I32}, handover.TypesOf(p.f, p.Carried))...))
	params := slices.Clone(f.Params(out.Block))
	globals, _ := p.globalsAt(p.Head)
	handover.Store(&out, globals, params[1:])
	f.Terminate(out.Block, wasm.Return, 0, params[0])
	return out.Block
}

// midway returns the outcome that names a block. It goes by the block's rank, so that workers need not agree on it.
func (p *Program) midway(b ssa.Block) Outcome { return firstMidway + Outcome(p.Graph.Rank(b)) }

// partType is the signature of a part that is given some values, after some numbers of its own.
func (p *Program) partType(numbers int, values []ssa.Value) wasm.FuncType {
	params := slices.Concat(slices.Repeat([]wasm.ValType{wasm.I32}, numbers), handover.TypesOf(p.f, values))
	return wasm.FuncType{Params: params, Results: []wasm.ValType{wasm.I32}}
}

// carriedOn returns the values of the source that an edge into the head gives the carried state.
func (p *Program) carriedOn(e ssa.Edge) []ssa.Value {
	// The head's parameters come last.
	args := p.f.EdgeArgs(e)
	return slices.Concat(p.Carried[:len(p.Carried)-len(args)], args)
}
