package specialize_test

// The vector code that random functions need more than an operator's name for: shuffles, and operators on floats.

import (
	"fmt"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

var vectorFloatOperators = func() (ops []wasm.Op) {
	for op := range wasm.NumOps {
		info := op.Info()
		isOnFloats := strings.HasPrefix(info.Name, "f32x4") || strings.HasPrefix(info.Name, "f64x2")
		// A relaxed operator may give another result on another engine.
		if isOnFloats && info.Result == wasm.V128 && !strings.Contains(info.Name, "relaxed") {
			ops = append(ops, op)
		}
	}
	return ops
}()

func (w *functionWriter) vectorIdiom() string {
	if w.number(2) == 0 {
		return w.shuffle()
	}
	op := pickFrom(w, vectorFloatOperators...)
	info := op.Info()
	text := op.String()
	if info.Lanes != 0 {
		text += fmt.Sprint(" ", w.number(int(info.Lanes)))
	}
	for _, param := range info.Params {
		text += " " + w.code(param)
	}
	shape, _, _ := strings.Cut(info.Name, ".")
	return fmt.Sprintf("(call $canonical_%s (%s))", shape, text)
}

// shuffle moves whole lanes of some width, as most shuffles do.
func (w *functionWriter) shuffle() string {
	const vectorBytes = 16
	size := pickFrom(w, 8, 4, 2, 1)
	text := "(i8x16.shuffle"
	for range vectorBytes / size {
		lane := w.number(2 * vectorBytes / size)
		for i := range size {
			text += fmt.Sprint(" ", lane*size+i)
		}
	}
	return fmt.Sprintf("%s %s %s)", text, w.code(wasm.V128), w.code(wasm.V128))
}
