package trace

// The guide for a stub: a short piece of bytecode that one call of the interpreter runs from its start to its end.
// The profile has only its bytes. A guard at the call site compares them, and they are trusted until the first write
// that might reach them.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// maxBlocks bounds the copies in one trace. It was chosen by judgement, not measured.
const maxBlocks = 300

// trust is how far the recorded bytes can be believed on a path. Along a path it only ever gets worse.
// A region uses only checked, and refuted for a path that has left the training but cannot hand over yet.
type trust uint8

const (
	// checked bytes are what is in memory: the guard has compared them, and nothing since can have changed them.
	checked trust = iota
	// guessed bytes may have been overwritten. They are loaded again, and only say which way to expect a branch to go.
	guessed
	// refuted bytes have led to a wrong guess. Nothing more is folded, and the next dispatch is the interpreter's.
	refuted
)

// Trace is an interpreter unrolled for some bytes.
type Trace struct {
	// Body does what the interpreter does, if the guard that [Trace.Check] writes has just passed.
	Body ssa.Func
	// Resumes says that the body can hand over to the interpreter midway.
	Resumes bool

	interpreter *Interpreter
	// code is the recorded bytes, and reliesOn marks those that the body takes as constants. reads also has those
	// that it only guesses by.
	code            string
	reliesOn, reads []bool
	// stores gives, by the index of a parameter, the offsets from it that the body writes while it trusts the bytes.
	stores map[int]span
}

// span is a half-open range of offsets.
type span struct{ from, to int64 }

// stubGuide makes one trace.
type stubGuide struct {
	*unroller
	in    *Interpreter
	trace *Trace
	// resumption is the index of the function that the trace calls to hand over.
	resumption uint32
}

// Unroll returns the interpreter as compiled for some bytes. It returns nil if that is too large, or makes no use of
// them. Where they turn out not to hold, the trace calls the function with the given index, whose body must be
// that of [Interpreter.Resumption].
func (in *Interpreter) Unroll(code string, resumption uint32) *Trace {
	t := &Trace{interpreter: in, code: code, stores: map[int]span{}}
	t.reliesOn = make([]bool, len(code))
	t.reads = make([]bool, len(code))
	t.Body.Reset(in.f.Module(), in.f.Signature())
	g := &stubGuide{in: in, trace: t, resumption: resumption}
	g.unroller = newUnroller(in.source(), &t.Body, g)

	// Any parameter may be a pointer. If one is not, it does no harm to know what has been added to it.
	for i, param := range in.f.Params(ssa.Entry) {
		g.values[param] = t.Body.Params(ssa.Entry)[i]
		g.facts[param] = fact{kind: address, base: param}
	}
	g.copyCode(ssa.Entry)
	// A trace that relies on no byte would only be the interpreter again.
	if !g.finish(maxBlocks) || !slices.Contains(t.reliesOn, true) {
		return nil
	}
	return t
}

// source shares the values of the entry block, which is copied only once.
func (in *Interpreter) source() source {
	isShared := make([]bool, in.f.NumValues())
	for v, home := range in.homes {
		isShared[v] = home == ssa.Entry
	}
	return source{f: &in.f, live: &in.live, isShared: isShared}
}

// ResumptionType is the signature of [Interpreter.Resumption].
func (in *Interpreter) ResumptionType() wasm.FuncType {
	typ := wasm.FuncType{Results: in.f.Signature().Results}
	for _, v := range in.loopState {
		typ.Params = append(typ.Params, in.f.Type(v))
	}
	return typ
}

// Resumption returns a copy of the interpreter that starts at its dispatch. All its traces share that function.
func (in *Interpreter) Resumption() *ssa.Func {
	out := new(ssa.Func)
	out.Reset(in.f.Module(), in.ResumptionType())
	c := newPlainCopy(in.source(), &in.graph, out)
	copies := map[ssa.Value]ssa.Value{}
	for i, v := range in.loopState {
		copies[v] = out.Params(ssa.Entry)[i]
	}
	// The pure values of the entry block are not passed in, so they are computed again from those that are.
	for _, v := range slices.Concat(in.live.LiveIn(in.dispatch), in.f.Params(in.dispatch)) {
		c.values[v] = dispatch.Recompute(&c.out, &in.f, copies, v)
	}
	c.startAt(in.dispatch)
	c.finishCopy()
	return out
}

