package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/tune"
)

type tuneFlags struct {
	moduleFlags
	caches  cacheFlags
	runner  runFlags
	options tune.Options

	savedProfile, statsJSON string
	instrument, verbose     bool
}

func newTuneCommand() *cobra.Command {
	var t tuneFlags
	cmd := &cobra.Command{
		Use:   "tune MODULE -o FILE [-- ARG...]",
		Short: "Make a finished module or component faster, by training it on your own host",
		Example: `  futamura tune app.wasm -o fast.wasm --train 'wasmtime run --invoke "run()" {}'` + "\n" +
			"  futamura tune app.wasm -o fast.wasm --serve 'viceroy {}' --train ./requests.sh\n" +
			"  futamura tune app.wasm -o fast.wasm --save-profile app.profile -- typical input\n" +
			"  futamura tune app.wasm -o fast.wasm --profile app.profile",
		RunE: t.run,
	}
	t.registerInput(cmd)
	t.registerOutput(cmd)
	t.registerPasses(cmd)
	t.registerWork(cmd)
	t.registerGuidance(cmd)
	t.registerEngine(cmd)
	t.caches.register(cmd)
	t.runner.register(cmd)
	flags := cmd.Flags()
	flags.Lookup("invoke").Usage = "train on the built-in engine, by calling `EXPORT` (default _start)"
	flags.Lookup("profile").Usage = "add the profile in `FILE`; with no way to train given, use only that (repeatable)"
	flags.StringArrayVar(&t.options.Train, "train", nil,
		"train by running `COMMAND`, in which {} stands for the instrumented module (repeatable)")
	flags.StringVar(&t.options.Serve, "serve", "", "keep `COMMAND` running meanwhile, as the server that they talk to")
	flags.StringVar(&t.options.Ready, "ready", "",
		"take the server to be ready once `COMMAND` succeeds (default once it listens)")
	flags.DurationVar(&t.options.Timeout, "train-timeout", limits.TrainTime,
		"stop a training run, or the wait for the server, after `TIME`")
	flags.StringVar(&t.savedProfile, "save-profile", "", "also write the profile to `FILE`")
	flags.BoolVar(&t.instrument, "instrument", false,
		"only write the instrumented module, to train elsewhere; futamura profile --log reads its log")
	flags.BoolVar(&t.options.TrustCode, "trust-code", false,
		"assume that an interpreter without annotations never changes running code; verify checks that")
	flags.BoolVar(&t.options.Strict, "strict", false, "fail if any request falls back to the interpreter")
	flags.StringVar(&t.statsJSON, "stats-json", "", "write the totals to `FILE` as JSON")
	flags.BoolVarP(&t.verbose, "verbose", "v", false, "list every request that falls back, and every interpreter")
	return cmd
}

func (t *tuneFlags) run(cmd *cobra.Command, args []string) error {
	start := time.Now()
	module, guestArgs, err := t.readWithGuestArguments(args)
	if err != nil {
		return err
	}
	if err := t.check(guestArgs); err != nil {
		return err
	}
	stderr := cmd.ErrOrStderr()
	progress := newProgress(stderr)
	options, err := t.tuneOptions(cmd, guestArgs, progress)
	if err != nil {
		progress.finish()
		return err
	}
	if t.instrument {
		return t.writeInstrumented(cmd, module, options, progress)
	}

	// If the reader of our output goes away, a write is to fail. By default it would end the process,
	// with the server still running.
	brokenPipe := make(chan os.Signal, 1)
	signal.Notify(brokenPipe, syscall.SIGPIPE)
	defer signal.Stop(brokenPipe)
	if options.Train != nil {
		defer holdInterrupts(cmd.Context())()
	}

	store, closeCache := t.caches.open(progress.warn)
	options.Cache = store
	result, err := tune.Module(cmd.Context(), module, options)
	closeCache()
	progress.finish()
	if err != nil {
		return t.explainFailure(stderr, err, t.verbose)
	}
	if err := atomicfile.Write(t.output, result.Wasm()); err != nil {
		return err
	}
	took := time.Since(start)
	if t.statsJSON != "" {
		if err := writeStats(t.statsJSON, tuneStatsFields(result, took)); err != nil {
			return err
		}
	}
	if result.IsUnannotated() {
		reportInterpreters(stderr, result, took, t.verbose)
		return nil
	}
	reportFallbacks(stderr, result.Fallbacks(), t.verbose)
	reportTraining(stderr, result)
	reportTotals(stderr, result.Stats(), took, true)
	return nil
}

// cleanUpTime is more than it takes to stop a training command and then a server, even if both have to be killed.
const cleanUpTime = 10 * time.Second

// holdInterrupts keeps a second signal from ending the process while the commands are being stopped, which would
// leave them running. One interrupt often arrives twice: from the terminal, and from a parent that passes it on.
func holdInterrupts(ctx context.Context) (release func()) {
	held := make(chan os.Signal, 1)
	signal.Notify(held, interrupts()...)
	release = func() { signal.Stop(held) }
	context.AfterFunc(ctx, func() { time.AfterFunc(cleanUpTime, release) })
	return release
}

// usesEngine reports whether anything on the command line is meant for the built-in engine.
func (t *tuneFlags) usesEngine(guestArgs []string) bool {
	r := t.runner
	return r.export != "" || len(guestArgs) > 0 || r.mounts != nil || r.stubImports
}

