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

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/batch"
)

// Module specializes a module, given in binary or text form.
//
// A request that cannot be fulfilled is left to the guest's interpreter and listed in the
// result. The same snapshot always gives the same bytes.
func Module(ctx context.Context, module []byte, opts Options) (*Result, error) {
	opts = opts.withDefaults()
	if opts.Snapshot != nil {
		opts.Progress(Progress{Stage: stageSnapshot})
	}
	b, err := batch.Open(ctx, module, opts.config())
	if err != nil {
		return nil, err
	}
	if err := compile(ctx, b, opts); err != nil {
		return nil, err
	}
	result := &Result{}
	if result.account(b); opts.Strict && len(result.fallbacks) > 0 {
		return nil, &StrictError{Fallbacks: result.fallbacks}
	}

	opts.Progress(Progress{Stage: stageWrite})
	if err := install(b, result); err != nil {
		return nil, err
	}
	changed, err := link.StripIntrinsics(b.Module)
	if err != nil {
		return nil, err
	}
	if changed || len(result.functions) > 0 {
		dropStaleSections(b.Module, opts.Notice)
	}
	result.wasm = b.Module.Encode()
	return result, ctx.Err()
}

func compile(ctx context.Context, b *batch.Batch, opts Options) error {
	progress := Progress{Stage: stageSpecialize, Total: len(b.JobOf)}
	if progress.Total > 0 {
		opts.Progress(progress)
	}
	err := b.Run(ctx, func(j *batch.Job, dumps []batch.Dump) error {
		progress.Done += j.Requests
		opts.Progress(progress)
		for _, dump := range dumps {
			name := fmt.Sprint("request-", j.First)
			if dump.Stage != batch.Final {
				name += fmt.Sprintf(".%02d-%s", dump.Step, dump.Stage)
			}
			if err := opts.DumpIR(name, dump.Text); err != nil {
				return err
			}
		}
		return nil
	})
	for _, j := range b.Jobs {
		for _, call := range j.Prints {
			message := "print"
			if call.HasMessage {
				message = b.Heap.Text(call.Message)
			}
			opts.Notice(fmt.Sprintf("request %d, line %s: %s: %s", j.First, call.Line, message, call.Value))
		}
	}
	return err
}

// install adds the new functions to the module, and answers the guest.
func install(b *batch.Batch, result *Result) error {
	distinct, functionOf := b.Share()
	if len(distinct) == 0 {
		return b.Heap.Commit()
	}
	var functions []link.Function
	attacher := link.NewAttacher(b.Module)
	for _, j := range distinct {
		j.Body = attacher.Link(j.Code)
		name := result.addFunction(b, j)
		functions = append(functions, link.Function{Type: b.Module.Funcs[j.Request.Func()].Type, Body: j.Body, Name: name})
	}
	b.Module.NameLastFunctions(attacher.Names)
	result.stats.Outlined, result.stats.CodeBytes = len(attacher.Names), result.stats.CodeBytes+attacher.Bytes
	firstSlot, err := link.AddFunctions(b.Module, functions)
	if err != nil {
		return err
	}
	for i, j := range b.JobOf {
		if j.Err == nil {
			b.Heap.Answer(i, firstSlot+uint32(functionOf[j]))
			result.functions[functionOf[j]].Requests++
		}
		j.ReserveHeadroom(b.Module)
	}
	return b.Heap.Commit()
}

func dropStaleSections(m *wasm.Module, notice func(string)) {
	if dropped := m.DropCodeOffsetSections(); len(dropped) > 0 && notice != nil {
		notice(fmt.Sprintf("dropped sections whose code offsets no longer hold: %s", strings.Join(dropped, ", ")))
	}
}
