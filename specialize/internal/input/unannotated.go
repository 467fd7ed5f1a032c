package input

// An input that makes no requests has its interpreters found by their shape, and compiled by a recording.
// The commands tune and verify both choose that way by the test in this file.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/reopen"
)

// TunedSection is the name of the empty custom section that marks a module which was compiled by a recording.
const TunedSection = "futamura.tuned"

// These are the errors for an input that futamura has changed in a way that cannot be taken back.
var (
	ErrInstrumented = errors.New("it is instrumented already; start from the original")
	ErrTuned        = errors.New("it was tuned already; start from the original")
)

// Finished is an input to tune.
type Finished struct {
	// Reopened has its requests pending. If IsUnannotated is set it has none, and is the input itself.
	reopen.Reopened
	IsUnannotated bool
}

// OpenFinished takes a binary module or component back to its snapshot, if it has requests that can be recovered.
func OpenFinished(ctx context.Context, binary []byte, notice func(string)) (Finished, error) {
	modules, err := split(binary)
	if err != nil {
		return Finished{}, err
	}
	for _, module := range modules {
		switch {
		case hasSection(module, countlog.Section) || wasm.HasExport(module, profile.AddressExport):
			return Finished{}, ErrInstrumented
		case hasSection(module, TunedSection):
			return Finished{}, ErrTuned
		}
	}

	reopened, err := reopen.Artifact(ctx, binary)
	if errors.Is(err, reopen.ErrChanged) {
		notice("warning: its requests cannot be recovered, so it is taken to have none: " + err.Error())
		return Finished{Reopened: reopen.Reopened{Binary: binary}, IsUnannotated: true}, nil
	}
	if err != nil || reopened.Modules > 0 {
		return Finished{Reopened: reopened}, err
	}
	for _, module := range modules {
		if isPending, err := hasRequests(ctx, module, notice); isPending || err != nil {
			return Finished{Reopened: reopened}, err
		}
	}
	return Finished{Reopened: reopened, IsUnannotated: true}, nil
}

// split returns the core modules of a component, or else the module itself once it has proved valid.
func split(binary []byte) ([][]byte, error) {
	if !wasm.IsComponent(binary) {
		_, err := engine.Load(binary)
		return [][]byte{binary}, err
	}
	component, err := wasm.DecodeComponent(binary)
	return component.Modules, err
}

// CoreModules yields the valid core modules of an input, each with its position in a component.
// It passes over one that uses a proposal which futamura does not know.
func CoreModules(binary []byte) iter.Seq2[int, *wasm.Module] {
	return func(yield func(int, *wasm.Module) bool) {
		modules, _ := split(binary)
		for place, module := range modules {
			if m, err := engine.Load(module); err == nil && !yield(place, m) {
				return
			}
		}
	}
}

// HasRequests reports whether a valid core module has any that are pending.
func HasRequests(ctx context.Context, m *wasm.Module) bool {
	heap, err := snapshot.OpenHeap(ctx, m)
	return err == nil && len(heap.Requests()) > 0
}

func hasRequests(ctx context.Context, module []byte, notice func(string)) (bool, error) {
	if !snapshot.MayHaveRequests(module) {
		return false, nil
	}
	m, err := engine.Load(module)
	if err != nil {
		return false, err
	}
	heap, err := snapshot.OpenHeap(ctx, m)
	if err != nil {
		return false, err
	}
	// A module that has been through a build has lost these imports.
	if len(heap.Requests()) == 0 && slices.ContainsFunc(m.Imports, isIntrinsic) {
		notice(fmt.Sprintf("warning: it has annotations but no pending requests; "+
			"if it makes those while it initializes, specialize it with %s first", option.Snapshot))
	}
	return len(heap.Requests()) > 0, nil
}

func isIntrinsic(imp wasm.Import) bool { return intrinsics.IsImportModule(imp.Module) }

// hasSection is false of a module that cannot be decoded, since futamura has not written that.
func hasSection(module []byte, name string) bool {
	if !bytes.Contains(module, []byte(name)) {
		return false
	}
	m, err := wasm.Decode(module)
	return err == nil && slices.ContainsFunc(m.Customs, func(custom wasm.Custom) bool { return custom.Name == name })
}
