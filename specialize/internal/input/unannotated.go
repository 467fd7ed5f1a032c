package input

// An input that makes no requests has its interpreters found by their shape, and compiled by a recording.
// The commands tune, inspect and verify all choose that way by the test in this file.

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/reopen"
)

// TunedSection is the name of the empty custom section that marks a module which was compiled by a recording.
const TunedSection = "futamura.tuned"

// These are the errors for an input that has no requests, and cannot be recorded either.
var (
	ErrInstrumented = errors.New("it is instrumented already; start from the original")
	ErrTuned        = errors.New("it was tuned already; start from the original")
)

// IsUnannotated reports whether a binary module or component has neither pending requests nor the section from which
// those can be recovered.
func IsUnannotated(ctx context.Context, binary []byte) (bool, error) {
	modules := [][]byte{binary}
	if wasm.IsComponent(binary) {
		component, err := wasm.DecodeComponent(binary)
		if err != nil {
			return false, err
		}
		modules = component.Modules
	} else if _, err := engine.Load(binary); err != nil {
		return false, err
	}

	var refusal error
	for _, module := range modules {
		if isAnnotated, err := hasRequests(ctx, module); isAnnotated || err != nil {
			return false, err
		}
		switch {
		case hasSection(module, countlog.Section) || wasm.HasExport(module, profile.AddressExport):
			refusal = ErrInstrumented
		case hasSection(module, TunedSection):
			refusal = ErrTuned
		}
	}
	return refusal == nil, refusal
}

// hasRequests counts those that can be recovered too.
func hasRequests(ctx context.Context, module []byte) (bool, error) {
	if hasSection(module, reopen.SectionName) {
		return true, nil
	}
	if !snapshot.MayHaveRequests(module) {
		return false, nil
	}
	m, err := engine.Load(module)
	if err != nil {
		return false, err
	}
	heap, err := snapshot.OpenHeap(ctx, m)
	return err == nil && len(heap.Requests()) > 0, err
}

// hasSection is false of a module that cannot be decoded, since futamura has not written that.
func hasSection(module []byte, name string) bool {
	if !bytes.Contains(module, []byte(name)) {
		return false
	}
	m, err := wasm.Decode(module)
	return err == nil && slices.ContainsFunc(m.Customs, func(custom wasm.Custom) bool { return custom.Name == name })
}
