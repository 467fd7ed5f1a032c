package trace

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// givePlainMeaning has the intrinsics do what they will in the ordinary function, and reports whether all of them could.
func givePlainMeaning(f *ssa.Func) bool {
	ids, err := intrinsics.Find(f.Module())
	ok := err == nil
	var graph ssa.Graph
	graph.Compute(f)
	for _, b := range graph.Order() {
		f.SetCode(b, slices.DeleteFunc(slices.Clone(f.Code(b)), func(v ssa.Value) (isGone bool) {
			if !ok || f.Op(v) != wasm.Call || ids[f.Imm(v)] == intrinsics.None {
				return false
			}
			switch args := f.Args(v); ids[f.Imm(v)].Plain() {
			case intrinsics.DoesNothing:
				return true
			case intrinsics.ReturnsFirst:
				f.Replace(v, args[0])
				return true
			case intrinsics.ReturnsZero:
				f.Rewrite(v, wasm.I32Const, wasm.Immediates{})
			case intrinsics.Loads:
				f.Rewrite(v, wasm.I64Load, wasm.Immediates{}, args[0])
			case intrinsics.Stores:
				f.Rewrite(v, wasm.I64Store, wasm.Immediates{}, args[0], args[len(args)-1])
			default:
				ok = false
			}
			return false
		}))
	}
	f.ResolveCopies()
	return ok
}
