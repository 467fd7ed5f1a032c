package feedback

import "github.com/futamura/futamura/internal/profile"

// Advice is what is known of how one function runs.
type Advice struct {
	// Heat is the sum of its edge counts, which stands for the time spent in it.
	Heat uint64
	// Hot says that the counts are worth acting on.
	Hot bool
	// Dense says that its edges are taken often enough to be worth copying code for.
	Dense bool
	// IsForeign says that the counts are from other programs.
	IsForeign bool

	// edges and sites are in the order that findSites gives. Advice that comes from the snapshot has no edges.
	edges []uint64
	sites []siteAdvice
}

// siteAdvice is what is known of one indirect call.
type siteAdvice struct {
	// total counts all its calls, whatever their target.
	total uint64
	// targets are the ones to guard, with the most frequent first.
	targets []Target
	// onward is what the targets themselves called, when they were called from here. It is nil if that is not known.
	onward *siteAdvice
	// isInLongLoop is set once the call has been found in the function.
	isInLongLoop bool
}

// Target is a likely callee of an indirect call.
type Target struct {
	// If Specialized, Index is the position of a specialized function among those of the module.
	// Otherwise it is the slot of an ordinary function in table 0.
	Specialized bool
	Index       int

	// count is the number of calls from this site, and samples divides them by the paths that they took.
	count   uint64
	samples []profile.Sample
	// isHottest says that these calls alone would make a function hot.
	isHottest bool
	// code is the bytecode that the target was given, if it is an ordinary interpreter.
	// trace is that code compiled, if it has been.
	code  string
	trace *compiledTrace
	// isForecast says that the count is over all the copies of a call in other programs, and not this site's.
	isForecast bool
}

// Calls counts those of the function. It is zero if that is not known.
func (a *Advice) Calls() uint64 {
	if len(a.edges) == 0 {
		return 0
	}
	return a.edges[0]
}

// Targets lists the functions that may be guarded for. Nil advice has none.
func (a *Advice) Targets() []Target {
	if a == nil {
		return nil
	}
	var all []Target
	for _, site := range a.sites {
		all = append(all, site.targets...)
		all = append(all, site.onwardTargets()...)
	}
	return all
}

func (s siteAdvice) onwardTargets() []Target {
	if s.onward == nil {
		return nil
	}
	return s.onward.targets
}

// Expect advises that every call at a site goes to one target.
func (a *Advice) Expect(site int, target Target) {
	for len(a.sites) <= site {
		a.sites = append(a.sites, siteAdvice{})
	}
	target.count = 1
	a.sites[site] = siteAdvice{total: 1, targets: []Target{target}}
	a.Hot = true
}
