// Package tune makes a finished module or component faster, by a profile that it records on the user's own host.
//
// If the input is what [specialize.Module] wrote, or what a toolchain made of that, [Module] recovers the
// snapshot from it, builds that with counters, has the training run it, and builds it again by the counts.
// The result is what [specialize.Options.Profile] would have given in the first build.
//
// Any other input is taken to have no annotations. [Module] finds its interpreters, records the code that they run in
// the training, and compiles the hot part of that into it.
package tune

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/futamura/futamura/cache"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/specialize/internal/recorder"
	"github.com/futamura/futamura/ssa/opt"
)

// Options adjust [Module]. The zero value trains a core module by running its _start with WASI.
type Options struct {
	// Train lists the commands that train, as lines for the system's shell. In each, {} stands for the path
	// of the instrumented module, which is also in $FUTAMURA_MODULE, and {{}} stands for {}.
	// The guest's standard error must reach the command's own output, or the server's.
	Train []string
	// Serve, if set, is a command that is started before those and stopped after them.
	Serve string
	// Ready, if set, is a command that succeeds once the server is ready. By default, that is when it listens.
	Ready string
	// Timeout bounds each training run, and the wait for the server. The default is ten minutes.
	Timeout time.Duration
	// Name is the file name that the instrumented module gets, in a private folder. The default is "app.wasm".
	Name string
	// Stdout and Stderr receive what the commands print, without the counts. The default is this process's streams.
	Stdout, Stderr io.Writer

	// Run, if set, has the built-in engine train, before any commands do.
	// That also happens if there are no commands and no Profile.
	Run *Run
	// Profile, if set, is the contents of an earlier profile. The counts of any training are added to it.
	Profile []byte
	// Trained, if set, receives the whole profile as soon as there is one. An error from it ends the call.
	Trained func(profile []byte) error

	// TrustCode is for an input without requests. It takes it that a store or a call never changes code while that
	// runs, apart from the bytes that the training saw change, and so saves comparing the code again. If the guest
	// does change such code, the result may go on running the old. Package lockstep checks a run for that.
	TrustCode bool

	// These are as for [specialize.Module]. The first build's raised limits and disabled passes
	// still apply, and so does its size budget unless one is given here.
	Workers      int
	Limits       specialize.Limits
	Passes       specialize.Passes
	Cache        *cache.Cache
	SizeBudget   int
	Strict       bool
	OnlyRequests bool
	Notice       func(string)
	// Progress has the stages "instrument" and "train", and then those of [specialize.Module] or, for an input
	// without requests, "compile".
	Progress func(specialize.Progress)
}

// Run is a run of a core module on the built-in engine, with WASI preview 1 and this process's environment and streams.
type Run struct {
	// Invoke is the export to call in place of _start.
	Invoke string
	// Args are the guest's arguments, after its own name. If the export has parameters, they are also their values.
	Args []string
	// Mounts are the directories that the guest may use.
	Mounts []snapshot.Mount
	// StubImports answers with zeros the imports other than WASI's. Otherwise they trap.
	StubImports bool
}

const (
	stageInstrument = "instrument"
	stageTrain      = "train"
	stageCompile    = "compile"
)

// Module tunes a module, given in binary or text form, or a component. A snapshot whose requests are
// still pending is accepted too. Training that fails, times out or reaches no specialized code is an error.
// It is none if nothing would gain: the result is then the input, and [Result.IsChanged] says so.
//
// Every guess from the profile is checked at run time, so the result does what the input does. Only
// [Options.TrustCode] makes an exception.
func Module(ctx context.Context, module []byte, opts Options) (*Result, error) {
	if opts.Serve != "" && len(opts.Train) == 0 {
		return nil, fmt.Errorf("a server needs requests; name a command that sends them with %s", option.Train)
	}
	if opts.Ready != "" && opts.Serve == "" {
		return nil, fmt.Errorf("%s tests a server, and there is none; start one with %s", option.Ready, option.Serve)
	}
	t, err := open(ctx, module, opts)
	if err != nil {
		return nil, err
	}

	result := new(Result)
	counts, err := t.gather(ctx, &result.training)
	if err != nil {
		return nil, err
	}
	redact(counts.Recording)
	result.profile = counts.Encode()
	if opts.Trained != nil {
		if err := opts.Trained(result.profile); err != nil {
			return nil, err
		}
	}
	if t.isUnannotated {
		if err := t.compileRecording(ctx, counts.Recording, result); err != nil {
			return nil, err
		}
		return result, nil
	}

	guided := t.build
	guided.Profile = result.profile
	guided.Untunable = true
	result.Result, err = specialize.Module(ctx, t.snapshot, guided)
	if err != nil {
		return nil, err
	}
	return result, nil
}

