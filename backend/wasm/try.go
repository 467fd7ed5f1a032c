package wasm

// Each try gets a construct of its own around its one call, so the blocks around it nest as they always do.
//
// The legacy form has no values for exceptions: one exists only inside the clause that caught it.
// A block with one way in is written inside that clause anyway. A merge that takes an exception is a
// holder. It is written as the catch_all of a try, and its edges rethrow and delegate to that.
// Whatever else may throw inside that try is shielded, by delegating to the caller.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// ErrLegacyForm is the error for a function that only try_table could express.
var ErrLegacyForm = errors.New("paths meet while they hold several caught exceptions, which the legacy form of exception handling cannot express; " +
	"build the guest with try_table, or do not change context inside nested catch blocks")

type tryState struct {
	present bool
	// carries says that a legacy exception is used outside the block that receives it.
	carries bool
	// clauseDepth is the depth of the clause that holds each legacy exception, and holders counts the open tries of holders.
	clauseDepth []int32
	holders     int
}

// isLexical reports whether v is an exception that no local can hold.
func (e *Emitter) isLexical(v ssa.Value) bool { return e.Legacy && e.f.Type(v) == codec.ExnRef }

// heldBy returns the position of a holder's exception among its parameters, or -1.
func (e *Emitter) heldBy(b ssa.Block) int {
	if !e.tries.present || !e.isMerge(b) {
		return -1
	}
	return slices.IndexFunc(e.f.Params(b), e.isLexical)
}

func (e *Emitter) prepareTries() error {
	f, t := e.f, &e.tries
	t.present, t.carries, t.holders = slices.ContainsFunc(e.graph.Order(), f.EndsInTry), false, 0
	if !t.present || !e.Legacy {
		return nil
	}
	if err := new(opt.Optimizer).RunPasses(f, opt.Options{}, "params", "deadcode"); err != nil {
		return err
	}
	home := f.Homes(&e.graph, nil)
	for _, b := range e.graph.Order() {
		f.EachOperand(b, func(v *ssa.Value) { t.carries = t.carries || e.isLexical(*v) && home[*v] != b })
		if !e.canReceiveExceptions(b) {
			return ErrLegacyForm
		}
	}
	return nil
}

func (e *Emitter) canReceiveExceptions(b ssa.Block) bool {
	for i, param := range e.f.Params(b) {
		if e.isLexical(param) && (e.isMerge(b) && i != e.heldBy(b) || slices.ContainsFunc(e.graph.Incoming(b), func(edge ssa.Edge) bool {
			arg := e.f.EdgeArgs(edge)[i]
			return e.f.Op(arg) == codec.RefNull || e.graph.Retreats(edge, b) && arg != param
		})) {
			return false
		}
	}
	return true
}

func (e *Emitter) planTry(b, next ssa.Block) {
	first, end := e.f.Edges(b)
	e.plan(stepExecute, int32(e.f.Terminator(b)))
	e.planOutcomes(b, first)
	for edge := first + 1; edge < end; edge++ {
		e.plan(stepClause, int32(edge))
		e.planOutcomes(b, edge)
		e.planEdge(edge, ssa.NoBlock)
	}
	e.plan(stepEnd, 0)
	e.plan(stepUnshield, 0)
	e.planEdge(first, next)
}

// planOutcomes takes what an edge produces off the operand stack.
func (e *Emitter) planOutcomes(b ssa.Block, edge ssa.Edge) {
	args := e.f.EdgeArgs(edge)
	for position, typ := range slices.Backward(e.f.Outcomes(b, edge)) {
		i := slices.IndexFunc(args, func(v ssa.Value) bool { return e.f.IsOutcome(v) && e.f.Imm(v) == uint64(position) })
		switch {
		case e.Legacy && typ == codec.ExnRef:
		case i < 0:
			e.plan(stepDrop, 0)
		default:
			e.plan(stepSet, int32(args[i]))
		}
	}
}

