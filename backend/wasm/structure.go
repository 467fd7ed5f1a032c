package wasm

// Structured control flow follows the dominator tree, as in Ramsey's "Beyond Relooper" (2022).
// A block with one way in is written where that edge is. Any other block gets a label: it
// follows a construct that opens before its immediate dominator. What lies past a loop's exit
// is written after the loop, so that loops hold only their own code.
//
// A br_if's true edge stays the true edge. Engines lay out the false one next.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxInlineExit is the most blocks that an exit path may have and still be written inside its loop.
const maxInlineExit = 4

type structurer struct {
	labelled []bool
	weight   []int32 // blocks dominated
	// The labelled blocks that follow a block's code, and those that follow its loop.
	inside, outside dense.Groups[ssa.Block, ssa.Block]
	tasks, planned  []task
}

// task is a step to add or, if block is set, a subtree of the dominator tree to write.
type task struct {
	step  step
	block ssa.Block
	// next is the block that control reaches by running off the subtree's end, or NoBlock.
	next ssa.Block
}

func (e *Emitter) layOut() {
	s := &e.structure
	e.assignLabels()
	s.tasks = append(s.tasks[:0], task{block: ssa.Entry, next: ssa.NoBlock})
	for len(s.tasks) > 0 {
		t := dense.Pop(&s.tasks)
		if t.block == ssa.NoBlock {
			e.steps = append(e.steps, t.step)
			continue
		}
		s.planned = s.planned[:0]
		e.writeSubtree(t.block, t.next)
		slices.Reverse(s.planned)
		s.tasks = append(s.tasks, s.planned...)
	}
}

func (e *Emitter) assignLabels() {
	s, order := &e.structure, e.graph.Order()
	s.weight = dense.Filled(s.weight, e.f.NumBlocks(), 1)
	for _, b := range slices.Backward(order[1:]) {
		s.weight[e.dominators.Parent(b)] += s.weight[b]
	}
	s.labelled = dense.Zeroed(s.labelled, e.f.NumBlocks())
	s.inside.Reset()
	s.outside.Reset()
	for _, b := range order[1:] {
		incoming, exited := e.graph.Incoming(b), e.loops.Exited(b)
		isMerge := e.isMerge(b)
		isCase := e.f.Op(e.f.Terminator(e.graph.Source(incoming[0]))) == codec.BrTable
		// Only a holder can receive a legacy exception away from the clause that caught it.
		staysInClause := e.tries.carries || !isMerge && slices.ContainsFunc(e.f.Params(b), e.isLexical)
		switch {
		case exited != ssa.NoBlock && !staysInClause && (isMerge || isCase || s.weight[b] > maxInlineExit):
			s.outside.Add(exited, b)
		case isMerge || isCase:
			s.inside.Add(e.dominators.Parent(b), b)
		default:
			continue
		}
		s.labelled[b] = true
	}
	s.inside.Seal(e.f.NumBlocks())
	s.outside.Seal(e.f.NumBlocks())
}

func (e *Emitter) isMerge(b ssa.Block) bool {
	incoming := e.graph.Incoming(b)
	return len(incoming) > 1 && !e.graph.Retreats(incoming[1], b)
}

// writeSubtree writes a block's own code at once, and plans all that follows it.
func (e *Emitter) writeSubtree(b, next ssa.Block) {
	inside, outside := e.structure.inside.Of(b), e.structure.outside.Of(b)
	afterLoop := e.firstOr(outside, next)
	afterCode := e.firstOr(inside, afterLoop)

	e.openLabels(outside)
	if e.loops.IsHeader(b) {
		e.add(stepLoop, int32(b))
	}
	ifIsLabel := len(inside) > 0 && afterCode == inside[0] && e.endsInWholeIf(b, afterCode)
	if ifIsLabel {
		e.openLabels(inside[1:])
	} else {
		e.openLabels(inside)
	}
	e.add(stepEnter, int32(b))
	e.writeCode(b)
	e.planTerminator(b, afterCode, ifIsLabel)

	e.planLabelled(inside, afterLoop)
	if e.loops.IsHeader(b) {
		e.plan(stepEndLoop, 0)
	}
	e.planLabelled(outside, next)
}