// gather adds up the earlier profile and the training. The sum is empty only if the input has nothing to count.
func (t *tuner) gather(ctx context.Context, totals *Training) (profile.Counts, error) {
	counts := feedback.ReadCounts(t.opts.Profile, t.notify)
	if t.opts.Run == nil && len(t.opts.Train) == 0 && t.opts.Profile == nil {
		t.opts.Run = new(Run)
	}
	if t.opts.Run != nil || len(t.opts.Train) > 0 {
		trained, err := t.train(ctx, totals)
		if errors.Is(err, recorder.ErrNoInterpreter) {
			return counts, nil
		}
		return counts.Plus(trained), err
	}
	switch {
	case counts.IsEmpty():
		return counts, fmt.Errorf("the profile has no counts to tune by; record one with %s", option.Train)
	case t.isUnannotated && len(counts.Specialized) > 0 && !t.isRecordedIn(counts.Recording):
		// Any recording that it has is of the other module's engine.
		return counts, errNoRecording
	}
	return counts, nil
}

// Instrument returns the module that [Module] would train with, for a host that cannot be started from here.
// It writes its counts to its standard error, is several times slower, and is not to be shipped.
func Instrument(ctx context.Context, module []byte, opts Options) ([]byte, error) {
	t, err := open(ctx, module, opts)
	if err != nil {
		return nil, err
	}
	return t.instrument(ctx, true)
}

// tuner is one call's state.
type tuner struct {
	opts Options
	// snapshot is the input with its requests pending.
	snapshot []byte
	// isUnannotated says that it has none, so that its interpreters must be found and recorded.
	isUnannotated bool
	// build has the options that both builds share.
	build specialize.Options
}

func open(ctx context.Context, module []byte, opts Options) (*tuner, error) {
	if err := limits.CheckModule(int64(len(module)), opts.Limits.ModuleBytes); err != nil {
		return nil, err
	}
	binary, err := engine.Binary(module)
	if err != nil {
		return nil, err
	}
	t := &tuner{opts: opts}
	reopened, err := input.OpenFinished(ctx, binary, t.notify)
	if err != nil {
		return nil, fmt.Errorf("it cannot be tuned: %w", err)
	}

	build := specialize.Options{
		Workers:         opts.Workers,
		Limits:          opts.Limits,
		Passes:          opts.Passes,
		Cache:           opts.Cache,
		SizeBudget:      opts.SizeBudget,
		Strict:          opts.Strict,
		OnlyRequests:    opts.OnlyRequests,
		Notice:          opts.Notice,
		Progress:        opts.Progress,
		LowerExceptions: reopened.Settings.LowerExceptions,
	}
	reopened.Settings.Keep((*config.Limits)(&build.Limits), (*config.Passes)(&build.Passes), &build.SizeBudget)
	// A wrong pass is reported now, and not after the training.
	if _, err := opt.Pipeline(build.Passes.Level, build.Passes.Disabled...); err != nil {
		return nil, err
	}
	t.snapshot = reopened.Binary
	t.isUnannotated = reopened.IsUnannotated
	t.build = build
	return t, nil
}

func (t *tuner) notify(text string) {
	if t.opts.Notice != nil {
		t.opts.Notice(text)
	}
}

func (t *tuner) begin(stage string) {
	if t.opts.Progress != nil {
		t.opts.Progress(specialize.Progress{Stage: stage})
	}
}

// instrument builds the snapshot with counters. With logs, they leave through its standard error.
func (t *tuner) instrument(ctx context.Context, logs bool) ([]byte, error) {
	t.begin(stageInstrument)
	options := recorder.Options{Workers: t.opts.Workers, ToHost: !logs, Notice: t.opts.Notice}
	if t.isUnannotated {
		return recorder.Instrument(ctx, t.snapshot, options)
	}
	counting := t.build
	counting.Instrument = true
	counting.LogCounts = logs
	// The counts do not depend on the level, so it is the quickest that still gives usable code.
	counting.Passes.Level = opt.Quick
	// Every request must count, so that a budget can keep the hottest.
	counting.SizeBudget = 0
	// The second build says all that there is to say.
	counting.Notice = nil
	counting.Progress = nil
	result, err := specialize.Module(ctx, t.snapshot, counting)
	if err != nil {
		return nil, err
	}
	if t.opts.OnlyRequests {
		return result.Wasm(), nil
	}
	// The module's own functions count too, in the same way as those of a module without requests.
	options.Engines = t.engines(ctx)
	return recorder.Instrument(ctx, result.Wasm(), options)
}

// engines describes the core modules of the snapshot that have requests.
func (t *tuner) engines(ctx context.Context) map[int]recorder.Engine {
	engines := map[int]recorder.Engine{}
	for place, m := range input.CoreModules(t.snapshot) {
		if input.HasRequests(ctx, m) {
			bodies := profile.BodyDigests(m)
			engines[place] = recorder.Engine{Digest: profile.EngineDigest(bodies), Functions: len(bodies)}
		}
	}
	return engines
}
