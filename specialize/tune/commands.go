package tune

// Training by the user's commands. The counts come back in their output, from which a collector takes them.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/train"
)

// A guest reports when its handler returns, which may be after the client has had its answer. So after each command
// the server has until it has been quiet for settleTime, and at most longestSettling. Both are judgements.
const (
	settleTime      = 400 * time.Millisecond
	longestSettling = 10 * time.Second
)

// session is one round of the commands on one instrumented module.
type session struct {
	*tuner
	// module is the instrumented module's path.
	module    string
	collector *countlog.Collector
	// printing keeps apart the writes of all streams, since the caller's two writers may be one.
	printing sync.Mutex
}

func (t *tuner) runCommands(ctx context.Context, totals *Training) (profile.Counts, error) {
	counting, err := t.instrument(ctx, true)
	if err != nil {
		return profile.Counts{}, err
	}
	// The folder is private and always removed, so that the slow module cannot be shipped by mistake.
	dir, err := os.MkdirTemp("", "futamura-tune-")
	if err != nil {
		return profile.Counts{}, fmt.Errorf("cannot make a folder for the instrumented module: %w", err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	s := &session{tuner: t, collector: countlog.NewCollector()}
	s.module, err = filepath.Abs(filepath.Join(dir, t.fileName()))
	if err != nil {
		return profile.Counts{}, err
	}
	if err := os.WriteFile(s.module, counting, 0o644); err != nil {
		return profile.Counts{}, fmt.Errorf("cannot write the instrumented module: %w", err)
	}

	t.begin(stageTrain)
	start := time.Now()
	run := s.runDirectly
	if t.opts.Serve != "" {
		run = s.runAgainstServer
	}
	if err := run(ctx); err != nil {
		return profile.Counts{}, err
	}
	totals.Time += time.Since(start)

	stats := s.collector.Stats()
	totals.Reports += stats.Reports
	if stats.Damaged > 0 || stats.Unfinished > 0 {
		t.notify(fmt.Sprintf("warning: some counts were lost, and the rest are used (damaged lines: %d; "+
			"reports without an end: %d); check that the host passes on all of the guest's standard error",
			stats.Damaged, stats.Unfinished))
	}
	return s.collector.Counts(), nil
}

var unusualCharacter = regexp.MustCompile(`[^\w.-]`)

// fileName needs no quotes in a shell. It keeps the input's name, since tools such as jco name their output by it.
func (t *tuner) fileName() string {
	name := unusualCharacter.ReplaceAllString(filepath.Base(cmp.Or(t.opts.Name, "app")), "_")
	return strings.TrimSuffix(name, filepath.Ext(name)) + ".wasm"
}

// countedLines returns how many lines so far are of the code that the training has to reach.
func (s *session) countedLines() int {
	stats := s.collector.Stats()
	if s.isUnannotated {
		return stats.Lines
	}
	return stats.Lines - stats.RecordingLines
}

func (s *session) runDirectly(ctx context.Context) error {
	for _, line := range s.opts.Train {
		before := s.countedLines()
		if err := s.run(ctx, line); err != nil {
			return err
		}
		if s.countedLines() == before {
			return s.reachedNothing(line)
		}
	}
	return s.checkHasCounts()
}

func (s *session) runAgainstServer(ctx context.Context) error {
	command, closeOutput := s.command(s.opts.Serve)
	defer closeOutput()
	server, err := train.Serve(ctx, command, s.opts.Ready, s.timeout())
	if err != nil {
		return s.serverFailed(ctx, err)
	}
	defer server.Stop()

	// idle is the first command after which no counts came.
	var idle string
	for _, line := range s.opts.Train {
		before := s.collector.Stats().Lines
		countedBefore := s.countedLines()
		runErr := s.run(ctx, line)
		// A server that has crashed is the better explanation of a client's failure.
		if err := server.Failure(); err != nil {
			return s.serverFailed(ctx, err)
		}
		if runErr != nil {
			return runErr
		}
		if err := s.settle(ctx, before); err != nil {
			return err
		}
		if idle == "" && s.countedLines() == countedBefore {
			idle = line
		}
	}

	// A host may hold its output back until it ends. Nothing then shows which command the counts came from.
	beforeStop := s.countedLines()
	server.Stop()
	closeOutput()
	if idle != "" && s.countedLines() == beforeStop {
		return s.reachedNothing(idle)
	}
	return s.checkHasCounts()
}

// settle waits for the reports that a command has caused. before is the number of lines when that command began.
func (s *session) settle(ctx context.Context, before int) error {
	deadline := time.Now().Add(longestSettling)
	for time.Now().Before(deadline) {
		earlier := s.collector.Stats()
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(settleTime):
		}
		now := s.collector.Stats()
		if now == earlier && now.Unfinished == 0 && now.Lines > before {
			break
		}
	}
	return nil
}

// run runs one training command.
func (s *session) run(ctx context.Context, line string) error {
	command, closeOutput := s.command(line)
	// A command has a process group of its own, so reading from a terminal would only suspend it.
	if info, err := os.Stdin.Stat(); err == nil && info.Mode()&os.ModeCharDevice == 0 {
		command.Stdin = os.Stdin
	}
	err := train.Run(ctx, command, s.timeout())
	closeOutput()

	_, timedOut := errors.AsType[*train.TimeoutError](err)
	switch {
	case err == nil || ctx.Err() != nil:
		return ctx.Err()
	case timedOut:
		return option.Exceeded(option.TrainTime, "the training command %q timed out: %v", line, err)
	}
	return fmt.Errorf("the training command %q failed: %w; check that it works on the original module, "+
		"and that its host gives the guest WASI's standard error", line, err)
}

// command prepares a line. Call closeOutput once it has ended, to pass on an unfinished last line.
func (s *session) command(line string) (command train.Command, closeOutput func()) {
	stdout := s.collector.Filter(s.serialized(s.opts.Stdout, os.Stdout))
	stderr := s.collector.Filter(s.serialized(s.opts.Stderr, os.Stderr))
	closeOutput = sync.OnceFunc(func() {
		_ = stdout.Close()
		_ = stderr.Close()
	})
	return train.Command{Line: line, Module: s.module, Stdout: stdout, Stderr: stderr}, closeOutput
}

func (s *session) serialized(chosen, standard io.Writer) io.Writer {
	if chosen == nil {
		chosen = standard
	}
	return lockedWriter{mutex: &s.printing, to: chosen}
}

type lockedWriter struct {
	mutex *sync.Mutex
	to    io.Writer
}

// Write hides any error, because the counts must go on being collected when nobody reads the rest.
func (w lockedWriter) Write(text []byte) (int, error) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	_, _ = w.to.Write(text)
	return len(text), nil
}

func (s *session) serverFailed(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, train.ErrNotReady):
		return fmt.Errorf("the server %q was stopped: %w; allow it more with %s, or say how to tell with %s",
			s.opts.Serve, err, option.TrainTime, option.Ready)
	}
	return fmt.Errorf("the server %q failed: %w; check that it works on the original module, "+
		"and that its port is free", s.opts.Serve, err)
}

func (s *session) reachedNothing(line string) error {
	advice := "make it run the guest's interpreter and return or exit, and let the guest's standard error through"
	if !strings.Contains(line+s.opts.Serve, "{}") {
		advice = "put {} where the module goes, or have it read $" + train.ModuleVariable
	}
	return fmt.Errorf("the training command %q reached no %s; %s", line, s.counted(), advice)
}

// checkHasCounts is for a log of which only the frames of reports have survived.
func (s *session) checkHasCounts() error {
	if s.hasMissed(s.collector.Counts()) {
		return fmt.Errorf("the training reached no %s, or its counts were damaged; "+
			"check that the host passes on the guest's standard error unchanged", s.counted())
	}
	return nil
}
