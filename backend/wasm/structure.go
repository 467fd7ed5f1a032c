package wasm

// Structured control flow follows the dominator tree, as in Ramsey's "Beyond Relooper" (2022).
//
// A block with one way in is written inline, where that edge is. A merge, or a case of a br_table,
// gets a label: it follows a construct that opens before its immediate dominator's code, so that a
// branch out of that construct reaches it. What lies past a loop's exit is labelled too, and written
// after the loop, so that loops hold only their own code. The subtree of a block b is written as
//
//	block                        one for each of afterLoop, the last outermost
//	  loop                       if b is a loop's header
//	    block                    one for each of afterCode, the last outermost
//	      b's code and terminator, with the subtrees that are inline
//	    end
//	    the subtree of afterCode[0], and so on
//	  end
//	end
//	the subtree of afterLoop[0], and so on
//
// Both lists are in reverse postorder, so every forward branch goes to a label that is still open.
//
// A br_if's true edge stays the true edge, because engines lay out the false one next.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxInlineExit is the most blocks that an exit path may have and still be written inside its loop,
// which saves it a label. It is a judgement: no measurement of other values is on record.
const maxInlineExit = 4

type structurer struct {
	// labelled marks the blocks that are not written inline.
	labelled []bool
	// subtreeSize counts the blocks that each one dominates.
	subtreeSize []int32
	// These list the labelled blocks that follow a block's code, and those that follow its loop.
	afterCode, afterLoop dense.Groups[ssa.Block, ssa.Block]

	// tasks is the stack that stands in for recursion over the dominator tree.
	// planned collects, in the order of the output, the tasks that one subtree gives rise to.
	tasks, planned []task
}

// task is a subtree of the dominator tree to write or, if root is NoBlock, a step to add.
type task struct {
	step step
	root ssa.Block
	// next is the block that control reaches by running off the subtree's end, or NoBlock.
	// An edge to it needs no branch.
	next ssa.Block
}

// layOut lists the whole body in e.steps.
func (e *Emitter) layOut() {
	s := &e.structure
	e.assignLabels()
	s.tasks = append(s.tasks[:0], task{root: ssa.Entry, next: ssa.NoBlock})
	for len(s.tasks) > 0 {
		t := dense.Pop(&s.tasks)
		if t.root == ssa.NoBlock {
			e.steps = append(e.steps, t.step)
			continue
		}
		s.planned = s.planned[:0]
		e.writeSubtree(t.root, t.next)
		// The first that was planned must be the first to be popped.
		slices.Reverse(s.planned)
		s.tasks = append(s.tasks, s.planned...)
	}
}

// plan has a step added after all that has been planned so far.
func (e *Emitter) plan(kind stepKind, id int32) {
	e.structure.planned = append(e.structure.planned, task{step: step{kind: kind, id: id}, root: ssa.NoBlock})
}

// planSubtree is like plan, for a block and all that it dominates.
func (e *Emitter) planSubtree(root, next ssa.Block) {
	e.structure.planned = append(e.structure.planned, task{root: root, next: next})
}

// assignLabels decides where each block is written.
func (e *Emitter) assignLabels() {
	s := &e.structure
	blocks := e.graph.Order()[1:]
	s.subtreeSize = dense.Filled(s.subtreeSize, e.f.NumBlocks(), 1)
	// A block comes after its dominators in reverse postorder, so going backwards finishes each size before it is
	// added.
	for _, b := range slices.Backward(blocks) {
		s.subtreeSize[e.dominators.Parent(b)] += s.subtreeSize[b]
	}

	s.labelled = dense.Zeroed(s.labelled, e.f.NumBlocks())
	s.afterCode.Reset()
	s.afterLoop.Reset()
	for _, b := range blocks {
		predecessor := e.graph.Source(e.graph.Incoming(b)[0])
		// A br_table can only name labels, so its cases cannot be written inline even if they have one way in.
		needsLabel := e.isMerge(b) || e.terminatorOp(predecessor) == codec.BrTable
		exited := e.loops.Exited(b)
		mayFollowLoop := exited != ssa.NoBlock && !e.mustStayInClause(b)
		switch {
		case mayFollowLoop && (needsLabel || s.subtreeSize[b] > maxInlineExit):
			s.afterLoop.Add(exited, b)
			s.labelled[b] = true
		case needsLabel:
			s.afterCode.Add(e.dominators.Parent(b), b)
			s.labelled[b] = true
		}
	}
	s.afterCode.Seal(e.f.NumBlocks())
	s.afterLoop.Seal(e.f.NumBlocks())
}

// isMerge reports whether several forward edges enter b. Those come first among its incoming edges.
func (e *Emitter) isMerge(b ssa.Block) bool {
	incoming := e.graph.Incoming(b)
	return len(incoming) > 1 && !e.graph.Retreats(incoming[1], b)
}

// isInline reports whether an edge's target is written where the edge is.
func (e *Emitter) isInline(edge ssa.Edge) bool {
	target := e.f.Target(edge)
	return !e.structure.labelled[target] && !e.graph.Retreats(edge, target)
}

