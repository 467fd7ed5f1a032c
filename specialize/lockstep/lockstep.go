// Package lockstep checks that a specialized program behaves like its interpreter.
//
// Two instances run side by side from one snapshot. In the reference, each request is answered by
// its own generic function with the intrinsics given their plain meaning: that code is copied byte
// for byte, and never lifted, specialized or optimized. In the other, the specialized code answers.
//
// Every entry to and return from a request's function is an event, whose values are folded into a
// hash. At checkpoints and host calls both sides stop and are compared. After a mismatch the run
// is repeated with ever closer checkpoints, until it is down to one event.
//
// # What is checked
//
// [Verify] compiles the requests itself, as [specialize.Module] does with the same options, and links
// them into a harness in place of the module that is shipped. Apart from the indices of the functions
// that it calls, each body has the shipped bytes, unless [Report.Adjusted] counts it. The final
// linking is not checked, and neither are the effects of the options Native and LowerExceptions.
//
// # Modules without requests
//
// Given such a module and a profile that has its recording, [Verify] tunes it, and runs the result beside the
// original. Their globals and memories are compared at every host call, and at the end.
package lockstep

import (
	"context"
	"fmt"
	"time"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/install"
	"github.com/futamura/futamura/specialize/internal/schedule"
)

// DefaultInterval is how many events pass between comparisons of globals and memory.
const DefaultInterval = 1_000_000

// Options adjust [Verify]. The zero value runs an existing snapshot's _start with WASI.
type Options struct {
	// These are as for [specialize.Module].
	Snapshot     *snapshot.Options
	Workers      int
	Limits       specialize.Limits
	Passes       specialize.Passes
	Profile      []byte
	SizeBudget   int
	OnlyRequests bool
	// TrustCode is as for tuning, and matters only for a module without requests. A run that breaks that trust,
	// in a way that changes what the guest does, diverges.
	TrustCode bool

	// Invoke is the export to call in place of _start.
	Invoke string
	// Args are the guest's arguments, its own name first. If the export has parameters,
	// the others are also their values.
	Args []string
	// Dirs are the directories that the guest may use, each under the name given.
	Dirs []string
	// Mounts are more directories, each under a name of your choice.
	Mounts []snapshot.Mount
	// Stdin, Stdout and Stderr name files for the guest to use in place of this process's streams.
	Stdin, Stdout, Stderr string
	// Host, if set, is offered each call of an import before WASI is.
	Host Host
	// StubImports answers an import that nothing provides with zeros. Otherwise a call of one is an error.
	StubImports bool

	// Interval is the number of events between comparisons of globals and memory.
	Interval int
	// Notice is told of each phase, of anything that the snapshot loses, and of warnings as for [specialize.Module].
	Notice func(string)
	// Diverged, if set, is told of a divergence as soon as its call is known, and before the search for its Pass, which
	// may take long. It is not called for a module without requests, where no search follows.
	Diverged func(Divergence)

	// Tests set these: hooks and damage to inject faults, and patience to replace defaultPatience.
	damage   func(tuned *wasm.Module)
	hooks    config.Hooks
	patience time.Duration
}

// Report is the result of a verification. Its strings may quote text from the guest.
type Report struct {
	// IsUnannotated says that the module has no requests, and was compared with what tuning makes of it.
	// Functions, Reached and Calls then count the functions that tuning added or changed.
	IsUnannotated bool
	// Requests is how many the module has, and Specialized is how many of them were fulfilled.
	Requests, Specialized int
	// Functions is how many distinct functions fulfil them, and Reached is how many of those ran.
	Functions, Reached int
	// Adjusted is how many of the functions were not checked as the bytes that are shipped.
	//
	// Memory can be compared only if each shadow-stack frame is at the same address on both sides. Where a
	// function inlines another whose frame was optimized away, the checked copy reserves that frame
	// again. The same calls are inlined in both, but the later passes may treat them differently.
	Adjusted int
	// Calls counts calls of specialized functions, HostCalls those of imports, and Checkpoints
	// the comparisons of globals and memory.
	Calls, HostCalls, Checkpoints int64
	// RunTime is how long the two sides ran, without compiling them or narrowing a divergence.
	RunTime time.Duration
	// Ending says how the compared part of the run ended, if there was no divergence.
	Ending string
	// Divergence is the first difference, or nil.
	Divergence *Divergence
}

// Passed reports whether the run reached specialized code and found no divergence.
func (r *Report) Passed() bool { return r.Divergence == nil && r.Reached > 0 }

// Divergence is a difference between the reference and the specialized program.
type Divergence struct {
	// Request is the position in the guest's list of the request whose code was running, or
	// had last run. It is -1 if none had. Function names its generic function.
	Request  int
	Function string
	// Name is what the guest calls that request, if anything.
	Name string
	// Call is the number of that call among all specialized calls, from 1.
	Call int64
	// What differs, and its value on each side.
	What, Reference, Specialized string
	// Pass is a stage of the compiler before which the request is right, and after which it is wrong: "projection",
	// the name of a pass, or "back end". It is empty if the request alone does not go wrong.
	Pass string
}

