package opt

// The params pass removes a block parameter that always receives the same base plus the same
// constant, or else itself. This is Aycock and Horspool's rule for phis (2000), which is
// minimal on reducible flow, widened to sums: an interpreter's stack pointer moves in every
// operation, yet is one fixed offset from the frame at each place in the bytecode.
//
// Values form a union-find forest whose links carry offsets. A parameter that stays watches
// the two bases that disagreed, and is looked at again only if one of them is removed.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// paramSite locates a block parameter.
type paramSite struct {
	block ssa.Block
	index int32
}

type watcher struct {
	param paramSite
	next  int32
}

type paramsPass struct {
	links        []sum
	path         []ssa.Value
	work         []paramSite
	firstWatcher []int32
	watchers     []watcher
}

func (o *Optimizer) removeRedundantParams() {
	f, g, p := o.f, o.cfg(), &o.params
	p.links = dense.Zeroed(p.links, f.NumValues())
	p.firstWatcher = dense.Zeroed(p.firstWatcher, f.NumValues())
	p.watchers = append(p.watchers[:0], watcher{})
	for _, b := range slices.Backward(g.Order()) {
		for _, v := range f.Code(b) {
			p.links[v] = asSum(f, v)
		}
		for i, param := range f.Params(b) {
			p.links[param] = sum{param, 0}
			if b != ssa.Entry {
				p.work = append(p.work, paramSite{b, int32(i)})
			}
		}
	}
	for len(p.work) > 0 {
		p.examine(f, g, dense.Pop(&p.work))
	}
	for _, b := range g.Order()[1:] {
		o.defineRemovedParams(b)
		o.keepParams(b, func(param ssa.Value) bool { return p.links[param].base == param })
	}
	f.ResolveCopies()
}

func (p *paramsPass) examine(f *ssa.Func, g *ssa.Graph, site paramSite) {
	param := f.Params(site.block)[site.index]
	itself := sum{param, 0}
	if p.links[param] != itself {
		return
	}
	only, existing := itself, ssa.NoValue
	for _, e := range g.Incoming(site.block) {
		value := f.Resolve(f.EdgeArgs(e)[site.index])
		switch arg := p.find(value, f.Type(param)); {
		case f.IsOutcome(value):
			return
		case arg == itself:
		case only == itself:
			only, existing = arg, value
		case arg != only:
			p.watch(f, only.base, site)
			p.watch(f, arg.base, site)
			return
		case value != existing:
			existing = ssa.NoValue
		}
	}
	// One value that arrives on every edge dominates the block, and need not be computed again.
	if p.links[param] = only; existing != ssa.NoValue {
		f.Replace(param, existing)
	}
	for w := p.firstWatcher[param]; w != 0; w = p.watchers[w].next {
		p.work = append(p.work, p.watchers[w].param)
	}
}

func (p *paramsPass) watch(f *ssa.Func, base ssa.Value, site paramSite) {
	if f.Op(base) == wasm.Param {
		p.watchers = append(p.watchers, watcher{site, p.firstWatcher[base]})
		p.firstWatcher[base] = int32(len(p.watchers) - 1)
	}
}

// find returns v as a sum whose base is not itself a sum.
func (p *paramsPass) find(v ssa.Value, typ wasm.ValType) sum {
	for ; p.links[v].base != v; v = p.links[v].base {
		p.path = append(p.path, v)
	}
	total := sum{v, 0}
	for len(p.path) > 0 {
		link := &p.links[dense.Pop(&p.path)]
		total.offset = truncate(typ, total.offset+link.offset)
		*link = total
	}
	return total
}

// defineRemovedParams computes each removed parameter at the start of its block.
func (o *Optimizer) defineRemovedParams(b ssa.Block) {
	f, code := o.f, o.values[:0]
	for _, param := range f.Params(b) {
		if value := o.params.find(param, f.Type(param)); value.base != param && f.Op(param) == wasm.Param {
			code = redefine(f, code, param, value)
		}
	}
	if len(code) > 0 {
		code = append(code, f.Code(b)...)
		f.SetCode(b, code)
	}
	o.values = code
}

// keepParams drops a block's other parameters, and the arguments for them.
func (o *Optimizer) keepParams(b ssa.Block, keep func(ssa.Value) bool) {
	f, params := o.f, o.f.Params(b)
	if !slices.ContainsFunc(params, func(param ssa.Value) bool { return !keep(param) }) {
		return
	}
	filter := func(values []ssa.Value) []ssa.Value {
		kept := values[:0]
		for i, v := range values {
			if keep(params[i]) {
				kept = append(kept, v)
			}
		}
		return kept
	}
	for _, e := range o.cfg().Incoming(b) {
		f.SetEdge(e, b, filter(f.EdgeArgs(e))...)
	}
	f.SetParams(b, filter(params))
}