func (g *stubGuide) begin(ssa.Block) {}

func (g *stubGuide) keep(_ ssa.Block, _ ssa.Value, known fact, isParam bool) fact {
	// A parameter keeps its fact only if that comes from the code or points into it.
	// Any other, such as the counter of a loop in a handler, would only unroll that loop.
	concernsCode := known.isFromCode || known.base == g.in.root
	if known.kind == nearby || isParam && !concernsCode {
		return fact{kind: unknown}
	}
	return known
}

func (g *stubGuide) instruction(v ssa.Value) {
	var known fact
	switch {
	case g.place.trust == refuted:
	case v == g.in.root:
		known = fact{kind: address, base: v}
	case dispatch.IsScalarLoad(g.f, v):
		known = g.evaluateLoad(v)
	case dispatch.Writes(g.f, v):
		g.evaluateWrite(v)
	default:
		known = g.evaluate(v)
	}
	g.define(v, known)
	if known.kind != constant && g.isLoadThatMayTrap(v) {
		g.out.Func.Keep(g.values[v])
	}
}

// evaluateLoad knows the result of a load that lies wholly within the recorded bytes, and notes that it relies on them.
func (g *stubGuide) evaluateLoad(v ssa.Value) fact {
	op := g.f.Op(v)
	from := g.facts[g.f.Args(v)[0]]
	if from.kind != address || from.base != g.in.root {
		return fact{kind: unknown}
	}
	// The fact's offset is from the root, and the recorded bytes begin in.start after that.
	start := int64(from.bits+g.f.Imm(v)) - int64(g.in.start)
	end := start + int64(op.Info().Size)
	if start < 0 || end > int64(len(g.trace.code)) {
		return fact{kind: unknown}
	}

	loaded := fact{kind: guess, isFromCode: true, bits: ssa.EvalLoad(op, []byte(g.trace.code[start:end]))}
	for i := start; i < end; i++ {
		g.trace.reads[i] = true
	}
	if g.place.trust == checked {
		// It may be a constant because the guard will compare these bytes.
		loaded.kind = constant
		for i := start; i < end; i++ {
			g.trace.reliesOn[i] = true
		}
	}
	return loaded
}

// evaluateWrite stops trusting the bytes after a call or a store, unless it is certain to miss them.
func (g *stubGuide) evaluateWrite(v ssa.Value) {
	// Bytes that are only guessed are loaded again anyway, and a global is not in memory.
	if g.place.trust != checked || g.f.Op(v) == wasm.GlobalSet {
		return
	}
	param, written, isNearParam := g.storedSpan(v)
	if !isNearParam {
		g.place.trust = guessed
		return
	}
	// The guard can test once, before the trace, that all stores near this parameter miss the code.
	if earlier, exists := g.trace.stores[param]; exists {
		written = span{from: min(earlier.from, written.from), to: max(earlier.to, written.to)}
	}
	g.trace.stores[param] = written
}

// storedSpan returns the bytes that v writes, if it is a store at a small constant offset from a parameter.
// A store through the root does not count, since it is likely to be into the code.
func (g *stubGuide) storedSpan(v ssa.Value) (param int, written span, isNearParam bool) {
	if !g.f.IsAccess(v) {
		return 0, span{}, false
	}
	to := g.facts[g.f.Args(v)[0]]
	param = slices.Index(g.f.Params(ssa.Entry), to.base)
	if to.kind != address || param < 0 || to.base == g.in.root {
		return 0, span{}, false
	}
	offset := int64(int32(to.bits)) + int64(g.f.Imm(v))
	written = span{from: offset, to: offset + int64(g.f.Op(v).Info().Size)}
	return param, written, -maxOffset <= offset && offset <= maxOffset
}

