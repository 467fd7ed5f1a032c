package tune

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/recorder"
)

// train returns the counts of all the runs that were asked for, and describes them in totals.
func (t *tuner) train(ctx context.Context, totals *Training) (profile.Counts, error) {
	var counts profile.Counts
	if t.opts.Run != nil {
		recorded, err := t.runOnEngine(ctx, totals)
		if err != nil {
			return profile.Counts{}, err
		}
		counts = recorded
	}
	if len(t.opts.Train) > 0 {
		recorded, err := t.runCommands(ctx, totals)
		if err != nil {
			return profile.Counts{}, err
		}
		counts = counts.Plus(recorded)
	}
	totals.Reached = len(counts.Specialized)
	for _, function := range counts.Specialized {
		// A function's first edge counts its calls.
		totals.Calls = profile.Sum(totals.Calls, function.Edges[0])
	}
	return counts, nil
}

// counted names what a training run has to reach.
func (t *tuner) counted() string {
	if t.isUnannotated {
		return "code that is recorded"
	}
	return "specialized function"
}

// hasMissed reports whether some counts show nothing of that. A module's own functions run in any case.
func (t *tuner) hasMissed(counts profile.Counts) bool {
	if t.isUnannotated {
		return counts.IsEmpty()
	}
	return len(counts.Specialized) == 0
}

func (t *tuner) timeout() time.Duration { return cmp.Or(t.opts.Timeout, limits.TrainTime) }

// runOnEngine takes the counts from the guest directly, so the guest needs no way to write.
func (t *tuner) runOnEngine(ctx context.Context, totals *Training) (profile.Counts, error) {
	run := t.opts.Run
	if wasm.IsComponent(t.snapshot) {
		return profile.Counts{}, fmt.Errorf("the built-in engine runs no components; train on a host that does, "+
			`as in %s 'wasmtime run --invoke "run()" {}'`, option.Train)
	}
	// A mistake in the call is reported before the long work of compiling.
	m, err := wasm.Decode(t.snapshot)
	if err != nil {
		return profile.Counts{}, err
	}
	entry, err := engine.FindEntry(m, run.Invoke, run.Args)
	if err != nil {
		return profile.Counts{}, err
	}
	counting, err := t.instrument(ctx, false)
	if err != nil {
		return profile.Counts{}, err
	}

	t.begin(stageTrain)
	start := time.Now()
	limited, cancel := context.WithTimeout(ctx, t.timeout())
	defer cancel()
	counts, err := t.call(limited, counting, entry)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return profile.Counts{}, option.Exceeded(option.TrainTime, "the training run was stopped after %v", t.timeout())
	}
	if err != nil {
		return profile.Counts{}, explainRunFailure(err)
	}
	totals.Time += time.Since(start)
	totals.Reports++

	if t.hasMissed(counts) {
		return profile.Counts{}, fmt.Errorf("the training run reached no %s; "+
			"give the guest arguments, or choose an export with %s, that make it run its interpreter",
			t.counted(), option.Invoke)
	}
	return counts, nil
}

// call runs the instrumented module, and returns its counts.
func (t *tuner) call(ctx context.Context, counting []byte, entry engine.Entry) (profile.Counts, error) {
	run := t.opts.Run
	collector := countlog.NewCollector()
	instance, err := engine.Instantiate(ctx, counting, engine.Options{
		Host:          recorder.Host(collector.Take),
		WASI:          true,
		Args:          append([]string{t.fileName()}, run.Args...),
		Mounts:        run.Mounts,
		StubImports:   run.StubImports,
		Interruptible: true,
	})
	if err != nil {
		return profile.Counts{}, err
	}
	defer instance.Close()
	_, err = entry.Call(ctx, instance)
	exit, exited := errors.AsType[*engine.ExitError](err)
	if err != nil && (!exited || exit.Status != 0) {
		return profile.Counts{}, err
	}
	if t.isUnannotated {
		return collector.Counts(), nil
	}
	file, err := instance.Profile(ctx)
	if err != nil {
		return profile.Counts{}, err
	}
	counts, err := profile.DecodeCounts(file)
	if err != nil {
		return profile.Counts{}, errors.New("the guest has written past the end of its memory, over the counters")
	}
	return counts.Plus(collector.Counts()), nil
}

func explainRunFailure(err error) error {
	if !engine.IsGuestError(err) {
		return err
	}
	advice := "make it succeed"
	if _, lacksHost := errors.AsType[*engine.MissingImportError](err); lacksHost {
		advice = "give it the host that it needs"
	}
	return fmt.Errorf("the training run failed: %w\n%s: %s and %s train on a host of your own",
		err, advice, option.Train, option.Serve)
}
