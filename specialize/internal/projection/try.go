package projection

// An exceptional edge is followed like any other, with the context and the virtual state of its call.
// Where an exception leaves the function, pending stores are made on its way out, since a handler further up may look.

import (
	"slices"

	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// With its frame followed, a generic function has a nop on each edge of a try. Its immediate says what happened before it.
const (
	afterCall uint64 = iota
	afterUnwinding
)

// findOutermostPushes returns the first push on each path through a function that has handlers. Where C calls
// setjmp, clang leaves a path from the handler back to the function's start, and contexts would nest without end.
func (g *generic) findOutermostPushes() map[ssa.Value]bool {
	f, pushes := g.f, map[ssa.Value]bool{}
	if !slices.ContainsFunc(g.graph.Order(), f.EndsInTry) {
		return nil
	}
	outside := make([]bool, f.NumBlocks())
	outside[ssa.Entry] = true
	for _, b := range g.graph.Order() {
		if i := slices.IndexFunc(f.Code(b), g.entersContext); i >= 0 {
			pushes[f.Code(b)[i]] = outside[b]
			continue
		}
		for e, end := f.Edges(b); e < end && outside[b]; e++ {
			outside[f.Target(e)] = true
		}
	}
	return pushes
}

// markEdges gives the effects that a try has on the frame blocks of their own, where paths can part.
func (g *generic) markEdges(b ssa.Block) {
	f := g.f
	first, end := f.Edges(b)
	for e := first; e < end; e++ {
		marks := []uint64{afterUnwinding, afterCall}
		if e == first {
			marks = marks[1:]
		}
		for _, mark := range marks {
			marked := f.NewBlock()
			for _, param := range f.Params(f.Target(e)) {
				f.AddParam(marked, f.NewLike(f, param))
			}
			f.Append(marked, f.NewValue(wasm.Nop, wasm.Void, wasm.Immediates{Imm: mark}))
			f.Jump(marked, f.Target(e), f.Params(marked)...)
			f.SetEdge(e, marked, f.EdgeArgs(e)...)
		}
	}
}

// passMark evaluates one of those nops. The frames that an exception unwinds leave the stack pointer where they had it.
func (p *Projector) passMark(v ssa.Value) (proceed bool) {
	if p.generic.f.Imm(v) == afterCall {
		return p.returnFromCall(v)
	}
	moved := value{source: int32(v), taint: fromFrame}
	if global, _ := p.generic.program.StackPointer(); p.out != nil {
		moved.code = p.out.Append(p.current, p.out.NewValue(wasm.GlobalGet, wasm.I32, wasm.Immediates{Imm: uint64(global)}))
	}
	p.virtual.frame[stackPointerCell].value = moved
	return true
}

// attemptCall ends the current path with a try.
func (p *Projector) attemptCall(try ssa.Value) {
	f := p.generic.f
	a := f.Attempt(try)
	if p.generic.followsFrame {
		p.lend(f.Args(try))
	}
	if a.Op == wasm.Call && !p.prepareFor(try, uint32(a.Imm)) {
		return
	}
	targets, virtual := make([]ssa.Block, 1+len(a.Clauses)), p.virtual.storeIn(&p.saved)
	if p.out != nil {
		targets = p.emitTry(try, a)
	}
	first, _ := f.Edges(p.block)
	for i, target := range targets {
		e := first + ssa.Edge(i)
		p.forks = append(p.forks, fork{edge: e, context: p.context, virtual: virtual, residual: target})
		for _, arg := range f.EdgeArgs(e) {
			if !f.IsOutcome(arg) {
				continue
			}
			if p.env[arg] = opaqueFrom(try); p.out != nil {
				p.env[arg].code = p.out.Params(target)[f.Imm(arg)]
			}
		}
	}
}

// emitTry returns the blocks that a return and each clause lead to.
func (p *Projector) emitTry(v ssa.Value, a ssa.Attempt) (targets []ssa.Block) {
	var handlers []ssa.Handler
	for _, clause := range a.Clauses {
		handlers = append(handlers, ssa.Handler{Clause: clause, Target: p.out.NewBlock(p.out.Module().Caught(clause)...)})
		targets = append(targets, handlers[len(handlers)-1].Target)
	}
	if p.hasPending() && !slices.ContainsFunc(a.Clauses, func(c wasm.Clause) bool { return c.All }) {
		from, cleanup := p.current, p.out.NewBlock(wasm.ExnRef)
		p.current = cleanup
		p.storePending()
		p.out.Terminate(cleanup, wasm.ThrowRef, 0, p.out.Params(cleanup)...)
		p.current, handlers = from, append(handlers, ssa.Handler{Clause: wasm.Clause{All: true, Ref: true}, Target: cleanup})
	}
	targets = slices.Insert(targets, 0, p.out.EndWithTry(p.current, a.Op, a.Immediates, p.operandsOf(v), handlers))
	for len(p.blockContexts) < p.out.NumBlocks() {
		p.blockContexts = append(p.blockContexts, p.context)
	}
	return targets
}

func (p *Projector) hasPending() bool { return len(p.virtual.stack)+len(p.virtual.locals) > 0 }

// keepThrower keeps a call or a terminator that has no handler in the generic function.
func (p *Projector) keepThrower(v ssa.Value) {
	f, program := p.generic.f, p.generic.program
	op := f.Op(v)
	switch {
	case p.out == nil || !p.hasPending() || !program.throwers.MayThrow(op, f.Imm(v)):
		p.keep(v)
	case op != wasm.Call && op != wasm.CallIndirect, program.form == exceptions.Bare, p.generic.hasSeveralResults(v):
		p.storePending()
		p.keep(v)
	default:
		p.current, p.env[v] = p.emitTry(v, ssa.Attempt{Op: op, Immediates: f.Immediates(v)})[0], opaqueFrom(v)
		if results := p.out.Params(p.current); len(results) == 1 {
			p.env[v].code = results[0]
		}
	}
}
