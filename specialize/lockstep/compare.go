package lockstep

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
)

// chunkSize is how much memory is compared at once, before looking at single bytes.
const chunkSize = 1024

type difference struct{ what, reference, specialized string }

// mismatch is a difference, and when it was seen.
type mismatch struct {
	difference
	// agreed is the event count at the last checkpoint that matched, and events is the reference's at the mismatch.
	agreed, events uint64
	request        int
	call           uint64
}

// compare returns the first difference between two stops, or nil.
func (h *harness) compare(want, got stop) *difference {
	found := h.compareSides(want, got)
	if found == nil && want.call != nil {
		return nil
	}
	return cmp.Or(h.checkConstants(want.state), found)
}

func (h *harness) compareSides(want, got stop) *difference {
	if reference, specialized := h.describe(want), h.describe(got); reference != specialized {
		return &difference{"what happens next", reference, specialized}
	}
	if want.call != nil {
		for i, typ := range want.call.Type.Params {
			if a, b := want.call.args[i], got.call.args[i]; a != b {
				return &difference{fmt.Sprintf("argument %d of the call to %v", i, want.call.Import), formatValue(typ, a, 0), formatValue(typ, b, 0)}
			}
		}
	}
	if want.u64(hashAt) != got.u64(hashAt) {
		return cmp.Or(h.compareEvent(want, got), &difference{"the history of calls and results",
			fmt.Sprintf("hash %#x", want.u64(hashAt)), fmt.Sprintf("hash %#x", got.u64(hashAt))})
	}
	if want.call != nil {
		return nil
	}
	if found := h.compareGlobals(want.state, got.state); found != nil {
		return found
	}
	return compareMemories(want.state, got.state)
}

func (h *harness) describe(at stop) string {
	switch {
	case at.ending != "":
		return at.ending
	case at.call != nil:
		return fmt.Sprintf("called %v", at.call.Import)
	case at.u32(eventKindAt) == eventThrow:
		return fmt.Sprintf("threw from the function of request %d", at.u32(eventRequestAt))
	case at.u32(eventKindAt) == eventCall:
		return fmt.Sprintf("called the function of request %d", at.u32(eventRequestAt))
	}
	return fmt.Sprintf("returned from the function of request %d", at.u32(eventRequestAt))
}

// compareEvent looks at the values of the latest event, if both sides had the same one.
func (h *harness) compareEvent(want, got stop) *difference {
	request := want.u32(eventRequestAt)
	if want.u64(eventsAt) == 0 || request != got.u32(eventRequestAt) || want.u32(eventKindAt) != got.u32(eventKindAt) ||
		want.u32(eventKindAt) == eventThrow {
		return nil
	}
	signature := h.batch.Module.FuncType(h.batch.JobOf[request].Request.Func())
	types, what := signature.Results, "result %d of request %d"
	if want.u32(eventKindAt) == eventCall {
		types, what = signature.Params, "argument %d of a call to request %d"
	}
	for i, typ := range types {
		if found := compareValue(want.state, got.state, typ, valuesAt+valueSize*i); found != nil {
			found.what = fmt.Sprintf(what, i, request)
			return found
		}
	}
	return nil
}

func compareValue(want, got state, typ wasm.ValType, at int) *difference {
	if want.u64(at) == got.u64(at) && (typ != wasm.V128 || want.u64(at+8) == got.u64(at+8)) {
		return nil
	}
	return &difference{"", formatValue(typ, want.u64(at), want.u64(at+8)), formatValue(typ, got.u64(at), got.u64(at+8))}
}

func (h *harness) compareGlobals(want, got state) *difference {
	for i, global := range h.globals {
		if found := compareValue(want, got, global.Type, h.layout.globals+valueSize*i); found != nil {
			found.what = fmt.Sprintf("global %d", i)
			return found
		}
	}
	return nil
}

func compareMemories(want, got state) *difference {
	for index, reference := range want.memories {
		specialized := got.memories[index]
		if len(reference) != len(specialized) {
			return &difference{fmt.Sprintf("the size of memory %d", index), fmt.Sprint(len(reference), " bytes"), fmt.Sprint(len(specialized), " bytes")}
		}
		for start := 0; start < len(reference); start += chunkSize {
			if bytes.Equal(reference[start:start+chunkSize], specialized[start:start+chunkSize]) {
				continue
			}
			for at := start; at < start+chunkSize; at++ {
				if reference[at] != specialized[at] && (index != 0 || !want.mayDiffer(at)) {
					return bytesDiffer(fmt.Sprintf("memory %d", index), at, reference[at:], specialized[at:])
				}
			}
		}
	}
	return nil
}

func bytesDiffer(where string, address int, reference, specialized []byte) *difference {
	shown := min(8, len(reference))
	return &difference{fmt.Sprintf("%s at %#x", where, address), fmt.Sprintf("% x", reference[:shown]), fmt.Sprintf("% x", specialized[:shown])}
}

func formatValue(typ wasm.ValType, low, high uint64) string {
	switch {
	case typ == wasm.V128:
		return fmt.Sprintf("0x%016x%016x", high, low)
	case typ.IsRef() && low != 0:
		return "null"
	case typ.IsRef():
		return "a reference"
	case typ == wasm.F32 || typ == wasm.F64:
		return fmt.Sprintf("%s (%#x)", wasm.FormatNumber(typ, low), low)
	}
	return wasm.FormatNumber(typ, low)
}
