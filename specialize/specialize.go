// Package specialize turns the interpreter in a WebAssembly module into compiled code.
//
// A guest leaves requests in its heap, each naming a function and the arguments that are
// known. [Module] fulfils them: it adds one specialized function for each, tells the guest
// where to find it, and removes the intrinsic imports.
package specialize

import (
	"context"
	"fmt"
	"strings"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
)

// Module specializes a module, given in binary or text form.
//
// A request that cannot be fulfilled is left to the guest's interpreter and listed in the
// result. The same snapshot always gives the same bytes.
func Module(ctx context.Context, module []byte, opts Options) (*Result, error) {
	opts = opts.withDefaults()
	m, err := load(ctx, module, opts)
	if err != nil {
		return nil, err
	}
	heap, err := snapshot.OpenHeap(ctx, m)
	if err != nil {
		return nil, err
	}
	b := newBatch(m, heap, opts)
	if err := b.run(ctx); err != nil {
		return nil, err
	}
	result := b.summarize()
	if opts.Strict && len(result.fallbacks) > 0 {
		return nil, &StrictError{Fallbacks: result.fallbacks}
	}

	opts.Progress(Progress{Stage: stageWrite})
	if err := b.install(); err != nil {
		return nil, err
	}
	if err := removeIntrinsics(m, len(b.functions) > 0, opts); err != nil {
		return nil, err
	}
	result.wasm = m.Encode()
	return result, ctx.Err()
}

func load(ctx context.Context, module []byte, opts Options) (*wasm.Module, error) {
	if opts.Snapshot == nil {
		return engine.Load(module)
	}
	opts.Progress(Progress{Stage: stageSnapshot})
	snapshotOptions := *opts.Snapshot
	if snapshotOptions.Notice == nil {
		snapshotOptions.Notice = opts.Notice
	}
	taken, err := snapshot.Take(ctx, module, snapshotOptions)
	if err != nil {
		return nil, err
	}
	return wasm.Decode(taken)
}

func removeIntrinsics(m *wasm.Module, addedCode bool, opts Options) error {
	changed, err := link.StripIntrinsics(m)
	if err != nil || !changed && !addedCode {
		return err
	}
	if dropped := m.DropCodeOffsetSections(); len(dropped) > 0 {
		opts.Notice(fmt.Sprintf("dropped sections whose code offsets no longer hold: %s", strings.Join(dropped, ", ")))
	}
	return nil
}
