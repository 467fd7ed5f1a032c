package projection

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// LiftPlain replaces f by a generic function as it runs when nothing is specialized.
// The few intrinsics that the IR cannot express stay calls, for linking to replace.
func (p *Program) LiftPlain(function uint32, f *ssa.Func) error {
	if _, err := f.Lift(p.module, function); err != nil {
		return err
	}
	g := &generic{program: p, f: f}
	g.graph.Compute(f)
	for _, b := range g.graph.Order() {
		f.SetCode(b, slices.DeleteFunc(f.Code(b), func(v ssa.Value) bool {
			id, args := g.intrinsicAt(v), f.Args(v)
			if id == intrinsics.None {
				return false
			}
			switch id.Plain() {
			case intrinsics.DoesNothing:
				return true
			case intrinsics.ReturnsFirst:
				f.Replace(v, args[0])
				return true
			case intrinsics.Loads:
				f.Rewrite(v, wasm.I64Load, slotAccess, args[0])
			case intrinsics.Stores:
				f.Rewrite(v, wasm.I64Store, slotAccess, args[0], args[len(args)-1])
			}
			return false
		}))
	}
	f.ResolveCopies()
	return nil
}
