package link

// The standard section of branch hints tells an engine which branches are seldom taken. V8 then keeps its spills out of
// the other paths. A hint is an offset into a body, which any later edit would make false. So the back end marks such a
// branch with a [wasm.UnlikelyHint], and the marks become the section only when the module is encoded.

import (
	"github.com/futamura/futamura/internal/branches"
	"github.com/futamura/futamura/internal/wasm"
)

const (
	// The section must come before the code, so it follows the last of the known sections that do.
	dataCountSectionID = 12
	// A hint is one byte, which is zero if the condition is unlikely to hold.
	hintBytes, unlikely = 1, 0
)

// FinishWithHints is [wasm.Module.Finish] for a module whose first so many defined functions may have marks.
// It takes those out, and writes the section unless that would take more than some bytes.
func FinishWithHints(m *wasm.Module, functions, room int) (binary []byte, dropped []string) {
	var entries []byte
	var hinted uint32
	first := wasm.FirstDefined(m)
	for function := first; function < first+uint32(functions); function++ {
		body, offsets := withoutMarks(m.Funcs[function].Body)
		if offsets == nil {
			continue
		}
		wasm.PatchBody(&m.Funcs[function], body)
		hinted++
		entries = wasm.AppendU32(entries, function)
		entries = wasm.AppendU32(entries, uint32(len(offsets)))
		for _, offset := range offsets {
			entries = append(wasm.AppendU32(entries, offset), hintBytes, unlikely)
		}
	}

	// Finishing drops any hints that the input had, so ours go in after that.
	binary, dropped = m.Finish()
	if hinted == 0 || len(entries) > room {
		return binary, dropped
	}
	contents := append(wasm.AppendU32(nil, hinted), entries...)
	m.Customs = append(m.Customs, wasm.Custom{Name: branches.HintSection, Bytes: contents, After: dataCountSectionID})
	return m.Encode(), dropped
}

// withoutMarks also returns the offset of each branch that had one. Those count from the declaration of the locals.
func withoutMarks(body []byte) (kept []byte, offsets []uint32) {
	reader := wasm.NewCodeReader(body)
	reader.Locals()
	copied := 0
	previous := wasm.Invalid
	var in wasm.Instr
	for at := reader.Offset(); reader.Next(&in); at = reader.Offset() {
		// The mark is one byte long.
		if previous == wasm.UnlikelyHint && (in.Op == wasm.If || in.Op == wasm.BrIf) {
			kept = append(kept, body[copied:at-1]...)
			copied = at
			offsets = append(offsets, uint32(len(kept)))
		}
		previous = in.Op
	}
	return append(kept, body[copied:]...), offsets
}
