package opt

// The thread pass sends an edge past a join whose branch the facts on that edge decide, through a
// copy of the join's few instructions. It leaves loop headers alone, so loops keep their one entry.

import (
	"slices"

	"github.com/futamura/futamura/ssa"
)

const (
	// maxThreadedWeight bounds a join's instructions, its branch included.
	maxThreadedWeight    = 6
	maxHotThreadedWeight = 20
	// maxThreadedExports bounds the variables, each of which may cost a walk of the whole function.
	maxThreadedExports = 256
)

type shortcut struct {
	join      ssa.Block
	into, out ssa.Edge
}

func (o *Optimizer) threadJumps() {
	shortcuts := o.findShortcuts()
	if len(shortcuts) == 0 {
		return
	}
	f, isJoin, exported, variables := o.f, make([]bool, o.f.NumBlocks()), o.exportedValues(), 0
	shortcuts = slices.DeleteFunc(shortcuts, func(s shortcut) bool {
		if !isJoin[s.join] && variables < maxThreadedExports {
			isJoin[s.join] = true
			for _, v := range slices.Concat(f.Params(s.join), f.Code(s.join)) {
				variables += int(bit(exported[v]))
			}
		}
		return !isJoin[s.join]
	})
	o.takeShortcuts(shortcuts)
}

func (o *Optimizer) takeShortcuts(shortcuts []shortcut) {
	f, isJoin := o.f, make([]bool, o.f.NumBlocks())
	for _, s := range shortcuts {
		isJoin[s.join] = true
	}
	c, bypasses := o.isolate(isJoin), map[ssa.Edge]ssa.Block{}
	for _, s := range shortcuts {
		if _, made := bypasses[s.out]; !made {
			bypasses[s.out] = c.copyWithEdges(s.join, s.out, s.out+1)
			only, _ := f.Edges(bypasses[s.out])
			f.KeepEdge(bypasses[s.out], only)
		}
	}
	for _, s := range shortcuts {
		redirect(f, s.into, bypasses[s.out])
	}
	c.finish()
}

func (o *Optimizer) findShortcuts() (shortcuts []shortcut) {
	f, g, p := o.f, o.cfg(), &o.facts
	isCandidate, cold, most := make([]bool, f.NumBlocks()), o.coldBlocks(), maxThreadedWeight
	if o.options.TrustsHints {
		most = maxHotThreadedWeight
	}
	for _, b := range g.Order() {
		first, end := f.Edges(b)
		isCandidate[b] = len(g.Incoming(b)) > 1 && end-first > 1 && !o.closesCycle(b) && Weight(f, b) <= most &&
			(!cold[b] || !o.options.TrustsHints) && !hasCall(f, b) && !slices.ContainsFunc(f.Params(b), o.isException)
	}
	o.walkWithFacts(func(b ssa.Block) {
		for e, end := f.Edges(b); e < end; e++ {
			join, logged := f.Target(e), len(p.log)
			if !isCandidate[join] || g.Retreats(e, join) {
				continue
			}
			p.assumeEdge(b, e)
			for i, param := range f.Params(join) {
				p.set(param, p.values[f.EdgeArgs(e)[i]].known)
			}
			for _, v := range f.Code(join) {
				p.set(v, p.derive(v, 0))
			}
			if out, decided := p.edgeTaken(join); decided {
				shortcuts = append(shortcuts, shortcut{join, e, out})
			}
			p.undoTo(logged)
		}
	})
	return shortcuts
}
