package feedback

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/profile"
)

// The least that counts as hot, by itself and as a part of all that the profile has.
const (
	leastHeat        = 16
	hotFunctionShare = 50_000
	hotSiteShare     = 1_000_000
	// A target needs one call in so many to be guarded, and a site has at most so many guards.
	targetShare = 8
	maxGuards   = 2
)

// Advice is what is known of one function.
type Advice struct {
	Heat uint64
	// Hot says that the counts are worth acting on.
	Hot   bool
	edges []uint64
	sites []siteAdvice
}

type siteAdvice struct {
	total   uint64
	targets []Target
}

// Target is a likely callee: the specialized function at a position, or else the ordinary one in a slot.
type Target struct {
	Specialized bool
	Index       int
	count       uint64
	samples     []profile.Sample
	// isHottest says that its calls alone would make a function hot.
	isHottest bool
}

// Targets lists the functions that may be guarded for.
func (a *Advice) Targets() (all []Target) {
	if a == nil {
		return nil
	}
	for _, site := range a.sites {
		all = append(all, site.targets...)
	}
	return all
}

// Matched counts a profile's functions by whether the module has them.
type Matched struct{ Used, Stale int }

// directory finds a name or, if that is gone, another of its shape that nothing else has claimed.
type directory struct {
	byName  map[profile.Name]int
	byShape map[uint64][]int
}

func newDirectory(names []profile.Name, claimed map[profile.Name]bool) directory {
	d := directory{map[profile.Name]int{}, map[uint64][]int{}}
	for i, name := range slices.Backward(names) {
		if name != (profile.Name{}) {
			d.byName[name] = i
		}
	}
	for i, name := range names {
		if name != (profile.Name{}) && !claimed[name] {
			d.byShape[name.Shape] = append(d.byShape[name.Shape], i)
		}
	}
	return d
}

func (d directory) find(name profile.Name) []int {
	if i, ok := d.byName[name]; ok {
		return []int{i}
	}
	return d.byShape[name.Shape]
}

// Match returns the advice for each function, which is nil if it never ran. The table has the ordinary functions that may be guarded for.
func Match(p profile.Profile, functions []profile.Layout, table []profile.Name, mayGuard bool) (advice []*Advice, matched Matched) {
	names, claimed := make([]profile.Name, len(functions)), map[profile.Name]bool{}
	for i, f := range functions {
		names[i] = f.Name
	}
	for _, f := range p {
		claimed[f.Name] = true
	}
	m := matcher{specialized: newDirectory(names, claimed), ordinary: newDirectory(table, nil)}
	records := make([]profile.Function, len(functions))
	for _, f := range p {
		found := slices.DeleteFunc(slices.Clone(m.specialized.find(f.Name)), func(i int) bool { return !f.Fits(functions[i].Edges, functions[i].Sites) })
		for _, i := range found {
			records[i].Add(f)
		}
		if len(found) == 0 {
			matched.Stale++
		} else {
			matched.Used, m.total = matched.Used+1, profile.Sum(m.total, f.Heat())
		}
	}
	advice = make([]*Advice, len(functions))
	for i, record := range records {
		// Requests with one name count as one.
		if first := m.specialized.byName[names[i]]; record.Edges == nil && names[first] == names[i] {
			advice[i] = advice[first]
		} else if record.Edges != nil {
			advice[i] = m.advise(record, mayGuard)
		}
	}
	return advice, matched
}

type matcher struct {
	specialized, ordinary directory
	total                 uint64
}

func (m *matcher) advise(record profile.Function, mayGuard bool) *Advice {
	a := &Advice{Heat: record.Heat(), edges: record.Edges, sites: make([]siteAdvice, len(record.Sites))}
	a.Hot = a.Heat >= max(leastHeat, m.total/hotFunctionShare)
	for i, site := range record.Sites {
		if mayGuard && a.Hot && site.Total >= max(leastHeat, m.total/hotSiteShare) {
			a.sites[i] = siteAdvice{site.Total, m.likelyTargets(site)}
		}
	}
	return a
}

func (m *matcher) likelyTargets(site profile.Site) (targets []Target) {
	for _, sample := range site.Samples {
		found, t := m.specialized.find(sample.Target), Target{Specialized: true}
		if found == nil {
			found, t.Specialized = m.ordinary.find(sample.Target), false
		}
		if found == nil {
			continue
		}
		t.Index = found[0]
		at := slices.IndexFunc(targets, func(other Target) bool { return other.Specialized == t.Specialized && other.Index == t.Index })
		if at < 0 {
			at, targets = len(targets), append(targets, t)
		}
		likely := &targets[at]
		likely.count, likely.samples = profile.Sum(likely.count, sample.Count), append(likely.samples, sample)
		likely.isHottest = likely.count >= m.total/hotFunctionShare
	}
	targets = slices.DeleteFunc(targets, func(t Target) bool { return t.count < site.Total/targetShare })
	slices.SortStableFunc(targets, func(a, b Target) int { return cmp.Compare(b.count, a.count) })
	return targets[:min(len(targets), maxGuards)]
}
