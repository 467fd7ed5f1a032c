package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/specialize"
)

type specializeFlags struct {
	moduleFlags
	caches                         cacheFlags
	verbose, showStats, timePasses bool
	statsJSON, outputIR            string
	options                        specialize.Options
}

func newSpecializeCommand() *cobra.Command {
	var s specializeFlags
	cmd := &cobra.Command{
		Use:     "specialize [MODULE] -o FILE",
		Aliases: []string{"weval"},
		Short:   "Fulfil the specialization requests in a module or a component",
		Example: "  futamura specialize -w interpreter.wasm -o compiled.wasm",
		PreRunE: useProject,
		RunE:    s.run,
	}
	addVersionFlag(cmd)
	s.registerCommon(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&s.showStats, "show-stats", false, "show the code added for each generic function")
	flags.StringVar(&s.statsJSON, "stats-json", "", "write the totals to `FILE` as JSON")
	flags.StringVar(&s.outputIR, "output-ir", "", "write each new function's IR to a file in `DIR`")
	flags.StringSliceVar(&s.options.DumpAfter, "dump-after", nil,
		"with --output-ir, also write the IR after `PASS` (repeatable)")
	flags.BoolVar(&s.timePasses, "time-passes", false, "show the time spent in each pass")
	flags.BoolVar(&s.options.Instrument, "instrument", false,
		"have the new functions count what they do, for futamura profile")
	flags.BoolVar(&s.options.LogCounts, "log-counts", false,
		"with --instrument, have the module write its counts to its standard error")
	flags.BoolVar(&s.options.Untunable, "untunable", false, "leave out the section that futamura tune needs")
	lowerFlag(cmd, &s.options.LowerExceptions)
	return cmd
}

// registerCommon registers the flags that compile has too.
func (s *specializeFlags) registerCommon(cmd *cobra.Command) {
	s.registerRequests(cmd)
	s.registerOutput(cmd)
	s.registerGuidance(cmd)
	s.registerEngine(cmd)
	s.caches.register(cmd)
	s.caches.registerFiles(cmd)
	cmd.Flags().BoolVar(&s.options.Strict, "strict", false, "fail if any request falls back to the interpreter")
	cmd.Flags().BoolVarP(&s.verbose, "verbose", "v", false, "list every request that falls back")
}

func (s *specializeFlags) specialize(cmd *cobra.Command, args []string) (*specialize.Result, error) {
	return s.specializeWith(cmd, args, specialize.Module)
}

// specializer is specialize.Module, or a call that does more besides.
type specializer func(context.Context, []byte, specialize.Options) (*specialize.Result, error)

func (s *specializeFlags) specializeWith(
	cmd *cobra.Command, args []string, run specializer,
) (*specialize.Result, error) {
	stderr := cmd.ErrOrStderr()
	module, err := s.read(args)
	if err != nil {
		return nil, err
	}
	progress := newProgress(stderr)
	if err := s.prepare(progress); err != nil {
		progress.finish()
		return nil, err
	}
	store, closeCache := s.caches.open(progress.warn)
	s.options.Cache = store
	result, err := run(cmd.Context(), module, s.options)
	closeCache()
	progress.finish()
	if err != nil {
		return nil, s.explainFailure(stderr, err, s.verbose)
	}
	return result, nil
}

func (s *specializeFlags) run(cmd *cobra.Command, args []string) error {
	start, stderr := time.Now(), cmd.ErrOrStderr()
	result, err := s.specialize(cmd, args)
	if err != nil {
		return err
	}
	if err := atomicfile.Write(s.output, result.Wasm()); err != nil {
		return err
	}
	took := time.Since(start)
	if s.statsJSON != "" {
		if err := writeStats(s.statsJSON, statsFields(result, took)); err != nil {
			return err
		}
	}
	reportFallbacks(stderr, result.Fallbacks(), s.verbose)
	if s.showStats {
		reportFunctions(stderr, result.Functions())
	}
	if s.timePasses {
		reportTimes(stderr, result.Times())
	}
	reportTotals(stderr, result.Stats(), took, s.initialize)
	return nil
}

// prepare completes the options, and checks the other outputs before the long work starts.
func (s *specializeFlags) prepare(progress *progress) error {
	s.options.Progress = progress.update
	s.options.Notice = progress.notice
	s.options.Snapshot = s.snapshotOptions(progress.notice)
	s.options.Workers = s.workers
	s.options.Limits = s.limits
	s.options.Passes = s.passes
	s.options.SizeBudget = int(s.sizeBudget)
	s.options.OnlyRequests = s.onlyRequests
	// An instrumented build ignores $FUTAMURA_PROFILE, so that a training build works while that is set.
	if !s.options.Instrument || s.profiles != nil {
		profile, err := s.readProfile(progress.warn)
		if err != nil {
			return err
		}
		s.options.Profile = profile
	}
	if s.outputIR == "" && s.options.DumpAfter != nil {
		return errors.New("--dump-after needs a folder to write to; name one with --output-ir")
	}
	if s.outputIR != "" {
		if err := os.MkdirAll(s.outputIR, 0o777); err != nil {
			return fmt.Errorf("cannot make the folder for --output-ir: %w", err)
		}
		s.options.DumpIR = func(name, text string) error {
			return atomicfile.Write(filepath.Join(s.outputIR, name+".ir"), []byte(text))
		}
	}
	if s.statsJSON != "" {
		return atomicfile.Check(s.statsJSON)
	}
	return nil
}