// writeSubtree adds the steps up to a block's terminator at once, and plans all that follows them.
func (e *Emitter) writeSubtree(b, next ssa.Block) {
	afterCode := e.structure.afterCode.Of(b)
	afterLoop := e.structure.afterLoop.Of(b)
	// Work out, from the outside in, where running off the end leads: first from the loop, then from b's own code. The
	// end of a Wasm loop does not repeat it, so a back edge is always an explicit branch.
	nextAfterLoop := e.fallsInto(afterLoop, next)
	nextAfterCode := e.fallsInto(afterCode, nextAfterLoop)

	e.openLabels(afterLoop)
	if e.loops.IsHeader(b) {
		e.add(stepLoop, int32(b))
	}
	// If b ends in an if that would fill the innermost label's construct, the if can be that construct.
	fallsIntoLabel := len(afterCode) > 0 && nextAfterCode == afterCode[0]
	ifIsLabel := fallsIntoLabel && e.endsInWholeIf(b, nextAfterCode)
	if ifIsLabel {
		e.openLabels(afterCode[1:])
	} else {
		e.openLabels(afterCode)
	}

	e.add(stepEnter, int32(b))
	e.writeCode(b)
	e.planTerminator(b, nextAfterCode, ifIsLabel)

	e.planLabelled(afterCode, nextAfterLoop)
	if e.loops.IsHeader(b) {
		e.plan(stepEndLoop, noID)
	}
	e.planLabelled(afterLoop, next)
}

// fallsInto returns the block that control runs into, if some labelled blocks are written before next.
func (e *Emitter) fallsInto(labelled []ssa.Block, next ssa.Block) ssa.Block {
	if len(labelled) == 0 {
		return next
	}
	// Only a throw can enter a catch_all.
	if e.isExceptionMerge(labelled[0]) {
		return ssa.NoBlock
	}
	return labelled[0]
}

// openLabels opens a construct for each block. That of the first is innermost, since it ends first.
func (e *Emitter) openLabels(blocks []ssa.Block) {
	for _, b := range slices.Backward(blocks) {
		if e.isExceptionMerge(b) {
			e.add(stepOpenMerge, int32(b))
		} else {
			e.add(stepBlock, int32(b))
		}
	}
}

// planLabelled closes what openLabels opened, and writes each block at its label.
func (e *Emitter) planLabelled(blocks []ssa.Block, next ssa.Block) {
	for i, b := range blocks {
		following := e.fallsInto(blocks[i+1:], next)
		if e.isExceptionMerge(b) {
			e.plan(stepEnterMerge, int32(b))
			e.planSubtree(b, following)
			e.plan(stepEnd, noID)
		} else {
			e.plan(stepEnd, noID)
			e.planSubtree(b, following)
		}
	}
}

// endsInWholeIf reports whether b's terminator fits in one if whose end is at next.
func (e *Emitter) endsInWholeIf(b, next ssa.Block) bool {
	if e.terminatorOp(b) != codec.BrIf {
		return false
	}
	taken, _ := e.f.Edges(b)
	notTaken := taken + 1
	return e.isInline(taken) && (e.isInline(notTaken) || e.f.Target(notTaken) == next)
}

// planTerminator plans a block's terminator, whose operands writeCode has left on the stack.
func (e *Emitter) planTerminator(b, next ssa.Block, ifIsLabel bool) {
	terminator := e.f.Terminator(b)
	switch e.f.Op(terminator) {
	case codec.Br:
		edge, _ := e.f.Edges(b)
		e.planEdge(edge, next)
	case codec.BrIf:
		e.planConditional(b, next, ifIsLabel)
	case codec.BrTable:
		e.plan(stepBranchTable, int32(b))
	case codec.Try:
		e.planTry(b, next)
	case codec.Throw, codec.ThrowRef:
		e.plan(stepExecute, int32(terminator))
		e.plan(stepCloseBypass, noID)
	default:
		e.plan(stepExecute, int32(terminator))
	}
}

// planConditional plans the br_if that ends b, in the form that nests least.
func (e *Emitter) planConditional(b, next ssa.Block, ifIsLabel bool) {
	taken, _ := e.f.Edges(b)
	notTaken := taken + 1
	if (e.Native || e.Hints) && e.f.IsUnlikely(b, taken) {
		e.plan(stepUnlikelyHint, noID)
	}
	switch {
	case ifIsLabel:
		// planLabelled supplies the end.
		e.plan(stepIf, int32(next))
		e.planArms(taken, notTaken, next)
	case !e.isInline(taken):
		// The true edge is only a branch, and the false one carries on after it.
		e.plan(stepBranchIf, int32(taken))
		e.planEdge(notTaken, next)
	case e.f.Target(notTaken) == next:
		// Both arms can run off the if's end. The second has only moves, and is dropped if it has none.
		e.plan(stepIf, int32(ssa.NoBlock))
		e.planArms(taken, notTaken, next)
		e.plan(stepEnd, noID)
	default:
		// The true arm always branches away, so the false one can follow the if. A chain of tests then
		// stays flat, where else arms would nest ever deeper.
		e.plan(stepIf, int32(ssa.NoBlock))
		e.planEdge(taken, ssa.NoBlock)
		e.plan(stepEnd, noID)
		e.planEdge(notTaken, next)
	}
}

func (e *Emitter) planArms(taken, notTaken ssa.Edge, next ssa.Block) {
	e.planEdge(taken, next)
	e.plan(stepElse, noID)
	e.planEdge(notTaken, next)
}

// planEdge plans an edge that is certain to be taken.
func (e *Emitter) planEdge(edge ssa.Edge, next ssa.Block) {
	switch target := e.f.Target(edge); {
	case e.isInline(edge):
		e.plan(stepFallThrough, int32(edge))
		e.planSubtree(target, next)
	case target == next:
		e.plan(stepFallThrough, int32(edge))
	default:
		e.plan(stepBranch, int32(edge))
	}
}