// firstOr returns the block that control runs into. Nothing runs into a holder.
func (e *Emitter) firstOr(blocks []ssa.Block, otherwise ssa.Block) ssa.Block {
	if len(blocks) == 0 {
		return otherwise
	} else if e.heldBy(blocks[0]) >= 0 {
		return ssa.NoBlock
	}
	return blocks[0]
}

func (e *Emitter) openLabels(blocks []ssa.Block) {
	for _, b := range slices.Backward(blocks) {
		if e.heldBy(b) >= 0 {
			e.add(stepHolder, int32(b))
		} else {
			e.add(stepBlock, int32(b))
		}
	}
}

func (e *Emitter) planLabelled(blocks []ssa.Block, next ssa.Block) {
	for i, b := range blocks {
		holds := e.heldBy(b) >= 0
		if holds {
			e.plan(stepHold, int32(b))
		} else {
			e.plan(stepEnd, 0)
		}
		e.structure.planned = append(e.structure.planned, task{block: b, next: e.firstOr(blocks[i+1:], next)})
		if holds {
			e.plan(stepEnd, 0)
		}
	}
}

func (e *Emitter) plan(kind stepKind, id int32) {
	e.structure.planned = append(e.structure.planned, task{step: step{kind, id}, block: ssa.NoBlock})
}

// isInline reports whether an edge's target is written where the edge is.
func (e *Emitter) isInline(edge ssa.Edge) bool {
	target := e.f.Target(edge)
	return !e.structure.labelled[target] && !e.graph.Retreats(edge, target)
}

// endsInWholeIf reports whether b's terminator fits in one if whose end is at next.
func (e *Emitter) endsInWholeIf(b, next ssa.Block) bool {
	taken, _ := e.f.Edges(b)
	return e.f.Op(e.f.Terminator(b)) == codec.BrIf && e.isInline(taken) &&
		(e.isInline(taken+1) || e.f.Target(taken+1) == next)
}

func (e *Emitter) planTerminator(b, next ssa.Block, ifIsLabel bool) {
	first, _ := e.f.Edges(b)
	if e.Native && e.f.Op(e.f.Terminator(b)) == codec.BrIf && e.f.IsUnlikely(b, first) {
		e.plan(stepHint, 0)
	}
	switch op := e.f.Op(e.f.Terminator(b)); {
	case op == codec.Br:
		e.planEdge(first, next)
	case op == codec.BrTable:
		e.plan(stepBranchTable, int32(b))
	case op == codec.Try:
		e.planTry(b, next)
	case ssa.MayThrow(op):
		e.plan(stepExecute, int32(e.f.Terminator(b)))
		e.plan(stepUnshield, 0)
	case op != codec.BrIf:
		e.plan(stepExecute, int32(e.f.Terminator(b)))
	case ifIsLabel:
		e.plan(stepIf, int32(next))
		e.planArms(first, next)
	case !e.isInline(first):
		e.plan(stepBranchIf, int32(first))
		e.planEdge(first+1, next)
	case e.f.Target(first+1) == next:
		e.plan(stepIf, int32(ssa.NoBlock))
		e.planArms(first, next)
		e.plan(stepEnd, 0)
	default:
		e.plan(stepIf, int32(ssa.NoBlock))
		e.planEdge(first, ssa.NoBlock)
		e.plan(stepEnd, 0)
		e.planEdge(first+1, next)
	}
}

func (e *Emitter) planArms(taken ssa.Edge, next ssa.Block) {
	e.planEdge(taken, next)
	e.plan(stepElse, 0)
	e.planEdge(taken+1, next)
}

func (e *Emitter) planEdge(edge ssa.Edge, next ssa.Block) {
	switch target := e.f.Target(edge); {
	case e.isInline(edge):
		e.plan(stepFallThrough, int32(edge))
		e.structure.planned = append(e.structure.planned, task{block: target, next: next})
	case target == next:
		e.plan(stepFallThrough, int32(edge))
	default:
		e.plan(stepBranch, int32(edge))
	}
}
