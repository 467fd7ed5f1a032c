package opt

// The remat pass computes a base plus a constant again in each block that uses it, if the base has
// several such offsets. Then one value stays live across calls and blocks, and not one for each offset.

import (
	"github.com/futamura/futamura/ssa"
)

func (o *Optimizer) rematerialize() {
	f, exported := o.f, o.exportedValues()
	offsets := make([]uint8, f.NumValues())
	for v, isExported := range exported {
		if base := asSum(f, ssa.Value(v)).base; isExported && base != ssa.Value(v) {
			offsets[base] = min(offsets[base]+1, 2)
		}
	}
	copies := make([]placement, f.NumValues())
	for _, b := range o.cfg().Order() {
		code := o.values[:0]
		localize := func(operands func() []ssa.Value) {
			for i, v := range operands() {
				s := asSum(f, v)
				if s.base == v || s.base == ssa.NoValue || s.offset == 0 || int(max(v, s.base)) >= len(offsets) || o.homes[v] == b || offsets[s.base] < 2 {
					continue
				}
				if copies[v].value == ssa.NoValue || copies[v].block != b {
					copies[v] = placement{f.NewLike(f, v), b}
					code = redefine(f, code, copies[v].value, s)
				}
				operands()[i] = copies[v].value
			}
		}
		terminator := f.Terminator(b)
		for _, v := range f.Code(b) {
			if localize(func() []ssa.Value { return f.Args(v) }); v != terminator {
				code = append(code, v)
			}
		}
		for e, end := f.Edges(b); e < end; e++ {
			localize(func() []ssa.Value { return f.EdgeArgs(e) })
		}
		o.values = append(code, terminator)
		f.SetCode(b, o.values)
	}
}
