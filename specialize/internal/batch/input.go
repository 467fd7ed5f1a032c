package batch

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
)

// Input is a module with its batch, or a component with a batch for each core module that has requests.
type Input struct {
	Batches []*Batch
	// Component is nil if the input is a module.
	Component *wasm.Component
}

// OpenInput is Open for a module or a component.
func OpenInput(ctx context.Context, source []byte, config Config) (*Input, error) {
	if err := cmp.Or(limits.CheckModule(int64(len(source)), config.Limits.ModuleBytes), config.check()); err != nil {
		return nil, err
	}
	binary, err := engine.Binary(source)
	if err != nil {
		return nil, err
	}
	if !wasm.IsComponent(binary) {
		b, err := Open(ctx, binary, config)
		return &Input{Batches: []*Batch{b}}, err
	}
	if config.Snapshot != nil {
		if binary, err = takeSnapshot(ctx, binary, config); err != nil {
			return nil, err
		}
		config.Snapshot = nil
	}
	in := new(Input)
	if in.Component, err = wasm.DecodeComponent(binary); err != nil {
		return nil, err
	}
	requests, budget := 0, new(config.SizeBudget)
	for place, module := range in.Component.Modules {
		if !snapshot.MayHaveRequests(module) {
			continue
		}
		b, err := Open(ctx, module, config)
		if err == nil && len(b.Jobs) > 0 {
			b.budget, b.Place, b.FirstRequest, requests = budget, place, requests, requests+len(b.JobOf)
			in.Batches, err = append(in.Batches, b), cmp.Or(config.checkRequests(requests), in.checkImporters(b.Module, config.Instrument))
		}
		if err != nil {
			return nil, fmt.Errorf("core module %d: %w", place, err)
		}
	}
	return in, nil
}

// checkImporters looks for a module that would no longer accept m's table, or its memory, once that is larger.
func (in *Input) checkImporters(m *wasm.Module, memoryGrows bool) error {
	for place, binary := range in.Component.Modules {
		other, err := wasm.Decode(binary)
		if err != nil {
			continue // it uses a proposal that is not supported, and is left alone
		}
		for _, imp := range other.Imports {
			kind := ""
			if imp.Kind == wasm.KindTable && other.Tables[imp.Index].Limits.HasMax {
				kind = "table"
			} else if imp.Kind == wasm.KindMemory && other.Memories[imp.Index].Limits.HasMax && memoryGrows {
				kind = "memory"
			}
			if kind != "" && slices.Contains(m.Exports, wasm.Export{Name: imp.Name, Kind: imp.Kind}) {
				return fmt.Errorf("its %s must grow, but core module %d imports a %[1]s named %[3]q with a maximum size; link that module without one", kind, place, imp.Name)
			}
		}
	}
	return nil
}
