package trace

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// givePlainMeaning replaces each call of an intrinsic by what it does in code that is not specialized. A trace stands
// for the ordinary function, and as a call, each intrinsic would look as if it might overwrite the code.
// It reports whether all of them could be replaced. If not, the function is of no further use.
func givePlainMeaning(f *ssa.Func) bool {
	ids, err := intrinsics.Find(f.Module())
	if err != nil {
		return false
	}
	var graph ssa.Graph
	graph.Compute(f)
	var kept []ssa.Value
	for _, b := range graph.Order() {
		kept = kept[:0]
		for _, v := range f.Code(b) {
			if f.Op(v) != wasm.Call || ids[f.Imm(v)] == intrinsics.None {
				kept = append(kept, v)
				continue
			}
			// An intrinsic either leaves the block, or is rewritten in place and keeps its users.
			args := f.Args(v)
			switch ids[f.Imm(v)].Plain() {
			case intrinsics.DoesNothing:
				continue
			case intrinsics.ReturnsFirst:
				f.Replace(v, args[0])
				continue
			case intrinsics.ReturnsZero:
				f.Rewrite(v, wasm.I32Const, wasm.Immediates{})
			case intrinsics.Loads:
				f.Rewrite(v, wasm.I64Load, wasm.Immediates{}, args[0])
			case intrinsics.Stores:
				f.Rewrite(v, wasm.I64Store, wasm.Immediates{}, args[0], args[len(args)-1])
			default:
				return false // It traps, or uses a global that is added only when the module is linked.
			}
			kept = append(kept, v)
		}
		f.SetCode(b, kept)
	}
	f.ResolveCopies()
	return true
}
