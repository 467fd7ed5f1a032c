// Package guidance decides, for a whole module, which jobs count and which are compiled by a profile.
//
// Package feedback does the work on single functions. This package prepares what that needs: a name
// for each job, the advice that the profile has under the name, and places in the table for the jobs
// that other code will refer to. Each method is one phase of a build, and does nothing where it does
// not apply. Package schedule lists them in order.
package guidance

import (
	"context"
	"slices"

	"github.com/futamura/futamura/internal/parallel"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/install"
	"github.com/futamura/futamura/specialize/internal/shipped"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// Guidance is one batch's use of a profile.
type Guidance struct {
	// Matched counts the profile's functions by whether the module has them.
	Matched feedback.Matched
	// TableMayChange says that no call could be guarded, because table 0 may change at run time.
	TableMayChange bool
	// Traces describes the functions that were added for bytecode that is made at run time.
	Traces feedback.Traces
	// Shipped is the profile that futamura has of the module's engine, if that is used.
	Shipped *shipped.Profile

	batch   *compile.Batch
	profile profile.Profile
	// recording may have counts for the module's own functions.
	recording profile.Recording
	// run has those counts, from there or from the shipped profile. It is nil if they are not to be tuned.
	run *profile.ModuleRun
	// layouts gives each job's name and counts, by position. It is nil if the jobs were not named.
	// A job that cannot be projected has the zero layout.
	layouts []profile.Layout
	// table is table 0 as it was when the advice was made. It has no reserved places but a forecast's.
	table wasm.TableImage
	// advice gives each job's advice, by position. It is nil if there is none for any job.
	advice []*feedback.Advice
}

// New returns the guidance of a batch by a profile, which may be empty.
func New(b *compile.Batch, counts profile.Counts) *Guidance {
	return &Guidance{batch: b, profile: counts.Specialized, recording: counts.Recording}
}

// Name projects each job to learn the name that it has in profiles.
//
// The functions are thrown away and projected again later. To keep them would take the memory of all at
// once, and none can be optimized before all have names, since its guards refer to others by name.
func (g *Guidance) Name(ctx context.Context) error {
	b := g.batch
	wanted := b.Config.Instrument || len(g.profile) > 0
	if !wanted || len(b.Jobs) == 0 {
		return nil
	}
	layouts := make([]profile.Layout, len(b.Jobs))
	err := parallel.Each(ctx, b.Config.Workers, len(b.Jobs), func() parallel.Worker {
		runner := b.Stages.NewRunner()
		f := new(ssa.Func)
		return func(position int) error {
			// A job that fails here fails again when it is compiled, and reports its reason then.
			j := b.Jobs[position]
			if report, err := runner.Project(ctx, j.Request, false, f); err == nil {
				layouts[position] = feedback.Describe(f, b.DataOf(j, report))
			}
			return nil
		}
	})
	if err != nil {
		return err
	}

	// Without a table there is nowhere to put a function, and the requests themselves will say so.
	table, err := b.Module.InitialTable(0)
	if err == nil && slices.ContainsFunc(layouts, isNamed) {
		g.layouts = layouts
		g.table = table
	}
	return nil
}

// isNamed tells a real layout from the zero one. Every function counts its entry as an edge.
func isNamed(layout profile.Layout) bool { return layout.Edges > 0 }

// Plan looks the jobs up in the profile, and decides how each is to be compiled.
func (g *Guidance) Plan() {
	b := g.batch
	if g.layouts == nil || b.Config.Instrument {
		return
	}
	// A guard compares a table index. That identifies a function only if the table never changes.
	wantsGuards := b.Stages.Pipeline.Has(pass.Guard)
	g.TableMayChange = wantsGuards && !b.Module.TableIsFixed(0)
	mayGuard := wantsGuards && !g.TableMayChange

	advice, matched := feedback.Match(g.profile, g.layouts, feedback.NameTable(b.Module, g.table), mayGuard)
	g.Matched = matched
	// A profile of some other program does not show that these jobs are cold, so it must change nothing.
	if matched.Used == 0 {
		return
	}
	g.advice = advice
	// A job that the profile never saw run is compiled for size.
	for _, j := range b.Jobs {
		neverRan := advice[j.Position] == nil
		if neverRan && j.Level == opt.Fast {
			j.Level = opt.Small
		}
	}
}

// Reserve gives places in the table to the jobs whose slots must be known while code is compiled. It then
// hands the batch its counters or its plan.
func (g *Guidance) Reserve() error {
	if g.layouts != nil && g.batch.Config.Instrument {
		return g.reserveCounted()
	}
	if g.advice != nil {
		return g.reserveTargets()
	}
	return nil
}

// reserveCounted places every job that has a name, because an instrumented function tells its caller its own slot.
func (g *Guidance) reserveCounted() (err error) {
	b := g.batch
	jobs := slices.DeleteFunc(slices.Clone(b.Jobs), func(j *compile.Job) bool {
		return !isNamed(g.layouts[j.Position])
	})
	// No body exists yet, so the number of edges stands for its size.
	jobs = install.MixSizes(jobs, func(j *compile.Job) int { return g.layouts[j.Position].Edges })
	if err := install.Reserve(b, jobs); err != nil {
		return err
	}
	var counted []profile.Layout
	for _, j := range jobs {
		counted = append(counted, g.layouts[j.Position])
	}
	b.Counters, err = feedback.NewCounters(b.Stages, g.table, counted, g.outlet())
	return err
}

func (g *Guidance) outlet() feedback.Outlet {
	switch {
	case !g.batch.Config.LogCounts:
		return feedback.ByExports
	case g.batch.InComponent:
		return feedback.ByComponentLog
	}
	return feedback.ByLog
}

// reserveTargets places the jobs that some guard will test for.
func (g *Guidance) reserveTargets() error {
	b := g.batch
	isTarget := make([]bool, len(b.Jobs))
	for _, advice := range g.advice {
		for _, target := range advice.Targets() {
			if target.Specialized {
				isTarget[target.Index] = true
			}
		}
	}
	targets := slices.DeleteFunc(slices.Clone(b.Jobs), func(j *compile.Job) bool {
		// A forecast has placed its own targets.
		return !isTarget[j.Position] || j.Reserved != nil
	})
	if err := install.Reserve(b, targets); err != nil {
		return err
	}

	functions := make([]feedback.Function, len(b.Jobs))
	for i, j := range b.Jobs {
		functions[i] = describe(j, g.layouts[i], g.advice[i])
	}
	b.Plan = feedback.NewPlan(b.Stages, g.table, functions)
	if b.Engine != nil {
		b.Plan.UseHelpers(b.Engine.Library)
	}
	return nil
}

// describe returns a job as a plan knows it.
func describe(j *compile.Job, layout profile.Layout, advice *feedback.Advice) feedback.Function {
	function := feedback.Function{Request: j.Request, Edges: layout.Edges, Advice: advice}
	if j.Reserved != nil {
		function.Slot = j.Reserved.Slot
		function.Index = j.Reserved.Function
	}
	return function
}

// Trace compiles the bytecode that the profile saw made at run time, and pays for it from the budget.
func (g *Guidance) Trace(budget *install.Budget) {
	if g.batch.Plan == nil {
		return
	}
	g.Traces = g.batch.Plan.AddTraces(budget.ForTraces())
	budget.Spend(g.Traces.Bytes)
}
