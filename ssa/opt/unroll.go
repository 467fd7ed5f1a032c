package opt

// The unroll pass writes out a hot loop of one block that goes round a small, constant number of times. An inlined stub
// has such a loop to copy the arguments of a guest's call. Without it, each argument has an address of its own.
//
//	b0: br b1(0)                           b0: br b3(0)
//	b1(v0): v1 = add v0, 1          =>     b3(v2): v3 = add v2, 1
//	    br_if v1 != 2, b1(v1), b2              br b1(v3)
//	                                       b1(v0): v1 = add v0, 1
//	                                           br b2
//
// The rounds are found by running the block on its constants. The original stays as the last round, so the uses of its
// values after the loop need no change.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxUnrolledWeight bounds the instructions of all rounds together. The number is a judgement.
const maxUnrolledWeight = 120

func (o *Optimizer) unrollLoops() {
	if !o.options.TrustsHints || o.options.Level == Small {
		return
	}
	f := o.f
	g := o.cfg()
	cold := o.coldBlocks()
	var copier ssa.Copier
	for _, b := range g.Order() {
		// Edges are listed by the order of their sources, so the one from b itself is last.
		incoming := g.Incoming(b)
		isLoop := len(incoming) == 2 && g.Source(incoming[1]) == b && f.Op(f.Terminator(b)) == wasm.BrIf
		if !isLoop || cold[b] {
			continue
		}
		entry, back := incoming[0], incoming[1]
		rounds, exit := countRounds(f, b, entry, back)
		if rounds == 0 {
			continue
		}

		// Each copy goes between the latest way in and b.
		for range rounds - 1 {
			copied := copier.Copy(f, b)
			redirect(f, entry, copied)
			entry = twinOf(f, back, b, copied)
			f.KeepEdge(copied, entry)
		}
		f.KeepEdge(b, exit)
		// The graph is out of date only for this loop's own edges, so the sweep can go on with it.
		o.edgesChanged()
	}
}

// countRounds returns how often the block of a loop runs, and the edge by which it then leaves.
// It returns zero if constants do not decide that, or if the rounds would be too large.
func countRounds(f *ssa.Func, b ssa.Block, entry, back ssa.Edge) (rounds int, exit ssa.Edge) {
	known := map[ssa.Value]uint64{}
	lookUp := func(v ssa.Value) (bits uint64, isKnown bool) {
		if f.IsConst(v) && f.Type(v) != wasm.V128 {
			return f.Imm(v), true
		}
		bits, isKnown = known[v]
		return bits, isKnown
	}

	for rounds = 1; rounds*Weight(f, b) <= maxUnrolledWeight; rounds++ {
		// The parameters take their arguments all at once, and nothing else outlasts a round.
		params := map[ssa.Value]uint64{}
		for i, param := range f.Params(b) {
			if bits, isKnown := lookUp(f.EdgeArgs(entry)[i]); isKnown {
				params[param] = bits
			}
		}
		known = params
		for _, v := range f.Code(b) {
			args := f.Args(v)
			if len(args) == 0 || len(args) > 2 {
				continue
			}
			first, isFirstKnown := lookUp(args[0])
			last, isLastKnown := lookUp(args[len(args)-1])
			if result, isDefined := ssa.Eval(f.Op(v), first, last); isFirstKnown && isLastKnown && isDefined {
				known[v] = result
			}
		}

		condition, isKnown := lookUp(f.Args(f.Terminator(b))[0])
		if !isKnown {
			return 0, 0
		}
		entry = f.EdgeTaken(b, uint32(condition))
		if entry != back {
			return rounds, entry
		}
	}
	return 0, 0
}
