package lockstep

import "github.com/futamura/futamura/internal/wasm"

// addInterpreters has each generic function run as it was in the reference, and as optimized on the other side.
func (b *builder) addInterpreters() {
	for _, j := range b.batch.Interpreters {
		if j.Err != nil {
			continue
		}
		index := j.Request.Func()
		signature := b.m.FuncType(index)
		var c code
		tailCall := func(body []byte) {
			for i := range signature.Params {
				c.op(wasm.LocalGet, uint64(i))
			}
			c.op(wasm.ReturnCall, uint64(b.addFunction(signature, body)))
		}
		c.constant(choiceAt)
		c.access(wasm.I32Load, b.memories+controlMemory)
		c.op(wasm.If, wasm.EmptyBlockType)
		tailCall(b.attacher.Link(j.Code))
		c.op(wasm.End, 0)
		tailCall(b.m.Funcs[index].Body)
		b.m.Funcs[index].Body = c.body(nil)
		j.ReserveHeadroom(b.m)
	}
}
