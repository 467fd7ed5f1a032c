package feedback

// A hot indirect call becomes a test for each likely target, with the call itself as the last resort.
// A small specialized target is inlined, as compiled for the paths that this site takes through it.
// Where such a path would turn cold before it has had any effect, it gives up and makes the call after all.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

const (
	// The most instructions on the hot paths of an inlined function, and how many times that it may have in all.
	maxHotWeight     = 60
	maxHottestWeight = 240
	coldAllowance    = 3
	// maxGrowth bounds what is inlined into one function, and maxDepth how far inlining nests.
	maxGrowth = 40_000
	maxDepth  = 3
)

// nesting is what an inlined function takes from its caller.
type nesting struct {
	depth     int
	keepLoads bool
}

// Guide compiles one function by its advice.
type Guide struct {
	plan *Plan
	nesting
	sites map[ssa.Value]siteAdvice
	// Inlined gives, for each function that was, how much of its frame it may leave unstored.
	Inlined map[int]uint32
	// Guards counts the targets that are tested for.
	Guards int
}

// Guide marks the branches of a function as projected. The result's Guard is then for the optimizer to call.
func (p *Plan) Guide(f *ssa.Func, position int, keepLoads bool) *Guide {
	return p.guide(f, p.Functions[position].Advice, p.Functions[position].Advice.edges, nesting{0, keepLoads})
}

func (p *Plan) guide(f *ssa.Func, a *Advice, edges []uint64, at nesting) *Guide {
	s, g := findSites(f), &Guide{plan: p, nesting: at, sites: map[ssa.Value]siteAdvice{}, Inlined: map[int]uint32{}}
	for i, site := range a.sites {
		if len(site.targets) > 0 && i < len(s.calls) {
			g.sites[s.calls[i]] = site
		}
	}
	a.mark(f, s, edges)
	return g
}

// Guard is the optimizer's guard pass.
func (g *Guide) Guard(f *ssa.Func) (addedFrames bool) {
	if len(g.sites) == 0 {
		return false
	}
	work, growth := hotBlocks(f), 0
	slices.Reverse(work)
	for len(work) > 0 {
		b := dense.Pop(&work)
		at := slices.IndexFunc(f.Code(b), func(v ssa.Value) bool { return f.Op(v) == wasm.CallIndirect && g.sites[v].targets != nil })
		if at < 0 {
			continue
		}
		call := f.Code(b)[at]
		site, imm, signature, args := g.sites[call], f.Immediates(call), f.Callee(call), slices.Clone(f.Args(call))
		rest, fallback := f.OpenCall(b, at), f.NewBlock()
		appendCall(f, fallback, wasm.CallIndirect, imm, args, rest)
		index, args, left := args[len(args)-1], args[:len(args)-1], site.total
		for _, t := range site.targets {
			slot, function := g.plan.locate(t)
			if !f.Module().FuncType(function).Equal(signature) {
				continue
			}
			hit, miss := f.NewBlock(), f.NewBlock()
			test := f.NewValue(wasm.I32Ne, wasm.I32, wasm.Immediates{}, index, f.Append(b, f.NewConst(wasm.I32, uint64(slot))))
			edges := f.Terminate(b, wasm.BrIf, 2, f.Append(b, test))
			f.SetEdge(edges, miss)
			f.SetEdge(edges+1, hit)
			left -= min(left, t.count)
			opt.Orient(f, b, true, isRare(left, site.total))
			if t.trace != nil {
				hit, function = t.trace.Check(f, hit, args, miss, isRare(left, site.total)), t.trace.function
			}
			if c := g.inlinable(t); c != nil && growth < maxGrowth {
				c.splice(f, hit, args, rest, fallback)
				growth, addedFrames = growth+c.weight, addedFrames || c.hasFrames
				for position, unstored := range c.inlined {
					g.Inlined[position] = max(g.Inlined[position], unstored)
				}
			} else {
				appendCall(f, hit, wasm.Call, wasm.Immediates{Imm: uint64(function)}, args, rest)
			}
			b, g.Guards = miss, g.Guards+1
		}
		f.Jump(b, fallback)
		work = append(work, rest)
	}
	return addedFrames
}

func appendCall(f *ssa.Func, b ssa.Block, op wasm.Op, imm wasm.Immediates, args []ssa.Value, next ssa.Block) {
	returned := f.EndWithTry(b, op, imm, args, nil)
	f.Jump(returned, next, f.Params(returned)...)
}

// hotBlocks returns, in order, the blocks that can be reached without an unlikely edge.
func hotBlocks(f *ssa.Func) []ssa.Block {
	var graph ssa.Graph
	graph.Compute(f)
	hot := make([]bool, f.NumBlocks())
	hot[ssa.Entry] = true
	return slices.DeleteFunc(slices.Clone(graph.Order()), func(b ssa.Block) bool {
		for e, end := f.Edges(b); e < end && hot[b]; e++ {
			hot[f.Target(e)] = hot[f.Target(e)] || !f.IsUnlikely(b, e)
		}
		return !hot[b]
	})
}

func (g *Guide) inlinable(t Target) *callee {
	if g.depth == maxDepth || !g.plan.Inlines {
		return nil
	}
	most := maxHotWeight
	if t.isHottest {
		most = maxHottestWeight
	}
	var c *callee
	if t.Specialized {
		c = g.plan.callee(t, nesting{g.depth + 1, g.keepLoads})
	} else if t.trace != nil {
		c = t.trace.callee
	}
	if c != nil && c.hotWeight <= most && c.weight <= coldAllowance*most {
		return c
	}
	return nil
}
