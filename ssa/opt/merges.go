package opt

// What the memory pass keeps at a join: the cells that every edge knows. Where their values differ,
// the join can take the value as a parameter, which is added only if some load comes to use it.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// merge is a cell whose value would be a parameter of a block.
type merge struct {
	cell
	block ssa.Block
}

type mergeState struct {
	unused map[ssa.Value]merge
	wanted []merge
	onEdge []cell
}

func (s *mergeState) reset() {
	if s.unused == nil || len(s.unused) > 0 {
		s.unused = map[ssa.Value]merge{}
	}
}

// cellsOn returns what is known along an edge, until the next call.
func (p *memoryPass) cellsOn(g *ssa.Graph, e ssa.Edge) []cell {
	f, source := p.f, g.Source(e)
	cells := append(p.merges.onEdge[:0], p.saved[p.ends[source][0]:p.ends[source][1]]...)
	tested, constant := equalityOn(f, source, e)
	for i := range cells {
		c := &cells[i]
		if c.base, c.value = f.Resolve(c.base), f.Resolve(c.value); c.value == tested {
			c.value = constant
		}
	}
	p.merges.onEdge = cells
	return cells
}

// equalityOn returns a value that taking an edge shows to equal a constant, if there is one.
func equalityOn(f *ssa.Func, b ssa.Block, e ssa.Edge) (tested, constant ssa.Value) {
	branch := f.Terminator(b)
	if f.Op(branch) != wasm.BrIf {
		return ssa.NoValue, ssa.NoValue
	}
	condition, holds := f.Resolve(f.Args(branch)[0]), less|greater
	if taken, _ := f.Edges(b); e == taken {
		holds = equal
	}
	if args := f.Args(condition); relations[f.Op(condition)].outcomes == holds && len(args) == 2 && f.IsConst(args[1]) {
		return f.Resolve(args[0]), args[1]
	}
	return ssa.NoValue, ssa.NoValue
}

func findCell(cells []cell, like cell) int {
	return slices.IndexFunc(cells, func(c cell) bool { return c.base == like.base && c.offset == like.offset && c.size == like.size })
}

// meet reads an edge that closes a cycle as the previous sweep left it, which is empty in the first.
func (p *memoryPass) meet(g *ssa.Graph, b ssa.Block, mayMerge bool) {
	f := p.f
	var differs [maxCells]bool
	for i, e := range g.Incoming(b) {
		if i > 0 && len(p.cells) == 0 || g.Retreats(e, b) && (!mayMerge || f.EndsInTry(g.Source(e))) {
			p.cells = p.cells[:0]
			return
		}
		theirs := p.cellsOn(g, e)
		if i == 0 {
			p.cells = append(p.cells, theirs...)
			continue
		}
		kept := p.cells[:0]
		for n, c := range p.cells {
			at := findCell(theirs, c)
			if at < 0 {
				continue
			}
			other := theirs[at]
			c.reach, c.outlivedCall, c.inFrame = min(c.reach, other.reach), c.outlivedCall || other.outlivedCall, c.inFrame && other.inFrame
			typ, isSame := f.Type(c.value), sameValue(f, c.value, other.value)
			if isSame || mayMerge && typ == f.Type(other.value) && reloads[loadKind{typ, c.size}] != wasm.Invalid {
				differs[len(kept)], kept = differs[n] || !isSame, append(kept, c)
			}
		}
		p.cells = kept
	}
	for n := range p.cells {
		if c := &p.cells[n]; differs[n] {
			c.value = f.NewValue(wasm.Param, f.Type(c.value), wasm.Immediates{})
			p.merges.unused[c.value] = merge{*c, b}
		}
	}
}

// use appends what makes a cell's value available. A constant may come from a block that does not dominate this one.
func (p *memoryPass) use(code []ssa.Value, v ssa.Value) ([]ssa.Value, ssa.Value) {
	if p.f.IsConst(v) {
		v = p.f.NewLike(p.f, v)
		return append(code, v), v
	}
	if m, isMerge := p.merges.unused[v]; isMerge {
		delete(p.merges.unused, v)
		p.merges.wanted = append(p.merges.wanted, m)
	}
	return code, v
}

func (p *memoryPass) connectMerges(g *ssa.Graph) {
	f := p.f
	for len(p.merges.wanted) > 0 {
		m := dense.Pop(&p.merges.wanted)
		f.AddParam(m.block, m.value)
		for _, e := range g.Incoming(m.block) {
			source, cells := g.Source(e), p.cellsOn(g, e)
			terminator := f.Terminator(source)
			var passed ssa.Value
			if at := findCell(cells, m.cell); at >= 0 && f.Type(cells[at].value) == f.Type(m.value) {
				p.code, passed = p.use(p.code[:0], cells[at].value)
			} else {
				p.code, passed = reload(f, p.code[:0], m.cell)
			}
			if len(p.code) > 0 {
				f.Reopen(source)
				for _, v := range append(p.code, terminator) {
					f.Append(source, v)
				}
			}
			f.AddEdgeArg(e, passed)
		}
	}
}

type loadKind struct {
	typ  wasm.ValType
	size uint8
}

var reloads = map[loadKind]wasm.Op{
	{wasm.I32, 1}: wasm.I32Load8U, {wasm.I32, 2}: wasm.I32Load16U, {wasm.I32, 4}: wasm.I32Load, {wasm.I64, 8}: wasm.I64Load,
	{wasm.F32, 4}: wasm.F32Load, {wasm.F64, 8}: wasm.F64Load,
}

// reload serves an edge that closes a cycle and has lost a cell since the previous sweep.
// It cannot trap, because the same bytes were accessed on the way into the cycle.
func reload(f *ssa.Func, code []ssa.Value, c cell) ([]ssa.Value, ssa.Value) {
	typ, address := f.Type(c.value), f.NewValue(wasm.Param, wasm.I32, wasm.Immediates{})
	code = redefine(f, code, address, sum{c.base, uint64(c.offset)})
	loaded := f.NewValue(reloads[loadKind{typ, c.size}], typ, wasm.Immediates{}, f.Resolve(address))
	return append(code, loaded), loaded
}
