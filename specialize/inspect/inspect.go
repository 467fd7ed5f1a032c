// Package inspect reports on a module's requests: what each asks for, what became of it, and why a value was not known
// where it had to be. For a module without requests, it reports on the interpreters that are found by their shape.
// It is the library form of `futamura inspect`.
package inspect

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/reopen"
	"github.com/futamura/futamura/specialize/internal/schedule"
	"github.com/futamura/futamura/specialize/tune"
)

// Options adjust [Module].
type Options struct {
	// Snapshot, Workers, Limits and Passes are as for [specialize.Module].
	Snapshot *snapshot.Options
	Workers  int
	Limits   specialize.Limits
	Passes   specialize.Passes
	// Requests, if set, chooses the requests to show in text and JSON, and those whose IR is in the page.
	// They are numbered from 0, in one sequence through all the modules of a component.
	Requests []int
	// Profile, if set, is the file of a profile that [tune.Module] has recorded from an input without requests.
	// The report then says what tuning by it would compile, within SizeBudget if that is positive.
	Profile    []byte
	SizeBudget int
	// Notice, if set, receives remarks and warnings.
	Notice func(string)
}

// Report is what was found. Write it as text, JSON or a page.
type Report struct {
	// requests has them all, in order, even if only some are chosen: the totals and the page's list cover every one.
	requests []request
	// chosen is [Options.Requests].
	chosen []int
	// interpreters is empty unless the input has no requests.
	interpreters []tune.Interpreter
	hasProfile   bool
}

// Module specializes a module or a component, given in binary or text form, only to report on it.
// A request that cannot be specialized is part of the report, and not an error.
func Module(ctx context.Context, module []byte, opts Options) (*Report, error) {
	build, err := schedule.Open(ctx, module, &config.Config{
		Shared: config.Shared{
			Snapshot: opts.Snapshot,
			Workers:  opts.Workers,
			Limits:   config.Limits(opts.Limits),
			Passes:   config.Passes(opts.Passes),
		},
		Explain: true,
		Reopens: true,
	})
	isChanged := errors.Is(err, reopen.ErrChanged)
	if err != nil && !isChanged {
		return nil, err
	}
	// A wrong number is refused before the long work of compiling.
	total := 0
	if !isChanged {
		total = build.Input.Requests()
	}
	for _, index := range opts.Requests {
		if index < 0 || index >= total {
			return nil, fmt.Errorf("there is no request %d: the module has %d, numbered from 0", index, total)
		}
	}
	if total == 0 {
		if isChanged && opts.Profile == nil && opts.Notice != nil {
			opts.Notice("warning: " + err.Error())
		}
		return findInterpreters(ctx, module, opts)
	}
	if opts.Profile != nil {
		return nil, fmt.Errorf("it has requests, whose report does not depend on a profile; leave out %s",
			option.Profile)
	}
	if err := build.Compile(ctx, schedule.Listener{}); err != nil {
		return nil, err
	}

	// Nothing is linked, since the report needs only each job's outcome.
	r := &Report{requests: make([]request, 0, total), chosen: slices.Clone(opts.Requests)}
	r.interpreters = []tune.Interpreter{}
	for _, unit := range build.Units {
		lines := newLineTable(unit.Module)
		for _, job := range unit.JobOf {
			r.requests = append(r.requests, describe(len(r.requests), unit.Batch, job, lines))
		}
	}
	return r, nil
}

// shown returns the chosen requests, or all if none was chosen.
func (r *Report) shown() []request {
	if r.chosen == nil {
		return r.requests
	}
	var shown []request
	for _, index := range r.chosen {
		shown = append(shown, r.requests[index])
	}
	return shown
}

// WriteJSON writes the report for programs, in the form that docs/commands.md describes.
func (r *Report) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(map[string]any{"requests": r.shown(), "interpreters": r.interpreters})
}
