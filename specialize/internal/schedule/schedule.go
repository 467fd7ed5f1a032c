// Package schedule runs a build: it takes each core module through the phases, in order.
//
//	name      project each job, to learn the name that it has in profiles
//	plan      look the names up in the profile, and choose the targets to guard
//	recognize find counts for the module's own functions: the user's, or else those that futamura ships
//	engine    tune the module's own functions, and the bytecode that no request names
//	reserve   give table slots to the jobs that code must refer to before they are compiled
//	forecast  without a profile: find the stubs that a shipped profile expects the interpreter to call
//	trace     compile the bytecode that the profile saw made at run time
//	compile   take each job from the cache, or compile it on one of the workers
//	foresee   without a profile: compile again the jobs that the snapshot or a shipped profile has advice for
//	budget    leave to the interpreter what the size budget has no room for
//	link      add the functions to the module, and answer the guest
//
// Those before compile do nothing unless the build uses a profile or makes one. [Build.Compile] runs all but
// the last, which is what inspect and lockstep need, and [Build.Link] runs the last.
//
// The packages below this one call only downwards: guidance, install, compile, feedback, stage, projection,
// input, config.
package schedule

import (
	"context"
	"fmt"
	"time"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/guidance"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/specialize/internal/install"
)

// Build is the work on one input.
type Build struct {
	Input *input.Input
	// Units has one entry for each of the input's chosen core modules.
	Units []*Unit
	// Spent is the time that all workers together took in each stage.
	Spent map[string]time.Duration

	config   *config.Config
	profile  profile.Counts
	budget   *install.Budget
	listener Listener
}

// Unit is one core module's part of a build.
type Unit struct {
	*compile.Batch
	Guidance *guidance.Guidance
	// Linked is set by [Build.Link].
	Linked install.Linked
}

// Listener follows a build. Either function may be nil, and they are never called concurrently.
type Listener struct {
	// Started is called before the first phase of each unit.
	Started func(u *Unit)
	// Finished is called for each job as it ends, and again if it is compiled again. An error ends the build.
	Finished func(u *Unit, j *compile.Job, dumps []Dump) error
}

// Open reads a core module or a component, and makes its jobs.
func Open(ctx context.Context, source []byte, c *config.Config) (*Build, error) {
	return open(ctx, source, c, input.Open)
}

// OpenModule is [Open] for a caller that cannot use a component. The build has exactly one unit.
func OpenModule(ctx context.Context, source []byte, c *config.Config) (*Build, error) {
	return open(ctx, source, c, input.OpenModule)
}

type reader func(context.Context, []byte, *config.Config) (*input.Input, error)

func open(ctx context.Context, source []byte, c *config.Config, read reader) (build *Build, err error) {
	defer fault.Catch(&err, "reading the input", "")
	in, err := read(ctx, source, c)
	if err != nil {
		return nil, err
	}
	b := &Build{
		Input:   in,
		Spent:   map[string]time.Duration{},
		config:  c,
		profile: feedback.ReadProfile(c.Profile, c.Native, c.Notify),
		budget:  install.NewBudget(c.SizeBudget),
	}
	for _, core := range in.Cores {
		batch, err := compile.NewBatch(core, c)
		if err != nil {
			return nil, b.locate(core, err)
		}
		b.Units = append(b.Units, &Unit{Batch: batch, Guidance: guidance.New(batch, b.profile)})
	}
	return b, nil
}

// UnusedRecording returns the profile's recording if the profile has nothing else. Otherwise the build has compiled the
// recorded functions again, and their counts no longer fit.
func (b *Build) UnusedRecording() profile.Recording {
	if len(b.profile.Specialized) > 0 {
		return nil
	}
	return b.profile.Recording
}

// locate says which core module an error is about, if there can be several.
func (b *Build) locate(core *input.Core, err error) error {
	if b.Input.Component == nil {
		return err
	}
	return fmt.Errorf("core module %d: %w", core.Place, err)
}