func (e *Emitter) encodeTryStep(s step) {
	c, t := &e.encoder, &e.tries
	switch s.kind {
	case stepShield:
		if t.holders > 0 {
			c.open(codec.Try)
		}
	case stepUnshield:
		if t.holders > 0 {
			c.delegate(0)
		}
	case stepHolder:
		c.blockDepth[s.id] = c.open(codec.Try)
		t.holders++
	case stepHold:
		c.put(codec.CatchAll, 0)
		t.clauseDepth[e.f.Params(ssa.Block(s.id))[e.heldBy(ssa.Block(s.id))]] = c.depth
		t.holders--
	case stepTry:
		e.openTry(e.f.Attempt(e.f.Terminator(ssa.Block(s.id))).Clauses)
	case stepClause:
		e.beginClause(ssa.Edge(s.id))
	}
}

// delegate closes a try, and hands its exceptions to the construct at a depth. Depth 0 is the caller.
func (c *encoder) delegate(to int32) {
	c.depth--
	c.put(codec.Delegate, uint64(c.depth-to))
}

func (e *Emitter) openTry(clauses []codec.Clause) {
	c := &e.encoder
	if e.Legacy {
		c.open(codec.Try)
		return
	}
	c.open(codec.Block)
	c.instr.Clauses = append(c.instr.Clauses[:0], clauses...)
	for i, clause := range slices.Backward(clauses) {
		typ, found := e.f.Module().BlockTypeOf(codec.FuncType{Results: e.f.Module().Caught(clause)})
		if !found {
			panic(fmt.Sprint("the module has no type for what tag ", clause.Tag, " gives its handler"))
		}
		c.put(codec.Block, typ)
		c.instr.Clauses[i].Label = uint32(i)
		c.depth++
	}
	c.open(codec.TryTable)
}

func (e *Emitter) beginClause(edge ssa.Edge) {
	c, b := &e.encoder, e.graph.Source(edge)
	first, _ := e.f.Edges(b)
	clauses := e.f.Attempt(e.f.Terminator(b)).Clauses
	switch clause := clauses[edge-first-1]; {
	case e.Legacy && clause.All:
		c.put(codec.CatchAll, 0)
	case e.Legacy:
		c.put(codec.Catch, uint64(clause.Tag))
	case edge == first+1:
		c.close()
		c.put(codec.Br, uint64(len(clauses)))
		c.close()
	default:
		c.put(codec.Unreachable, 0)
		c.close()
	}
	for _, arg := range e.f.EdgeArgs(edge) {
		if e.isLexical(arg) && e.f.IsOutcome(arg) {
			e.tries.clauseDepth[arg] = c.depth
		}
	}
}

func (e *Emitter) rethrow(exception ssa.Value) {
	e.encoder.put(codec.Rethrow, uint64(e.encoder.depth-e.tries.clauseDepth[exception]))
}

// passExceptions reports whether it has taken the edge, which it does if that enters a holder.
func (e *Emitter) passExceptions(edge ssa.Edge) (taken bool) {
	c, target, args := &e.encoder, e.f.Target(edge), e.f.EdgeArgs(edge)
	if e.entersHolder(edge) {
		c.open(codec.Try)
		e.rethrow(args[e.heldBy(target)])
		c.delegate(c.blockDepth[target])
		return true
	}
	for i, param := range e.f.Params(target) {
		if e.isLexical(param) {
			e.tries.clauseDepth[param] = e.tries.clauseDepth[args[i]]
		}
	}
	return false
}

func (e *Emitter) entersHolder(edge ssa.Edge) bool {
	return e.heldBy(e.f.Target(edge)) >= 0 && !e.graph.Retreats(edge, e.f.Target(edge))
}

func (t *tryState) reset(values int) {
	if t.present {
		t.clauseDepth = dense.Zeroed(t.clauseDepth, values)
	}
}
