package snapshot

import (
	"bytes"
	"iter"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// instructions yields every use of some operators in a valid module's code.
func instructions(m *wasm.Module, ops ...wasm.Op) iter.Seq[*wasm.Instr] {
	return func(yield func(*wasm.Instr) bool) {
		var in wasm.Instr
		for _, function := range m.Funcs {
			if !slices.ContainsFunc(ops, func(op wasm.Op) bool { return mayContain(function.Body, op) }) {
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

// mayContain looks for an operator's bytes, which is far quicker than decoding.
func mayContain(body []byte, op wasm.Op) bool {
	info := op.Info()
	if info.Prefix == 0 {
		return bytes.IndexByte(body, byte(info.Code)) >= 0
	}
	// The number after a prefix is LEB128, and may be padded.
	low := byte(info.Code & 0x7f)
	return bytes.Contains(body, []byte{info.Prefix, low}) || bytes.Contains(body, []byte{info.Prefix, low | 0x80})
}
