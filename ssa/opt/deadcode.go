package opt

// The deadcode pass keeps what has an effect or can trap, and all that this depends on.
// An edge's argument is live only if its parameter is, so dead cycles through loops go too.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type deadcodePass struct {
	live  []bool
	sites []paramSite
	work  []ssa.Value
}

func (o *Optimizer) removeDeadCode() {
	f, g, p := o.f, o.cfg(), &o.deadcode
	p.live = dense.Zeroed(p.live, f.NumValues())
	p.sites = dense.Zeroed(p.sites, f.NumValues())
	for _, b := range g.Order() {
		for i, param := range f.Params(b) {
			p.sites[param] = paramSite{b, int32(i)}
		}
		for _, v := range f.Code(b) {
			if o.isObservable(v) {
				p.mark(v)
			}
		}
	}
	for len(p.work) > 0 {
		v := dense.Pop(&p.work)
		for _, arg := range f.Args(v) {
			p.mark(arg)
		}
		if site := p.sites[v]; site.block != ssa.Entry {
			for _, e := range g.Incoming(site.block) {
				p.mark(f.EdgeArgs(e)[site.index])
			}
		}
	}
	for _, b := range g.Order() {
		f.SetCode(b, slices.DeleteFunc(f.Code(b), func(v ssa.Value) bool { return !p.live[v] }))
		if b != ssa.Entry {
			o.keepParams(b, func(param ssa.Value) bool { return p.live[param] })
		}
	}
}

func (p *deadcodePass) mark(v ssa.Value) {
	if !p.live[v] {
		p.live[v] = true
		p.work = append(p.work, v)
	}
}

// isObservable reports whether an instruction must run even if nothing uses its result.
func (o *Optimizer) isObservable(v ssa.Value) bool {
	info := o.f.Op(v).Info()
	if info.Effects&(wasm.Writes|wasm.Control) != 0 {
		return true
	}
	isLoad := info.Size != 0
	return info.Effects&wasm.MayTrap != 0 && (!isLoad || !o.options.Residual || o.options.KeepLoads || o.f.IsKept(v))
}
