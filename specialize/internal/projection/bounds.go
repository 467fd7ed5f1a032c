package projection

// A guest often checks an index against a jump table's size, and then splits it over a range one
// too wide. The extra copy can never run, but it would read a PC from beyond the table. So a split
// is narrowed by the comparisons with constants that the path has just passed.

import (
	"math"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxLookback bounds the blocks and instructions examined for one split.
const maxLookback = 16

// interval is the 32-bit values from first to last.
type interval struct{ first, last uint32 }

// rangeFinder works out which values `base + offset` can have on the current path.
type rangeFinder struct {
	p *Projector
	// path is the latest blocks of this walk. Only their instructions have operands in the environment.
	path     []ssa.Block
	base     ssa.Value
	offset   uint32
	possible []interval
}

// greatestIndex returns an upper bound on `operand - low`, taken as unsigned.
func (p *Projector) greatestIndex(operand ssa.Value, low uint32) uint32 {
	f, graph := p.generic.f, &p.generic.graph
	r := rangeFinder{p: p, path: []ssa.Block{p.block}, possible: []interval{{0, math.MaxUint32}}}
	for b := p.block; b != p.head && len(r.path) < maxLookback; r.path = append(r.path, b) {
		b = graph.Source(graph.Incoming(b)[0])
	}
	r.base, r.offset = r.peel(operand)
	r.offset -= low
	for i, source := range r.path[1:] {
		if branch := f.Terminator(source); f.Op(branch) == wasm.BrIf {
			taken, _ := f.Edges(source)
			r.assume(f.Args(branch)[0], graph.Incoming(r.path[i])[0] == taken, maxLookback/4)
		}
	}
	greatest := uint32(0)
	for _, piece := range r.possible {
		greatest = max(greatest, piece.last)
	}
	return greatest
}

func (r *rangeFinder) isOnPath(v ssa.Value) bool {
	return slices.Contains(r.path, r.p.generic.home[v])
}

func (r *rangeFinder) constant(v ssa.Value) (bits uint32, known bool) {
	return uint32(r.p.env[v].bits), r.p.env[v].kind == constant
}

// peel writes v as another value plus a constant.
func (r *rangeFinder) peel(v ssa.Value) (base ssa.Value, offset uint32) {
	f := r.p.generic.f
	for range maxLookback {
		if op := f.Op(v); op != wasm.I32Add && op != wasm.I32Sub || !r.isOnPath(v) {
			break
		}
		amount, known := r.constant(f.Args(v)[1])
		if !known {
			break
		}
		if f.Op(v) == wasm.I32Sub {
			amount = -amount
		}
		v, offset = f.Args(v)[0], offset+amount
	}
	return v, offset
}

// assume narrows the range by what a condition says, given whether it held.
func (r *rangeFinder) assume(condition ssa.Value, held bool, depth int) {
	f := r.p.generic.f
	if depth == 0 || !r.isOnPath(condition) {
		return
	}
	switch op, args := f.Op(condition), f.Args(condition); {
	case op == wasm.I32Eqz:
		r.assume(args[0], !held, depth-1)
	case op == wasm.I32And && held, op == wasm.I32Or && !held:
		r.assume(args[0], held, depth-1)
		r.assume(args[1], held, depth-1)
	default:
		if order, ok := orderings[op]; ok {
			r.assumeOrder(order, args[0], args[1], held)
		}
	}
}

// ordering writes a comparison in terms of less-than.
type ordering struct{ signed, swapped, negated bool }

var orderings = map[wasm.Op]ordering{
	wasm.I32LtU: {}, wasm.I32GtU: {swapped: true},
	wasm.I32GeU: {negated: true}, wasm.I32LeU: {swapped: true, negated: true},
	wasm.I32LtS: {signed: true}, wasm.I32GtS: {signed: true, swapped: true},
	wasm.I32GeS: {signed: true, negated: true}, wasm.I32LeS: {signed: true, swapped: true, negated: true},
}

func (r *rangeFinder) assumeOrder(order ordering, left, right ssa.Value, held bool) {
	if order.swapped {
		left, right = right, left
	}
	isLess, least := held != order.negated, uint32(0)
	if order.signed {
		least = 1 << 31
	}
	// A bound that wraps around makes an impossible condition allow everything, which is safe.
	if bound, known := r.constant(right); known && isLess {
		r.restrict(left, least, bound-1)
	} else if known {
		r.restrict(left, bound, least-1)
	} else if bound, known = r.constant(left); known && isLess {
		r.restrict(right, bound+1, least-1)
	} else if known {
		r.restrict(right, least, bound)
	}
}

// restrict notes that v is among the values from first up to last, which may wrap around.
func (r *rangeFinder) restrict(v ssa.Value, first, last uint32) {
	base, offset := r.peel(v)
	if base != r.base {
		return
	}
	first, last = first-offset+r.offset, last-offset+r.offset
	allowed := []interval{{first, last}}
	if first > last {
		allowed = []interval{{0, last}, {first, math.MaxUint32}}
	}
	var both []interval
	for _, a := range allowed {
		for _, b := range r.possible {
			if piece := (interval{max(a.first, b.first), min(a.last, b.last)}); piece.first <= piece.last {
				both = append(both, piece)
			}
		}
	}
	r.possible = both
}
