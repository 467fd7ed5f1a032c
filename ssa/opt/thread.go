package opt

// The thread pass sends an edge past a join whose branch the facts on that edge decide, through a
// copy of the join's few instructions. It leaves loop headers alone, so loops keep their one entry.
//
// Each copied value then has several definitions. Those that other blocks use become variables,
// which SSA construction turns back into block parameters.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	// maxThreadedWeight bounds a join's instructions, its branch included.
	maxThreadedWeight = 6
	// maxThreadedExports bounds the variables, each of which may cost a walk of the whole function.
	maxThreadedExports = 256
)

type shortcut struct{ into, out ssa.Edge }

func (o *Optimizer) threadJumps() {
	shortcuts := o.findShortcuts()
	if len(shortcuts) == 0 {
		return
	}
	t := threader{f: o.f, exported: o.exportedValues(), variables: map[ssa.Value]uint64{}}
	for _, s := range shortcuts {
		if len(t.variables) < maxThreadedExports {
			t.bypass(s)
		}
	}
	o.edgesChanged()
	if len(t.variables) > 0 {
		t.useVariables(o.cfg())
		o.f.PromoteLocals(len(t.variables))
	}
}

func (o *Optimizer) findShortcuts() (shortcuts []shortcut) {
	f, g, p := o.f, o.cfg(), &o.facts
	isCandidate := make([]bool, f.NumBlocks())
	for _, b := range g.Order() {
		first, end := f.Edges(b)
		isCandidate[b] = len(g.Incoming(b)) > 1 && end-first > 1 && !o.closesCycle(b) && weight(f, b) <= maxThreadedWeight &&
			!hasCall(f, b) && !slices.ContainsFunc(f.Params(b), o.isException)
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
				shortcuts = append(shortcuts, shortcut{e, out})
			}
			p.undoTo(logged)
		}
	})
	return shortcuts
}

type threader struct {
	f        *ssa.Func
	exported []bool
	// variables numbers the values that now have several definitions.
	variables map[ssa.Value]uint64
}

func (t *threader) bypass(s shortcut) {
	f, join := t.f, t.f.Target(s.into)
	copies, copied := map[ssa.Value]ssa.Value{}, f.NewBlock()
	renamed := func(values []ssa.Value) []ssa.Value { return renameAll(values, copies) }
	originals := slices.Concat(f.Params(join), f.Code(join))
	originals = originals[:len(originals)-1]
	for _, v := range originals {
		if f.Op(v) == wasm.Param {
			copies[v] = f.NewLike(f, v)
			f.AddParam(copied, copies[v])
		} else {
			copies[v] = f.Append(copied, f.NewLike(f, v, renamed(f.Args(v))...))
		}
	}
	for _, v := range originals {
		if _, seen := t.variables[v]; t.exported[v] {
			if !seen {
				t.variables[v] = uint64(len(t.variables))
			}
			f.Append(copied, t.assignment(v, copies[v]))
		}
	}
	f.Jump(copied, f.Target(s.out), renamed(f.EdgeArgs(s.out))...)
	f.SetEdge(s.into, copied, f.EdgeArgs(s.into)...)
}

func renameAll(values []ssa.Value, names map[ssa.Value]ssa.Value) []ssa.Value {
	renamed := slices.Clone(values)
	for i, v := range values {
		if name, ok := names[v]; ok {
			renamed[i] = name
		}
	}
	return renamed
}

func (t *threader) assignment(original, value ssa.Value) ssa.Value {
	return t.f.NewValue(wasm.LocalSet, wasm.Void, wasm.Immediates{Imm: t.variables[original]}, value)
}

// useVariables has each original definition set its variable, and each use elsewhere read it.
func (t *threader) useVariables(g *ssa.Graph) {
	f, home := t.f, t.f.Homes(g, nil)
	isVariable := make([]bool, f.NumValues())
	for v := range t.variables {
		isVariable[v] = true
	}
	for _, b := range g.Order() {
		var reads, writes []ssa.Value
		f.EachOperand(b, func(v *ssa.Value) {
			if isVariable[*v] && home[*v] != b && !slices.Contains(reads, *v) {
				reads = append(reads, *v)
			}
		})
		for _, own := range [][]ssa.Value{f.Params(b), f.Code(b)} {
			for _, v := range own {
				if isVariable[v] {
					writes = append(writes, t.assignment(v, v))
				}
			}
		}
		if reads == nil && writes == nil {
			continue
		}
		gets := make([]ssa.Value, len(reads))
		for i, v := range reads {
			gets[i] = f.NewValue(wasm.LocalGet, f.Type(v), wasm.Immediates{Imm: t.variables[v]})
		}
		f.EachOperand(b, func(v *ssa.Value) {
			if i := slices.Index(reads, *v); i >= 0 {
				*v = gets[i]
			}
		})
		code := f.Code(b)
		f.SetCode(b, slices.Concat(gets, code[:len(code)-1], writes, code[len(code)-1:]))
	}
}
