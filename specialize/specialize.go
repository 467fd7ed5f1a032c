// Package specialize turns the interpreter in a WebAssembly module into compiled code.
//
// A guest leaves requests in its heap, each naming a function and the arguments that are
// known. [Module] fulfils them: it adds one specialized function for each, tells the guest
// where to find it, and removes the intrinsic imports.
package specialize

import (
	"context"
	"fmt"

	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/measured"
	"github.com/futamura/futamura/specialize/internal/schedule"
)

// Module specializes a module, given in binary or text form. In a component it specializes
// each core module that has requests, and keeps all other bytes.
//
// A request that cannot be fulfilled is left to the guest's interpreter and listed in the
// result. The same snapshot always gives the same bytes.
func Module(ctx context.Context, module []byte, opts Options) (*Result, error) {
	c := opts.config()
	r := &reporter{opts: &opts}
	if opts.Snapshot != nil {
		r.begin(stageSnapshot, 0)
	}
	build, err := schedule.Open(ctx, module, c)
	if err != nil {
		return nil, err
	}
	out := newOutput(build, &opts, c)
	if err := build.Compile(ctx, schedule.Listener{Started: r.started, Finished: r.finished}); err != nil {
		return nil, err
	}

	// The remarks come after all work, in the order of the requests, so that they are the same in every run.
	result := &Result{times: build.Spent}
	for _, u := range build.Units {
		remark(u, c)
		remarkTooLarge(u, c)
		result.addRequests(u)
	}
	if opts.Strict && len(result.fallbacks) > 0 {
		return nil, &StrictError{Fallbacks: result.fallbacks}
	}

	r.begin(stageWrite, 0)
	if err := build.Link(ctx); err != nil {
		return nil, err
	}
	for _, u := range build.Units {
		result.addFunctions(u)
	}
	remarkOnSize(result.stats, c)
	result.wasm, err = out.encode()
	if err != nil {
		return nil, err
	}
	if opts.Native {
		result.wasm, err = measured.Annotate(module, result.wasm, build.UnusedRecording(), c.Notify)
		if err != nil {
			return nil, err
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return result, nil
}

// reporter passes a build's progress and dumps to the caller's callbacks.
type reporter struct {
	opts     *Options
	progress Progress
}

func (r *reporter) begin(stage string, total int) {
	r.progress = Progress{Stage: stage, Total: total}
	r.report()
}

func (r *reporter) report() {
	if r.opts.Progress != nil {
		r.opts.Progress(r.progress)
	}
}

func (r *reporter) started(u *schedule.Unit) {
	if len(u.JobOf) > 0 {
		r.begin(stageSpecialize, len(u.JobOf))
	}
}

func (r *reporter) finished(u *schedule.Unit, j *compile.Job, dumps []schedule.Dump) error {
	// A job that is compiled again finishes twice, which must not take the count past its end.
	r.progress.Done = min(r.progress.Done+j.Requests, r.progress.Total)
	r.report()
	for _, dump := range dumps {
		name := fmt.Sprint("request-", u.FirstRequest+j.First)
		if dump.Stage != config.Final {
			name += fmt.Sprintf(".%02d-%s", dump.Step, dump.Stage)
		}
		if err := r.opts.DumpIR(name, dump.Text); err != nil {
			return err
		}
	}
	return nil
}

// remark tells the caller why no call was guarded, and what the guest gave to the print intrinsic.
func remark(u *schedule.Unit, c *config.Config) {
	if u.Guidance.TableMayChange {
		// The flag is the linker's, not one of futamura's.
		c.Notify("indirect calls are left as they are, because table 0 is exported, imported or written to; " +
			"link without --export-table to have them inlined")
	}
	for _, j := range u.Jobs {
		for _, call := range j.Prints {
			message := "print"
			if call.HasMessage {
				message = u.Heap.Text(call.Message)
			}
			c.Notify(fmt.Sprintf("request %d, line %s: %s: %s", u.FirstRequest+j.First, call.Line, message, call.Value))
		}
	}
}
