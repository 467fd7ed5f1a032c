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
	// denseShare is for the mean count of the edges that were taken. A long function that seldom runs is hot only in sum.
	denseShare = 300_000
	// A target needs one call in so many to be guarded, and a site has at most so many guards.
	targetShare = 8
	maxGuards   = 2
)

// Advice is what is known of one function.
type Advice struct {
	Heat uint64
	// Hot says that the counts are worth acting on.
	Hot bool
	// Dense says that they are worth copying code for.
	Dense bool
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
	// code is what an ordinary interpreter was given, and trace is that compiled.
	code  string
	trace *compiledTrace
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
	// Requests with one name share a record, and so do all those of one shape whose names the profile lacks.
	records, keys := map[profile.Layout]*profile.Function{}, slices.Clone(functions)
	for i := range keys {
		if !claimed[keys[i].Name] {
			keys[i].Content = 0
		}
		records[keys[i]] = new(profile.Function)
	}
	for _, f := range p {
		key := profile.Layout{Name: f.Name, Edges: len(f.Edges), Sites: len(f.Sites)}
		if _, named := m.specialized.byName[f.Name]; !named {
			key.Content = 0
		}
		if record := records[key]; record == nil {
			matched.Stale++
		} else {
			record.Add(f)
			matched.Used, m.total = matched.Used+1, profile.Sum(m.total, f.Heat())
		}
	}
	byKey := map[profile.Layout]*Advice{}
	for _, key := range keys {
		if byKey[key] == nil && records[key].Edges != nil {
			byKey[key] = m.advise(*records[key], mayGuard)
		}
		advice = append(advice, byKey[key])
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
	taken := slices.DeleteFunc(slices.Clone(record.Edges), func(count uint64) bool { return count == 0 })
	a.Dense = a.Heat/uint64(max(1, len(taken))) >= m.total/denseShare
	for i, site := range record.Sites {
		if mayGuard && a.Hot && site.Total >= max(leastHeat, m.total/hotSiteShare) {
			a.sites[i] = siteAdvice{site.Total, m.likelyTargets(site)}
		}
	}
	return a
}

func (m *matcher) likelyTargets(site profile.Site) (targets []Target) {
	for _, sample := range site.Samples {
		found, t := m.specialized.find(sample.Target), Target{Specialized: true, code: sample.Code}
		if found == nil {
			found, t.Specialized = m.ordinary.find(sample.Target), false
		}
		if found == nil {
			continue
		}
		t.Index = found[0]
		at := slices.IndexFunc(targets, func(other Target) bool {
			return other.Specialized == t.Specialized && other.Index == t.Index && other.code == t.code
		})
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
