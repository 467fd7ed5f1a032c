package lockstep

// A build may also tune the module's own functions. The harness then has both bodies of each, and the function itself
// chooses between them:
//
//	if choice == specialized { return the tuned body(params) }
//	return the original body(params)
//
// A trial of one request keeps to the original bodies, so that it shows what that request alone does.

import (
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
)

// addEngine must follow the reference's copies of the generic functions, which are made from the original bodies.
func (b *builder) addEngine() {
	engine := b.batch.Engine
	if engine == nil || len(engine.Bodies) == 0 {
		return
	}
	if link.CanReserveHeadroom(b.m) {
		link.ReserveHeadroom(b.m)
	}
	for _, function := range slices.Sorted(maps.Keys(engine.Bodies)) {
		signature := b.m.FuncType(function)
		original := b.m.AddFunction(signature, b.m.Funcs[function].Body)
		tuned := b.m.AddFunction(signature, engine.Bodies[function])

		w := wrapper{builder: b, signature: signature}
		w.op(wasm.Block, wasm.EmptyBlockType)
		w.ifChosen(specializedChoice, func() { w.call(tuned, nil) })
		w.call(original, nil)
		w.op(wasm.End, 0)
		w.pushResults()
		b.m.Funcs[function].Body = w.body(signature.Results)
	}
}

// isHandover reports whether a global is one through which tuned functions pass their values, and which the reference
// therefore never writes.
func (v *verifier) isHandover(global int) bool {
	if v.batch == nil || v.batch.Engine == nil {
		return false
	}
	return v.batch.Engine.FirstGlobal <= global && global < v.batch.Engine.EndGlobal
}
