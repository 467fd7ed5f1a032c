package feedback

// A profile is matched to a build by name. A name has two parts: the shape of the code, and its content.
// After an edit, many functions keep their shape and change only their content, for example because an
// address in their bytecode has moved. So an entry whose name is gone passes to the functions of its
// shape that have no entry of their own. A wrong match costs only speed.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/profile"
)

// A share of n means one part in n. The first three are parts of the heat of all matched functions.
const (
	// A function is hot if its heat has this share.
	hotFunctionShare = 50_000
	// A site in a hot function is guarded if its calls have this share.
	hotSiteShare = 1_000_000
	// A function is dense if the mean count of its taken edges has this share.
	// A long function that seldom runs is hot only in sum, and is not worth copying.
	denseShare = 100_000
	// A target is guarded if it has this share of its site's calls.
	targetShare = 8

	// No count below this is hot, however short the training run was.
	leastHeat = 16
	// maxGuards bounds the targets that one site tests for.
	maxGuards = 2
)

// Matched counts a profile's functions by whether the module has them.
type Matched struct{ Used, Stale int }

// directory finds a function's index by its name or, if that is gone, by its shape.
type directory struct {
	byName  map[profile.Name]int
	byShape map[uint64]int
}

// newDirectory indexes a list of names. Where several fit, the first wins. A claimed name is not found by shape.
func newDirectory(names []profile.Name, claimed map[profile.Name]bool) directory {
	d := directory{byName: map[profile.Name]int{}, byShape: map[uint64]int{}}
	for i, name := range slices.Backward(names) {
		if name == (profile.Name{}) {
			continue
		}
		d.byName[name] = i
		if !claimed[name] {
			d.byShape[name.Shape] = i
		}
	}
	return d
}

func (d directory) find(name profile.Name) (index int, found bool) {
	if index, found := d.byName[name]; found {
		return index, true
	}
	index, found = d.byShape[name.Shape]
	return index, found
}

// matcher turns the counts of single functions into advice.
type matcher struct {
	specialized, ordinary directory
	mayGuard              bool
	// total is the heat of all the entries that matched.
	total uint64
}

// Match returns the advice for each of a module's specialized functions, which is nil for one that never ran.
// The table names the ordinary function in each slot. Unless mayGuard, the advice has no targets.
func Match(p profile.Profile, functions []profile.Layout, table []profile.Name, mayGuard bool) ([]*Advice, Matched) {
	claimed := map[profile.Name]bool{}
	for _, entry := range p {
		claimed[entry.Name] = true
	}
	names := make([]profile.Name, len(functions))
	for i, f := range functions {
		names[i] = f.Name
	}
	m := matcher{specialized: newDirectory(names, claimed), ordinary: newDirectory(table, nil), mayGuard: mayGuard}

	// Give each function a key. The functions of one shape that the profile does not name share a key without
	// content. Adding up their entries once, and not once for each function, keeps the work linear.
	keys := slices.Clone(functions)
	sums := map[profile.Layout]*profile.Function{}
	for i := range keys {
		if !claimed[keys[i].Name] {
			keys[i].Content = 0
		}
		sums[keys[i]] = new(profile.Function)
	}

	// Add each entry to its key. The numbers of edges and sites are in the key, so the counts always fit.
	var matched Matched
	for _, entry := range p {
		key := profile.Layout{Name: entry.Name, Edges: len(entry.Edges), Sites: len(entry.Sites)}
		if _, named := m.specialized.byName[entry.Name]; !named {
			key.Content = 0
		}
		sum := sums[key]
		if sum == nil {
			matched.Stale++
			continue
		}
		sum.Add(entry)
		matched.Used++
		m.total = profile.Sum(m.total, entry.Heat())
	}

	// What is hot is relative to the total, so the advice has to wait for that.
	advice := make([]*Advice, len(keys))
	byKey := map[profile.Layout]*Advice{}
	for i, key := range keys {
		// A sum that no entry was added to has no edges, and its functions get no advice.
		if byKey[key] == nil && sums[key].Edges != nil {
			byKey[key] = m.advise(sums[key])
		}
		advice[i] = byKey[key]
	}
	return advice, matched
}

func (m *matcher) advise(counts *profile.Function) *Advice {
	var takenEdges uint64
	for _, count := range counts.Edges {
		if count > 0 {
			takenEdges++
		}
	}
	heat := counts.Heat()
	a := &Advice{
		Heat:  heat,
		Hot:   heat >= max(leastHeat, m.total/hotFunctionShare),
		Dense: heat/max(1, takenEdges) >= m.total/denseShare,
		edges: counts.Edges,
		sites: make([]siteAdvice, len(counts.Sites)),
	}
	if !m.mayGuard || !a.Hot {
		return a
	}
	for i, site := range counts.Sites {
		if site.Total >= max(leastHeat, m.total/hotSiteShare) {
			a.sites[i] = m.adviseSite(site)
		}
	}
	return a
}

func (m *matcher) adviseSite(site profile.Site) siteAdvice {
	own := profile.Site{Total: site.Total}
	var onward profile.Site
	for _, sample := range site.Samples {
		if sample.Paths != profile.Onward {
			own.Samples = append(own.Samples, sample)
			continue
		}
		// Its paths are not known.
		sample.Paths = profile.AnyPath
		onward.Samples = append(onward.Samples, sample)
	}
	advice := siteAdvice{total: site.Total, targets: m.likelyTargets(own)}
	if onward.Samples != nil {
		// Nearly every call of a stub that calls onward does so, and the samples may have lost some of the rarer ones.
		onward.Total = site.Total
		advice.onward = &siteAdvice{total: site.Total, targets: m.likelyTargets(onward)}
	}
	return advice
}

// likelyTargets returns the targets to guard at a site, with the most frequent first.
func (m *matcher) likelyTargets(site profile.Site) []Target {
	// One target has a sample for each set of paths that its calls took. An interpreter that was given
	// different code counts as a different target, since each piece of code gets its own trace.
	var targets []Target
	for _, sample := range site.Samples {
		found, ok := m.targetOf(sample)
		if !ok {
			continue
		}
		at := slices.IndexFunc(targets, func(t Target) bool {
			return t.Specialized == found.Specialized && t.Index == found.Index && t.code == found.code
		})
		if at < 0 {
			at = len(targets)
			targets = append(targets, found)
		}
		t := &targets[at]
		t.count = profile.Sum(t.count, sample.Count)
		t.samples = append(t.samples, sample)
		t.isHottest = t.count >= m.total/hotFunctionShare
	}

	targets = slices.DeleteFunc(targets, func(t Target) bool { return t.count < site.Total/targetShare })
	slices.SortStableFunc(targets, func(a, b Target) int { return cmp.Compare(b.count, a.count) })
	return targets[:min(len(targets), maxGuards)]
}

// targetOf returns the function of this module that a sample names, if there still is one.
func (m *matcher) targetOf(sample profile.Sample) (Target, bool) {
	if position, found := m.specialized.find(sample.Target); found {
		return Target{Specialized: true, Index: position, code: sample.Code}, true
	}
	slot, found := m.ordinary.find(sample.Target)
	return Target{Index: slot, code: sample.Code}, found
}
