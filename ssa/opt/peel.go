package opt

// The peel pass copies the first round of a small inner loop. That round dominates the others, so the passes that come
// next remove from the loop proper every load and check that does not change, with no code motion of their own.
//
//	b0: br b1(v0)                          b0: br b3(v0)
//	b1(v1): check tag               =>     b3(v4): check tag
//	    v2 = step v1                           v5 = step v4
//	    br_if v2, b1(v2), b2                   br_if v5, b1(v5), b2
//	                                       b1(v1): check tag         (refine can remove this)
//	                                           v2 = step v1
//	                                           br_if v2, b1(v2), b2
//
// The idea is described in Ardö, Bolz and Fijałkowski, "Loop-aware optimizations in PyPy's tracing JIT" (DLS 2012).
//
// Only the hot blocks of the loop are copied. A cold path may have changed anything, so it goes back to the copy and
// makes the checks again. Afterwards only hot edges enter the loop proper.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/ssa"
)

// maxPeeledWeight bounds the instructions in the hot blocks of a loop. The number is a judgement, and was not tuned.
const maxPeeledWeight = 700

func (o *Optimizer) peelLoops() {
	if !o.mayCopyHotPaths() {
		return
	}
	f := o.f
	g := o.cfg()
	cold := o.coldBlocks()
	bodies := o.findPeelableLoops(cold)
	if len(bodies) == 0 {
		return
	}

	// The entries of a loop are the edges into its header that will lead to the copy: all but the hot back edges.
	isInBody := make([]bool, f.NumBlocks())
	var entries dense.Groups[ssa.Block, ssa.Edge]
	for _, body := range bodies {
		for _, b := range body {
			isInBody[b] = true
		}
		header := body[0]
		for _, e := range g.Incoming(header) {
			if !g.Retreats(e, header) || o.isColdEdge(e, cold) {
				entries.Add(header, e)
			}
		}
	}
	entries.Seal(f.NumBlocks())

	// Later loops go first, so that the copy of an earlier one that leads straight to them finds their new entries.
	c := o.isolate(isInBody)
	for _, body := range slices.Backward(bodies) {
		header := body[0]
		copies := c.copyAll(body, header)
		for _, e := range entries.Of(header) {
			redirect(f, e, copies[header])
			// An unlikely back edge from a block of the body has just been copied, and its twin is as cold as it is.
			source := g.Source(e)
			if copied, isCopied := copies[source]; isCopied {
				redirect(f, twinOf(f, e, source, copied), copies[header])
			}
		}
	}
	c.finish()
}

// twinOf returns the edge of a copied block that corresponds to an edge of the original.
func twinOf(f *ssa.Func, e ssa.Edge, original, copied ssa.Block) ssa.Edge {
	first, _ := f.Edges(original)
	firstTwin, _ := f.Edges(copied)
	return firstTwin + (e - first)
}

// findPeelableLoops returns the body of each loop that is worth peeling, with the header first. Only inner loops are
// peeled, so that copies do not multiply.
func (o *Optimizer) findPeelableLoops(cold []bool) [][]ssa.Block {
	isCold := func(e ssa.Edge) bool { return o.isColdEdge(e, cold) }
	return slices.DeleteFunc(o.findInnerLoops(cold), func(body []ssa.Block) bool {
		weight := 0
		for i, b := range body {
			weight += Weight(o.f, b)
			// A call, or a cold path into the middle, would lose what the first round has shown about memory.
			isRejoined := i > 0 && slices.ContainsFunc(o.graph.Incoming(b), isCold)
			if hasCall(o.f, b) || isRejoined {
				return true
			}
		}
		return weight > maxPeeledWeight
	})
}
