package lockstep

import (
	"bytes"
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
)

const (
	// chunkSize is how much memory is compared at once, before looking at single bytes. It divides a page.
	chunkSize = 1024
	// shownBytes is how much of each side a difference in memory shows.
	shownBytes = 8
)

// difference names something that differs, and gives its value on each side.
type difference struct{ what, reference, specialized string }

// mismatch is a difference, and when it was seen.
type mismatch struct {
	difference
	// agreed is the count of events at the last checkpoint that matched, and events the reference's at the mismatch.
	agreed, events uint64
	// request and call identify the activation that was running, or had last run.
	request int
	call    uint64
}

// compare returns the first difference between the reference's stop and the specialized side's, or nil.
func (h *harness) compare(want, got stop) *difference {
	found := h.compareSides(want, got)
	// Host calls are frequent, so one that matches is spared the search for a broken promise.
	if found == nil && want.call != nil {
		return nil
	}
	// A write to constant memory is the likely cause of any other difference, so it is reported first.
	if broken := h.checkConstants(want.state); broken != nil {
		return broken
	}
	return found
}

func (h *harness) compareSides(want, got stop) *difference {
	// This comes first, because a side that is stuck has no state to read.
	reference := describeStop(want)
	specialized := describeStop(got)
	if reference != specialized {
		return &difference{what: "what happens next", reference: reference, specialized: specialized}
	}
	if want.call != nil {
		if found := compareArguments(want.call, got.call); found != nil {
			return found
		}
	}
	if found := h.compareHistory(want, got); found != nil {
		return found
	}

	// At a host call, only the memory that the host reads is compared, once it is known which that is.
	// Tuned code defers no store, so all of its state must be right then too.
	if want.call != nil && h.tuned == nil {
		return nil
	}
	if found := h.compareGlobals(want.state, got.state); found != nil {
		return found
	}
	return compareMemories(want.state, got.state)
}

func describeStop(at stop) string {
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

func compareArguments(want, got *hostCall) *difference {
	for i, typ := range want.Type.Params {
		if want.args[i] != got.args[i] {
			return &difference{
				what:        fmt.Sprintf("argument %d of the call to %v", i, want.Import),
				reference:   formatValue(typ, want.args[i], 0),
				specialized: formatValue(typ, got.args[i], 0),
			}
		}
	}
	return nil
}

// compareHistory compares all events so far, by their hash.
func (h *harness) compareHistory(want, got stop) *difference {
	if want.u64(hashAt) == got.u64(hashAt) {
		return nil
	}
	// Once the run has been narrowed to one event, the latest event is the one that differs.
	if found := h.compareLatestEvent(want, got); found != nil {
		return found
	}
	return &difference{
		what:        "the history of calls and results",
		reference:   fmt.Sprintf("hash %#x", want.u64(hashAt)),
		specialized: fmt.Sprintf("hash %#x", got.u64(hashAt)),
	}
}

// compareLatestEvent compares the values of the latest event, if both sides had the same one.
func (h *harness) compareLatestEvent(want, got stop) *difference {
	request := want.u32(eventRequestAt)
	kind := want.u32(eventKindAt)
	isSameEvent := request == got.u32(eventRequestAt) && kind == got.u32(eventKindAt)
	hasValues := want.u64(eventsAt) > 0 && kind != eventThrow
	if !isSameEvent || !hasValues {
		return nil
	}
	signature := h.batch.Module.FuncType(h.batch.JobOf[request].Request.Func())
	types := signature.Results
	what := "result %d of request %d"
	if kind == eventCall {
		types = signature.Params
		what = "argument %d of a call to request %d"
	}
	for i, typ := range types {
		if found := compareValue(want.state, got.state, typ, valuesAt+valueSize*i); found != nil {
			found.what = fmt.Sprintf(what, i, request)
			return found
		}
	}
	return nil
}

// compareValue compares a value in the control memory. The caller says what it is.
func compareValue(want, got state, typ wasm.ValType, at int) *difference {
	// Only a vector has a second word. For other types that place holds whatever was there before.
	high := at + wordSize
	lowDiffers := want.u64(at) != got.u64(at)
	highDiffers := typ == wasm.V128 && want.u64(high) != got.u64(high)
	if !lowDiffers && !highDiffers {
		return nil
	}
	return &difference{
		reference:   formatValue(typ, want.u64(at), want.u64(high)),
		specialized: formatValue(typ, got.u64(at), got.u64(high)),
	}
}

func (h *harness) compareGlobals(want, got state) *difference {
	for i, global := range h.globals {
		if h.isHandover(i) {
			continue
		}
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
			return &difference{
				what:        fmt.Sprintf("the size of memory %d", index),
				reference:   fmt.Sprint(len(reference), " bytes"),
				specialized: fmt.Sprint(len(specialized), " bytes"),
			}
		}
		for start := 0; start < len(reference); start += chunkSize {
			end := start + chunkSize
			if bytes.Equal(reference[start:end], specialized[start:end]) {
				continue
			}
			for at := start; at < end; at++ {
				// Frames and deferred stores exist only in memory 0.
				if reference[at] == specialized[at] || index == 0 && want.mayDiffer(at) {
					continue
				}
				return bytesDiffer(fmt.Sprintf("memory %d", index), at, reference[at:], specialized[at:])
			}
		}
	}
	return nil
}

// bytesDiffer describes two runs of bytes that start with their first difference.
func bytesDiffer(where string, address int, reference, specialized []byte) *difference {
	shown := min(shownBytes, len(reference))
	return &difference{
		what:        fmt.Sprintf("%s at %#x", where, address),
		reference:   fmt.Sprintf("% x", reference[:shown]),
		specialized: fmt.Sprintf("% x", specialized[:shown]),
	}
}

// formatValue shows a value as [code.eachWord] has saved it.
func formatValue(typ wasm.ValType, low, high uint64) string {
	switch {
	case typ == wasm.V128:
		return fmt.Sprintf("0x%016x%016x", high, low)
	// A reference cannot be stored in memory, so what was saved is the result of ref.is_null.
	case typ.IsRef() && low != 0:
		return "null"
	case typ.IsRef():
		return "a reference"
	case typ == wasm.F32 || typ == wasm.F64:
		// The bits tell apart the NaNs, which all print alike.
		return fmt.Sprintf("%s (%#x)", wasm.FormatNumber(typ, low), low)
	}
	return wasm.FormatNumber(typ, low)
}
