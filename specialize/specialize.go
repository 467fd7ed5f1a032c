// Package specialize turns the interpreter in a WebAssembly module into compiled code.
//
// A guest leaves requests in its heap, each naming a function and the arguments that are
// known. [Module] fulfils them: it adds one specialized function for each, tells the guest
// where to find it, and removes the intrinsic imports.
package specialize

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/batch"
)

// Module specializes a module, given in binary or text form. In a component it specializes
// each core module that has requests, and keeps all other bytes.
//
// A request that cannot be fulfilled is left to the guest's interpreter and listed in the
// result. The same snapshot always gives the same bytes.
func Module(ctx context.Context, module []byte, opts Options) (*Result, error) {
	opts = opts.withDefaults()
	if opts.Snapshot != nil {
		opts.Progress(Progress{Stage: stageSnapshot})
	}
	in, err := batch.OpenInput(ctx, module, opts.config())
	if err != nil {
		return nil, err
	}
	result := &Result{times: map[string]time.Duration{}}
	for _, b := range in.Batches {
		if err := compile(ctx, b, opts); err != nil {
			return nil, err
		}
		result.account(b)
	}
	if opts.Strict && len(result.fallbacks) > 0 {
		return nil, &StrictError{Fallbacks: result.fallbacks}
	}

	opts.Progress(Progress{Stage: stageWrite})
	for _, b := range in.Batches {
		if result.wasm, err = finish(b, result, opts.LowerExceptions && in.Component == nil, opts.Notice); err != nil {
			return nil, err
		} else if in.Component != nil {
			in.Component.Modules[b.Place] = result.wasm
		}
	}
	if in.Component != nil {
		if opts.LowerExceptions {
			err = lowerComponent(in.Component, opts.Notice)
		}
		result.wasm = in.Component.Encode()
	}
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	return result, nil
}

// finish returns a batch's module as it is to be written.
func finish(b *batch.Batch, result *Result, lower bool, notice func(string)) ([]byte, error) {
	functions := len(b.Module.Funcs)
	if err := install(b, result); err != nil {
		return nil, err
	}
	added, lowered := len(b.Module.Funcs) > functions, false
	stripped, err := link.StripIntrinsics(b.Module)
	if err == nil && lower {
		lowered, err = lowerExceptions(b.Module, notice)
	}
	if err != nil {
		return nil, err
	}
	if added || stripped || lowered {
		dropStaleSections(b.Module, notice)
	}
	return b.Module.Encode(), nil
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
			name := fmt.Sprint("request-", b.FirstRequest+j.First)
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
			opts.Notice(fmt.Sprintf("request %d, line %s: %s: %s", b.FirstRequest+j.First, call.Line, message, call.Value))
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
	attacher, described := link.NewAttacher(b.Module), len(result.functions)
	for _, j := range distinct {
		j.Body = attacher.Link(j.Code)
		name := result.addFunction(b, j)
		functions = append(functions, link.Function{Type: b.Module.Funcs[j.Request.Func()].Type, Body: j.Body, Name: name})
	}
	b.Module.NameLastFunctions(attacher.Names)
	result.stats.Outlined, result.stats.CodeBytes = result.stats.Outlined+len(attacher.Names), result.stats.CodeBytes+attacher.Bytes
	firstSlot, err := link.AddFunctions(b.Module, functions)
	if err != nil {
		return err
	}
	for i, j := range b.JobOf {
		if j.Err == nil {
			b.Heap.Answer(i, firstSlot+uint32(functionOf[j]))
			result.functions[described+functionOf[j]].Requests++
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