// check finds all that can be wrong before the training, which may be long.
func (t *tuneFlags) check(guestArgs []string) error {
	hasCommands := t.options.Train != nil || t.options.Serve != ""
	switch {
	case hasCommands && t.usesEngine(guestArgs):
		return errors.New("arguments, --invoke, --dir and --stub-imports are for the built-in engine; " +
			"with --train, put them in its command, and quote that as one word")
	case t.instrument && (hasCommands || t.usesEngine(guestArgs) || t.savedProfile != "" || t.profiles != nil):
		return errors.New("--instrument only writes a module; leave it out to train or to use a profile")
	case t.instrument && isSameFile(t.input, t.output):
		return errors.New("the instrumented module must not replace the original; choose another file with -o")
	case t.savedProfile != "" && (isSameFile(t.savedProfile, t.output) || isSameFile(t.savedProfile, t.input)):
		return errors.New("the profile would be written over a module; choose another file with --save-profile")
	case t.statsJSON != "" && (isSameFile(t.statsJSON, t.output) || isSameFile(t.statsJSON, t.input)):
		return errors.New("the totals would be written over a module; choose another file with --stats-json")
	case slices.ContainsFunc(t.profiles, func(path string) bool { return isSameFile(path, t.output) }):
		return errors.New("the module would be written over a profile; choose another file with -o")
	}
	for _, path := range []string{t.savedProfile, t.statsJSON} {
		if path == "" {
			continue
		}
		if err := atomicfile.Check(path); err != nil {
			return err
		}
	}
	return nil
}

func (t *tuneFlags) tuneOptions(cmd *cobra.Command, guestArgs []string, progress *progress) (tune.Options, error) {
	options := t.options
	options.Name = t.input
	options.Stdout = cmd.OutOrStdout()
	options.Stderr = cmd.ErrOrStderr()
	options.Workers = t.workers
	options.Limits = t.limits
	options.Passes = t.passes
	options.SizeBudget = int(t.sizeBudget)
	options.OnlyRequests = t.onlyRequests
	options.Notice = progress.notice
	options.Progress = progress.update
	if t.usesEngine(guestArgs) {
		r := t.runner
		options.Run = &tune.Run{Invoke: r.export, Args: guestArgs, Mounts: r.mounts, StubImports: r.stubImports}
	}
	// The profile is saved at once, so that a failure of the last build does not lose the training.
	if t.savedProfile != "" {
		options.Trained = func(profile []byte) error { return atomicfile.Write(t.savedProfile, profile) }
	}

	// $FUTAMURA_PROFILE is not read: it would turn off the training of someone who has only set it for builds.
	if t.profiles == nil {
		return options, nil
	}
	profile, err := t.readProfile(progress.warn)
	if err != nil {
		return options, err
	}
	if profile == nil && options.Run == nil && options.Train == nil {
		return options, errors.New("--profile gave no counts to tune by; record them again, with --train")
	}
	options.Profile = profile
	return options, nil
}

func (t *tuneFlags) writeInstrumented(cmd *cobra.Command, module []byte, opts tune.Options, progress *progress) error {
	counting, err := tune.Instrument(cmd.Context(), module, opts)
	progress.finish()
	if err != nil {
		return t.explainFailure(cmd.ErrOrStderr(), err, t.verbose)
	}
	if err := atomicfile.Write(t.output, counting); err != nil {
		return err
	}
	say(cmd.ErrOrStderr(), "warning: %s is slow and logs parts of its memory, so do not ship it; "+
		"run it, and give its standard error to futamura profile --log", t.output)
	return nil
}

// hottestShown is how many functions the summary names.
const hottestShown = 5

// reportTraining says what the training reached, and where the counts fell.
func reportTraining(w io.Writer, result *tune.Result) {
	if training := result.Training(); training.Reports > 0 {
		say(w, "training: reached %s in %s, from %s; took %.2f s", count(training.Reached, "specialized function"),
			count(int(training.Calls), "call"), count(training.Reports, "report"), training.Time.Seconds())
	}
	functions := slices.Clone(result.Functions())
	slices.SortStableFunc(functions, func(a, b specialize.FunctionStats) int { return cmp.Compare(b.Heat, a.Heat) })
	var total float64
	for _, f := range functions {
		total += float64(f.Heat)
	}
	if total == 0 {
		return
	}
	say(w, "where the counts fell:")
	var shown float64
	for n, f := range functions {
		if f.Heat == 0 {
			break
		}
		if n == hottestShown {
			say(w, "  %5.1f%%  all others", 100*(total-shown)/total)
			break
		}
		shown += float64(f.Heat)
		say(w, "  %5.1f%%  %s", 100*float64(f.Heat)/total, engine.Escape(f.Name))
	}
}

// reportInterpreters is the summary for an input without requests.
func reportInterpreters(w io.Writer, result *tune.Result, took time.Duration, verbose bool) {
	if training := result.Training(); training.Reports > 0 {
		say(w, "training: %s; took %.2f s", count(training.Reports, "report"), training.Time.Seconds())
	}
	// Every program has a few loops of the right shape, such as printf's. Only the busiest is always worth a line.
	passedOver := 0
	for n, in := range result.Interpreters() {
		if n > 0 && in.Refusal != "" && !verbose {
			passedOver++
			continue
		}
		say(w, "interpreter %s", in)
	}
	if passedOver > 0 {
		say(w, "left as found: %s of that shape; list all with --verbose", count(passedOver, "other loop"))
	}
	if len(result.Interpreters()) == 0 {
		say(w, "no interpreter was found, or none ran")
	}

	if !result.IsChanged() {
		say(w, "nothing would gain, so the output is the same as the input; took %.2f s", took.Seconds())
		return
	}
	stats := result.Stats()
	say(w, "added %s and compiled %d again; the code grew by %s; took %.2f s",
		count(stats.Functions, "function"), result.Recompiled(), count(stats.CodeBytes, "byte"), took.Seconds())
}
