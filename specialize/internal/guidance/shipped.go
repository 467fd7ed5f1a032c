package guidance

// A module whose engine has a shipped profile is guided by that, wherever the user's own profile says nothing.
//
// Such a profile has never seen this program. So it only adds to what a build does anyway: no job counts as cold for
// being absent from it, and no job is projected merely to be named.

import (
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/shipped"
	"github.com/futamura/futamura/ssa/opt"
)

// Recognize looks for a shipped profile of the module's engine. It does not if the user has recorded that engine.
func (g *Guidance) Recognize() (err error) {
	b := g.batch
	c := b.Config
	if len(b.Jobs) == 0 || c.Instrument || c.OnlyRequests || c.Passes.Level != opt.Fast {
		return nil
	}
	g.run = g.findRun()
	if g.run != nil {
		return nil
	}
	files := c.Hooks.EngineProfiles
	if files == nil {
		files = shipped.Files()
	}
	g.Shipped, err = shipped.Find(b.Module, files)
	if g.Shipped != nil {
		g.run = &g.Shipped.Run
	}
	return err
}

// adviseOwnRequests returns the advice for the jobs that the engine asks for in every program, and nil for the others.
// It follows the first compilation, whose outcomes have all that the content of a name is made from.
func (g *Guidance) adviseOwnRequests() []*feedback.Advice {
	b := g.batch
	if g.Shipped == nil {
		return make([]*feedback.Advice, len(b.Jobs))
	}
	// The shape is taken on trust. Counts that do not fit a function are ignored when it is compiled.
	byContent := map[uint64]profile.Layout{}
	for _, entry := range g.Shipped.Requests {
		byContent[entry.Content] = profile.Layout{Name: entry.Name, Edges: len(entry.Edges), Sites: len(entry.Sites)}
	}
	layouts := make([]profile.Layout, len(b.Jobs))
	for i, j := range b.Jobs {
		if j.Err == nil {
			layouts[i] = byContent[feedback.ContentOf(b.DataOf(j, j.Report))]
		}
	}
	return g.shippedAdvice(layouts)
}

// shippedAdvice returns the advice for each job whose layout the shipped profile has.
func (g *Guidance) shippedAdvice(layouts []profile.Layout) []*feedback.Advice {
	advice, _ := feedback.Match(g.Shipped.Requests, layouts, nil, false)
	for _, a := range advice {
		if a != nil {
			a.IsForeign = true
			// To split a stub's paths would enlarge its frame, and a guest's recursion has one of those at each level.
			a.Dense = false
		}
	}
	return advice
}