// phase is one step of the work on a unit. Every phase accepts a unit that has no jobs.
type phase struct {
	name string
	run  func(b *Build, ctx context.Context, u *Unit) error
}

var (
	compilePhases = []phase{
		{name: "name", run: (*Build).name},
		{name: "plan", run: (*Build).plan},
		{name: "recognize", run: (*Build).recognize},
		{name: "engine", run: (*Build).tuneEngine},
		{name: "reserve", run: (*Build).reserve},
		{name: "forecast", run: (*Build).forecast},
		{name: "trace", run: (*Build).trace},
		{name: "compile", run: (*Build).compile},
		{name: "foresee", run: (*Build).foresee},
		{name: "budget", run: (*Build).applyBudget},
	}
	linkPhase = phase{name: "link", run: (*Build).link}
)

// Compile gives every job its outcome. A job that fails is no error: it has the reason in its outcome.
func (b *Build) Compile(ctx context.Context, listener Listener) error {
	b.listener = listener
	used := 0
	for _, u := range b.Units {
		if listener.Started != nil {
			listener.Started(u)
		}
		for _, p := range compilePhases {
			if err := b.runPhase(ctx, p, u); err != nil {
				return err
			}
		}
		used += u.Guidance.Matched.Used
		b.warnOfFaults(u)
	}
	feedback.WarnIfUnmatched(b.profile.Specialized, used, b.Input.Requests(), b.config.Notify)
	return nil
}

// Link completes the module of each unit. It follows [Build.Compile].
func (b *Build) Link(ctx context.Context) error {
	for _, u := range b.Units {
		if err := b.runPhase(ctx, linkPhase, u); err != nil {
			return err
		}
	}
	return nil
}

// runPhase contains the faults that belong to no single function. Those end the build, but not the caller's process.
func (b *Build) runPhase(ctx context.Context, p phase, u *Unit) (err error) {
	defer fault.Catch(&err, "the phase "+p.name, "")
	if err := ctx.Err(); err != nil {
		return err
	}
	return p.run(b, ctx, u)
}

// warnOfFaults reports the faults that cost an optimization but no request, which nothing else would show.
func (b *Build) warnOfFaults(u *Unit) {
	var faults []*fault.Error
	if u.Plan != nil {
		faults = u.Plan.Faults()
	}
	if u.Counters != nil {
		faults = u.Counters.Faults()
	}
	if u.Forecast != nil {
		faults = append(faults, u.Forecast.Plan.Faults()...)
	}
	for _, f := range faults {
		b.config.Notify(fmt.Sprintf("warning: %v; the output is right, but may be slower; "+
			"please report this with the module and this stack:\n%s", f, f.Stack))
	}
}

func (b *Build) name(ctx context.Context, u *Unit) error {
	return u.Guidance.Name(ctx)
}

func (b *Build) plan(_ context.Context, u *Unit) error {
	u.Guidance.Plan()
	return nil
}

func (b *Build) recognize(_ context.Context, u *Unit) error {
	return u.Guidance.Recognize()
}

func (b *Build) tuneEngine(ctx context.Context, u *Unit) error {
	return u.Guidance.TuneEngine(ctx, b.budget)
}

func (b *Build) reserve(_ context.Context, u *Unit) error {
	return u.Guidance.Reserve()
}

func (b *Build) forecast(ctx context.Context, u *Unit) error {
	return u.Guidance.Forecast(ctx)
}

func (b *Build) trace(_ context.Context, u *Unit) error {
	u.Guidance.Trace(b.budget)
	return nil
}

func (b *Build) foresee(ctx context.Context, u *Unit) error {
	again, err := u.Guidance.Foresee()
	if err != nil {
		return err
	}
	return b.compileOnWorkers(ctx, u, again)
}

func (b *Build) applyBudget(_ context.Context, u *Unit) error {
	b.budget.Apply(u.Batch)
	return nil
}

func (b *Build) link(_ context.Context, u *Unit) (err error) {
	u.Linked, err = install.Link(u.Batch)
	return err
}
