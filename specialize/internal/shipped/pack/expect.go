package main

// Choosing what to expect of the interpreter's calls. A guard is added to each copy of a call that is not on a cold
// path, whether or not it ever runs. So a target is chosen by the calls that it takes, against the number of copies.

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/ssa"
)

// These are judgements.
const (
	// A target must take one in so many of its site's calls, since the others pay for its guard.
	hitShare = 5
	// Its calls for each copy of the site must be at least one part in so many of those of the mean site.
	densityShare = 4
	// maxExpected bounds the guards at one site.
	maxExpected = 2
)

// genericCounts adds up the sites of some programs by their origins.
type genericCounts struct {
	copies map[profile.GenericSite]int
	totals map[profile.GenericSite]uint64
	calls  map[profile.GenericSite]map[profile.Name]uint64
}

func newGenericCounts() *genericCounts {
	return &genericCounts{
		copies: map[profile.GenericSite]int{},
		totals: map[profile.GenericSite]uint64{},
		calls:  map[profile.GenericSite]map[profile.Name]uint64{},
	}
}

// add includes a program and its profile.
func (g *genericCounts) add(ctx context.Context, b *compile.Batch, p profile.Profile) {
	origins := map[profile.Name][]profile.GenericSite{}
	generic := feedback.NewGenericSites(b.Module)
	runner := b.Stages.NewRunner()
	f := new(ssa.Func)
	for _, j := range b.Jobs {
		report, err := runner.Project(ctx, j.Request, false, f)
		if err != nil || !feedback.MayForecast(f) {
			continue
		}
		sites := generic.Of(f, report)
		origins[feedback.Describe(f, b.DataOf(j, report)).Name] = sites
		for _, site := range sites {
			g.copies[site]++
		}
	}
	for _, function := range p {
		for i, origin := range origins[function.Name] {
			g.addSite(origin, function.Sites[i])
		}
	}
}

func (g *genericCounts) addSite(origin profile.GenericSite, site profile.Site) {
	if g.calls[origin] == nil {
		g.calls[origin] = map[profile.Name]uint64{}
	}
	g.totals[origin] += site.Total
	for _, sample := range site.Samples {
		if sample.Paths != profile.Onward {
			g.calls[origin][sample.Target] += sample.Count
		}
	}
}

// expect chooses among the targets that are some of the engine's own requests.
func (g *genericCounts) expect(requests profile.Profile) (expected []profile.Expectation) {
	var copies, calls float64
	for origin, count := range g.copies {
		copies += float64(count)
		calls += float64(g.totals[origin])
	}
	origins := slices.SortedFunc(maps.Keys(g.calls), func(a, b profile.GenericSite) int {
		return cmp.Or(cmp.Compare(a.Function, b.Function), cmp.Compare(a.Call, b.Call))
	})
	for _, origin := range origins {
		e := profile.Expectation{GenericSite: origin, Site: profile.Site{Total: g.totals[origin]}}
		for _, target := range requests {
			count := g.calls[origin][target.Name]
			isDense := float64(count)/float64(g.copies[origin]) >= calls/copies/densityShare
			if isDense && count >= e.Total/hitShare {
				e.Samples = append(e.Samples, profile.Sample{Target: target.Name, Count: count})
			}
		}
		e.KeepMostFrequent(maxExpected)
		if len(e.Samples) > 0 && origin != feedback.NoGenericSite {
			expected = append(expected, e)
		}
	}
	return expected
}