// isLoadThatMayTrap picks the loads that must stay even if they are unused. A trace is optimized as residual code,
// where such loads are dropped. But it stands for an ordinary function, whose author has not agreed to that.
func (g *stubGuide) isLoadThatMayTrap(v ssa.Value) bool {
	if !g.f.IsAccess(v) || dispatch.Writes(g.f, v) {
		return false
	}
	from := g.facts[g.f.Args(v)[0]]
	if !dispatch.IsScalarLoad(g.f, v) || from.kind != constant {
		return true
	}
	// A memory never shrinks, so an address below its initial size is always valid.
	end := from.bits + g.f.Imm(v) + uint64(g.f.Op(v).Info().Size)
	return end > uint64(g.f.Module().Memories[0].Limits.Min)*wasm.PageSize
}

func (g *stubGuide) terminator(b ssa.Block) {
	operand := g.operandOf(b)
	switch {
	case operand.kind == constant:
		jump := g.out.Func.Terminate(g.out.Block, wasm.Br, 1)
		g.connect(jump, g.f.EdgeTaken(b, uint32(operand.bits)), g.place.trust)
	case b == g.in.dispatch:
		g.endAtDispatch(operand)
	default:
		g.copyTerminator(b, operand)
	}
}

// connect makes an edge of the new function lead where an edge of the interpreter does.
func (g *stubGuide) connect(copied, original ssa.Edge, trust trust) {
	target, args := g.reach(g.f.Target(original), g.f.EdgeArgs(original), place{trust: trust})
	g.out.Func.SetEdge(copied, target, args...)
}

// copyTerminator keeps a terminator with all its edges. If it branches on a guess, all edges but one refute that.
func (g *stubGuide) copyTerminator(b ssa.Block, operand fact) {
	f := g.f
	out := g.out.Func
	terminator := f.Terminator(b)
	g.copyInstruction(terminator)
	first, end := f.Edges(b)
	firstCopied := out.NewEdges(g.out.Block, int(end-first))
	for e := first; e < end; e++ {
		trust := g.place.trust
		if operand.kind == guess && e != f.EdgeTaken(b, uint32(operand.bits)) {
			trust = refuted
		}
		g.connect(firstCopied+e-first, e, trust)
	}

	if f.Op(terminator) != wasm.BrIf {
		return
	}
	if operand.kind == guess {
		opt.MarkUnlikely(out, g.out.Block, operand.bits == 0)
		return
	}
	// The profile has no counts for the branches within a trace. If just one side is an error exit, it is taken to be
	// the rare one.
	firstFails := g.isErrorExit(f.Target(first))
	if firstFails != g.isErrorExit(f.Target(first+1)) {
		opt.MarkUnlikely(out, g.out.Block, firstFails)
	}
}

// isErrorExit picks the ways out of the loop that call or trap, where a normal one would just return.
func (g *stubGuide) isErrorExit(b ssa.Block) bool {
	return !g.in.reachesDispatch[b] && slices.ContainsFunc(g.f.Code(b), func(v ssa.Value) bool {
		op := g.f.Op(v)
		return op == wasm.Call || op == wasm.CallIndirect || op == wasm.Unreachable
	})
}

// endAtDispatch ends a trace's copy of the dispatch block, whose opcode is not a constant. Keeping the br_table
// would copy every handler. So the trace goes on only if the opcode is as guessed, and otherwise hands over.
func (g *stubGuide) endAtDispatch(opcode fact) {
	out := g.out.Func
	table := g.in.dispatch
	if opcode.kind == guess {
		loaded := g.values[g.f.Args(g.f.Terminator(table))[0]]
		differs := g.out.Op(wasm.I32Ne, loaded, g.out.Const(wasm.I32, opcode.bits))
		edges := out.Terminate(g.out.Block, wasm.BrIf, 2, differs)
		wrong := out.NewBlock()
		out.SetEdge(edges, wrong)
		g.connect(edges+1, g.f.EdgeTaken(table, uint32(opcode.bits)), g.place.trust)
		opt.MarkUnlikely(out, g.out.Block, true)
		g.out.Block = wrong
	}
	// The resumption runs the dispatch block again from its start, which is safe because that block writes nothing.
	// With no handlers, EndWithTry makes a plain call.
	callee := wasm.Immediates{Imm: uint64(g.resumption)}
	returned := out.EndWithTry(g.out.Block, wasm.Call, callee, g.valuesOf(g.in.loopState), nil)
	out.Terminate(returned, wasm.Return, 0, out.Params(returned)...)
	g.trace.Resumes = true
}
