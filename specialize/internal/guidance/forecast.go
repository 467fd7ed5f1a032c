package guidance

// A shipped profile also has the usual targets of the interpreter's own calls. Those are stubs which the engine
// asks for in every program. They get the first places in the table, so a guard for one is the same in every build.

import (
	"context"
	"slices"

	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/install"
	"github.com/futamura/futamura/specialize/internal/projection"
	"github.com/futamura/futamura/ssa"
)

// Forecast gives the batch a forecast, unless the user's own profile guides its jobs.
func (g *Guidance) Forecast(ctx context.Context) error {
	b := g.batch
	// The guards would take room in a budget from requests, which gain far more.
	if g.Shipped == nil || g.advice != nil || b.Config.SizeBudget > 0 {
		return nil
	}
	table, err := b.Module.InitialTable(0)
	if err != nil || !b.Module.TableIsFixed(0) || !b.Stages.Pipeline.Has(pass.Guard) {
		return nil // No guard would be right, or none is wanted.
	}
	targets, layouts := g.findExpectedTargets(ctx)
	if len(targets) == 0 {
		return ctx.Err()
	}
	if err := install.Reserve(b, targets); err != nil {
		return err
	}

	advice := g.shippedAdvice(layouts)
	functions := make([]feedback.Function, len(b.Jobs))
	positions := map[profile.Name]int{}
	for _, j := range targets {
		functions[j.Position] = describe(j, layouts[j.Position], advice[j.Position])
		positions[layouts[j.Position].Name] = j.Position
	}
	b.Forecast = feedback.NewForecast(feedback.NewPlan(b.Stages, table, functions), g.Shipped.Expected, positions)
	return nil
}

// findExpectedTargets returns their jobs in the profile's order, and the layout of each by its position.
func (g *Guidance) findExpectedTargets(ctx context.Context) (targets []*compile.Job, layouts []profile.Layout) {
	b := g.batch
	// A job that reads nothing of the snapshot can be found by its arguments, so only the targets are projected.
	// Jobs of different generic functions may have the same arguments.
	byContent := map[uint64][]*compile.Job{}
	for _, j := range b.Jobs {
		if j.Request.Err() == nil {
			content := feedback.ContentOf(b.DataOf(j, projection.Report{}))
			byContent[content] = append(byContent[content], j)
		}
	}

	layouts = make([]profile.Layout, len(b.Jobs))
	runner := b.Stages.NewRunner()
	f := new(ssa.Func)
	for _, name := range expectedNames(g.Shipped.Expected) {
		for _, j := range byContent[name.Content] {
			// The cache's keys cover a target by its request alone, so it may depend on nothing else.
			report, err := runner.Project(ctx, j.Request, false, f)
			if err != nil || len(report.Ranges)+len(report.Guessed) > 0 || report.FollowedFrame {
				continue
			}
			layout := feedback.Describe(f, b.DataOf(j, report))
			if layout.Name == name {
				layouts[j.Position] = layout
				targets = append(targets, j)
				break
			}
		}
	}
	return targets, layouts
}

// expectedNames returns each target once, in the order of its first use.
func expectedNames(expected []profile.Expectation) (names []profile.Name) {
	for _, site := range expected {
		for _, sample := range site.Samples {
			if !slices.Contains(names, sample.Target) {
				names = append(names, sample.Target)
			}
		}
	}
	return names
}