// Verify specializes a module, given in binary or text form, and runs it against the reference.
// A divergence is part of the report, not an error. If the search for its pass fails or is cancelled, the report is
// returned together with that error.
func Verify(ctx context.Context, module []byte, opts Options) (*Report, error) {
	if recording, _ := profile.DecodeRecording(opts.Profile); len(recording) > 0 && opts.Snapshot == nil {
		original, err := openUnannotated(ctx, module, opts)
		if err != nil {
			return nil, err
		}
		if original != nil {
			return verifyTuned(ctx, original, opts)
		}
	}
	build, err := schedule.OpenModule(ctx, module, opts.config())
	if err != nil {
		return nil, err
	}
	// A wrong entry point is reported before the long work of compiling.
	batch := build.Units[0].Batch
	entry, err := opts.findEntry(batch.Module)
	if err != nil {
		return nil, err
	}
	if err := build.Compile(ctx, schedule.Listener{}); err != nil {
		return nil, err
	}
	return verifyBatch(ctx, batch, opts, entry)
}

func verifyBatch(ctx context.Context, batch *compile.Batch, opts Options, entry engine.Entry) (*Report, error) {
	v := &verifier{batch: batch, opts: opts, entry: entry, host: &recorder{opts: opts, module: batch.Module}}
	defer v.host.close()
	return v.verify(ctx)
}

func (o *Options) findEntry(m *wasm.Module) (engine.Entry, error) {
	argsAfterName := o.Args[min(1, len(o.Args)):]
	return engine.FindEntry(m, o.Invoke, argsAfterName)
}

func (o *Options) config() *config.Config {
	return &config.Config{
		Shared: config.Shared{
			Snapshot: o.Snapshot,
			Workers:  o.Workers,
			Limits:   config.Limits(o.Limits),
			Passes:   config.Passes(o.Passes),
		},
		Notice:        o.Notice,
		Profile:       o.Profile,
		SizeBudget:    o.SizeBudget,
		OnlyRequests:  o.OnlyRequests,
		RestoreFrames: true,
		Reopens:       true,
		Hooks:         o.hooks,
	}
}

// verifier is what all runs of one verification share.
type verifier struct {
	// batch has been compiled but not linked. Each harness starts from a copy of its module.
	// It is nil for a module without requests.
	batch *compile.Batch
	opts  Options
	entry engine.Entry
	host  *recorder
}

func (v *verifier) notify(text string) { v.opts.config().Notify(text) }

func (v *verifier) verify(ctx context.Context) (*Report, error) {
	sharing := install.Share(v.batch)
	report := v.describeBuild(sharing)
	if report.Adjusted > 0 {
		v.notify(fmt.Sprintf("%d of the %d specialized functions are not checked as the bytes that are shipped: "+
			"to be compared, they reserve the frames that inlining removed", report.Adjusted, report.Functions))
	}

	v.notify("compiling the reference and the specialized program")
	h, err := newHarness(ctx, v)
	if err != nil {
		return nil, err
	}

	result, err := h.runLive(ctx, report)
	if err != nil {
		return nil, err
	}
	report.Reached = v.countReached(sharing, result)
	if result.mismatch == nil {
		return report, nil
	}

	first := result.mismatch
	v.notify(fmt.Sprintf("the two differ: %s (reference: %s; specialized: %s); replaying to find where that begins",
		first.what, first.reference, first.specialized))
	return report, h.explain(ctx, first, report)
}

// runLive makes the one run that has real host calls, and puts its totals in the report.
func (h *harness) runLive(ctx context.Context, report *Report) (runResult, error) {
	h.notify("running both")
	plan := runPlan{step: DefaultInterval, live: true}
	if h.opts.Interval > 0 {
		plan.step = uint64(h.opts.Interval)
	}
	start := time.Now()
	result, err := h.run(ctx, plan)
	report.RunTime = time.Since(start)
	report.Calls = int64(result.calls)
	report.HostCalls = result.hostCalls
	report.Checkpoints = result.checkpoints
	if result.mismatch == nil {
		report.Ending = "both " + result.ending
	}
	return result, err
}

// describeBuild returns the part of the report that does not depend on the run.
func (v *verifier) describeBuild(sharing install.Sharing) *Report {
	report := &Report{Requests: len(v.batch.JobOf), Functions: len(sharing.Owners)}
	for _, j := range v.batch.JobOf {
		if j.Err == nil {
			report.Specialized++
		}
	}
	for _, j := range sharing.Owners {
		if j.RestoredFrames {
			report.Adjusted++
		}
	}
	return report
}

// countReached counts the distinct functions that a run has called.
func (v *verifier) countReached(sharing install.Sharing, result runResult) int {
	reached := map[int]bool{}
	for request, j := range v.batch.JobOf {
		if result.reached[request] {
			reached[sharing.FunctionOf[j]] = true
		}
	}
	return len(reached)
}
