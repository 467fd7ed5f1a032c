package snapshot

import (
	"iter"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// instructions yields every use of some operators in a valid module's code.
func instructions(m *wasm.Module, ops ...wasm.Op) iter.Seq[*wasm.Instr] {
	return func(yield func(*wasm.Instr) bool) {
		var in wasm.Instr
		for _, function := range m.Funcs {
			if !wasm.MayContain(function.Body, ops...) {
				continue
			}
			reader := wasm.NewCodeReader(function.Body)
			reader.Locals()
			for reader.Next(&in) {
				if slices.Contains(ops, in.Op) && !yield(&in) {
					return
				}
			}
		}
	}
}
