package projection

// Going back to the interpreter, on a path where the PC is unknown or a check has failed.
//
// Such a path enters the deoptimized context, where the intrinsics have their plain meaning, and never leaves it. So
// that context comes to hold one plain copy of the interpreter. Nearly every function of a real guest has such a path,
// to a catch target for one, and they cannot each afford a copy. So the path goes on only as far as its next branch,
// and there calls a resumption: the rest of the interpreter as a function, whose parameters are the live values.
//
//	update.context(pc)                  make the deferred stores
//	br dispatch                 =>      return call resume_at_dispatch(pc, sp, ...)
//
// A resumption knows nothing of the request, so all share it. The copy stays in the residual function only if there
// is state that a resumption could not be given: registers, specialization globals, or a frame that is followed.

import (
	"context"
	"slices"

	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// maxResumptionParams is the engines' limit on parameters.
const maxResumptionParams = 1000

func (p *Projector) isDeoptimized() bool { return p.contexts.all[p.context].key.site == deoptimization }

// mayDeoptimize reports whether the request allows it. A plain copy could not read a buffer that has no address.
func (p *Projector) mayDeoptimize() bool {
	return !slices.ContainsFunc(p.buffers, func(b buffer) bool { return b.kind == inGlobal })
}

// giveUpOnPC evaluates a context intrinsic whose key is unknown, in a lenient attempt.
func (p *Projector) giveUpOnPC(v, operand ssa.Value) {
	p.noteLoss(p.env[operand])
	p.growth.gaveUpOnPC = true
	if p.wantsNote(v) {
		p.notes = append(p.notes, *p.explainUnknown(v, "goes back to the interpreter on a path where it gets", operand))
	}
	// From here on the stack and the locals are read from memory.
	p.sync()
	p.context = p.contexts.deoptimized()
}

// hasSpecializedAnything reports whether some path has run a bytecode instruction to its end with a known PC.
// If none has, the function would only be a longer way into the interpreter.
func (p *Projector) hasSpecializedAnything() bool {
	return p.contexts.pushes > 1 || p.contexts.pushes == 1 && p.growth.sawExit
}

// forkOnCheck ends the current path with a branch to two forks at the block's one edge. The first deoptimizes, and is
// taken if the condition holds. The caller may adjust what they know.
func (p *Projector) forkOnCheck(hasFailed ssa.Value) (failed, passed *fork) {
	start := len(p.forks)
	p.forks = append(p.forks,
		fork{edge: p.onlyEdge(), context: p.contexts.deoptimized()},
		fork{edge: p.onlyEdge(), context: p.context})
	p.branchToForks(wasm.BrIf, hasFailed, p.forks[start:])
	p.markUnlikely()
	failed = &p.forks[start]
	passed = &p.forks[start+1]

	// The plain copy reads the stack and locals from memory, so that side makes the deferred stores.
	p.current = failed.residual
	p.sync()
	failed.virtual = p.virtual.storeIn(&p.forkCells)
	p.virtual.copyFrom(passed.virtual.in(p.forkCells))
	return failed, passed
}

// evaluatePlainly gives an intrinsic its plain meaning. It reports false for those that mean the same as ever:
// the added globals, and what belongs to the activation, which is still a specialized one.
func (p *Projector) evaluatePlainly(v ssa.Value, id intrinsics.ID) (done bool) {
	args := p.generic.f.Args(v)
	switch id.Plain() {
	case intrinsics.DoesNothing:
	case intrinsics.ReturnsFirst:
		p.env[v] = p.env[args[0]]
	case intrinsics.Loads:
		p.read(v, nil, args[0])
	case intrinsics.Stores:
		p.emitStores(p.deferredStore(0, args))
	default:
		return false
	}
	return true
}

// shouldResume reports whether a deoptimized path calls a resumption in place of the current block.
func (p *Projector) shouldResume() bool {
	g := p.generic
	first, end := g.f.Edges(p.block)
	if !g.hasResumptions || p.isResumption || end-first < 2 {
		return false
	}
	// In the legacy form of exception handling, a caught exception cannot be passed.
	live := g.unpinned().variables.Of(p.block)
	isException := func(v ssa.Value) bool { return g.f.Type(v) == wasm.ExnRef }
	return len(live) <= maxResumptionParams && !slices.ContainsFunc(live, isException)
}

// resume ends the current path by returning what the resumption at the current block returns.
func (p *Projector) resume() {
	g := p.generic
	declaration, err := g.resumptions.Get(p.block, g.newResumption)
	if err != nil {
		p.failure = errUnhelpful
		return
	}
	if !p.building() {
		return
	}
	index := uint64(wasm.FirstAttached + slices.Index(p.out.Attached(), declaration))
	if index < wasm.FirstAttached {
		index = p.out.Attach(declaration)
	}
	p.operands = p.operands[:0]
	for _, v := range g.unpinned().variables.Of(p.block) {
		p.operands = append(p.operands, p.operand(v))
	}
	code := p.out.At(p.current)
	call := code.Emit(wasm.Call, ssa.CallType(declaration.Signature().Results), index, p.operands...)
	p.out.Terminate(p.current, wasm.Return, 0, p.out.AppendResults(p.current, call)...)
}

// newResumption projects the generic function from a block on, with nothing known. It returns a declaration, which
// has the right type and only traps. That is what residual functions attach; see [Program.Resumption].
func (g *generic) newResumption(start ssa.Block) (declaration *ssa.Func, err error) {
	// All requests share the result, so the cancellation of one must not decide it.
	p := &Projector{ctx: context.Background(), isResumption: true}
	p.begin(g)
	p.layout = g.unpinned()
	p.resetRun()
	live := p.layout.variables.Of(start)
	signature := wasm.FuncType{Results: g.f.Signature().Results}
	for _, v := range live {
		signature.Params = append(signature.Params, g.f.Type(v))
		p.arriving = append(p.arriving, opaqueFrom(v))
	}
	plain := p.contexts.deoptimized()
	p.flowInto(plain, start)
	if err := p.settle(); err != nil {
		return nil, err
	}
	if p.failure != nil {
		return nil, p.failure
	}

	// The first node is in a loop, so unlike the entry of a function it is reached by an edge.
	body := new(inline.Callee)
	p.startBuilding(&body.Func, signature)
	p.graph.nodes[entryNode].incoming = 1
	p.countIncoming()
	p.arriving = p.arriving[:0]
	for _, param := range p.out.Params(ssa.Entry) {
		p.arriving = append(p.arriving, value{code: param})
	}
	p.virtual.copyFrom(virtualState{})
	p.jumpTo(plain, start)
	if err := p.finishBuilding(); err != nil {
		return nil, err
	}

	declaration = new(ssa.Func)
	declaration.Reset(g.f.Module(), signature)
	declaration.Terminate(ssa.Entry, wasm.Unreachable, 0)
	g.program.resumptions.Store(declaration, body)
	return declaration, nil
}

// Resumption returns the way to get the code of a function that is attached to a residual one, if it only declares a
// resumption. For any other it returns nil. A resumption is large and all requests share it, so compile it just once.
func (p *Program) Resumption(attached *ssa.Func) (newCopy func() *ssa.Func) {
	body, isResumption := p.resumptions.Load(attached)
	if !isResumption {
		return nil
	}
	return body.(*inline.Callee).Clone
}
