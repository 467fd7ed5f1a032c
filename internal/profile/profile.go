// Package profile is what a run of an instrumented module has counted, and the file that holds it.
package profile

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
)

// Name identifies a function across builds, by two digests.
type Name struct {
	// Shape covers the code without its addresses and indices, so it survives a rebuild.
	Shape uint64
	// Content covers the request's data, and tells apart the functions of one shape.
	Content uint64
}

// Profile has one entry for each function that ran.
type Profile []Function

// Function is the counts of one specialized function.
type Function struct {
	Name
	// Edges counts its calls, and then each way out of each of its branches.
	Edges []uint64
	// Sites has its indirect calls, in the order of the code.
	Sites []Site
}

// Site is an indirect call. Its samples are the most frequent, so their counts may fall short of the total.
type Site struct {
	Total uint64
	// Samples are in order, the most frequent first.
	Samples []Sample
}

// Sample counts the calls of one target that took one set of edges in it.
type Sample struct {
	Target Name
	// Paths has the [PathBit] of each edge taken.
	Paths uint64
	Count uint64
	// Code is the bytes that the target was given, if it is an interpreter. Paths is then [AnyPath].
	Code string
}

// Bytecode is the Code of some samples, from all sites together.
type Bytecode struct {
	// Function is the interpreter that it was given to.
	Function uint32
	Code     string
	Count    uint64
}

// GenericSite is an indirect call in one of a module's own functions. It stands for all its specialized copies.
type GenericSite struct {
	// Function is a position among the defined functions, and Call is one among that function's indirect calls.
	Function, Call uint32
}

// Expectation is where the copies of a generic site usually go.
type Expectation struct {
	GenericSite
	Site
}

// These are fixed by the format of the file. There a sample is a key and a count, and the key's bits are:
//
//	0 to 22   the position of the target in the file's list of them
//	23        HasCode
//	24 to 63  the paths, or with HasCode the position of the code
const (
	// SamplesPerSite is the most that a file holds.
	SamplesPerSite = 4
	// TargetBits and pathBits divide a sample's key.
	TargetBits = 24
	pathBits   = 64 - TargetBits
	// HasCode is the bit of a key that says that it has the position of some code in place of paths.
	HasCode = 1 << (TargetBits - 1)
	// CodeBytes is the length of a sample's Code.
	CodeBytes = 192
	// AnyPath is the Paths of a target that does not report them.
	AnyPath = 1<<pathBits - 1
	// Onward is the Paths of a sample whose target was not called by the site, but by the site's own target.
	// It is any pattern that real paths are unlikely to give.
	Onward = 0xa5c3_96f0_1e
)

// PathBit returns the bit that stands for an index into Edges. Edges share bits, so a set bit says only that its edge
// may have been taken.
func PathBit(edge int) uint64 { return 1 << (edge % pathBits) }

// Sum adds counts, and stops at the largest.
func Sum(counts ...uint64) (total uint64) {
	for _, count := range counts {
		var carry uint64
		total, carry = bits.Add64(total, count, 0)
		if carry != 0 {
			return math.MaxUint64
		}
	}
	return total
}

// newFunction returns a function whose counts are all zero.
func newFunction(layout Layout) Function {
	return Function{Name: layout.Name, Edges: make([]uint64, layout.Edges), Sites: make([]Site, layout.Sites)}
}

func (f *Function) layout() Layout {
	return Layout{Name: f.Name, Edges: len(f.Edges), Sites: len(f.Sites)}
}

// Heat stands for the time spent in a function.
func (f *Function) Heat() uint64 { return Sum(f.Edges...) }

// Fits reports whether a function has so many edges and sites.
func (f *Function) Fits(edges, sites int) bool { return len(f.Edges) == edges && len(f.Sites) == sites }

// Add includes the counts of another function, which must fit. The zero Function fits any.
func (f *Function) Add(other Function) {
	if f.Edges == nil {
		*f = newFunction(other.layout())
	}
	for i, count := range other.Edges {
		f.Edges[i] = Sum(f.Edges[i], count)
	}
	for i, site := range other.Sites {
		f.Sites[i].add(site)
	}
}

// add keeps every sample, however many, so that the order of merging makes no difference. Encode drops the rarest.
func (s *Site) add(other Site) {
	s.Total = Sum(s.Total, other.Total)
	for _, sample := range other.Samples {
		i := slices.IndexFunc(s.Samples, sample.countsSameCalls)
		if i < 0 {
			s.Samples = append(s.Samples, sample)
			continue
		}
		s.Samples[i].Count = Sum(s.Samples[i].Count, sample.Count)
	}
	slices.SortFunc(s.Samples, compareSamples)
}

// KeepMostFrequent puts the samples in order, and drops those past a limit.
func (s *Site) KeepMostFrequent(limit int) {
	slices.SortFunc(s.Samples, compareSamples)
	s.Samples = s.Samples[:min(limit, len(s.Samples))]
}

func (s Sample) countsSameCalls(other Sample) bool {
	return s.Target == other.Target && s.Paths == other.Paths && s.Code == other.Code
}

// compareSamples puts the most frequent first. The other fields only break ties, to make the order deterministic.
func compareSamples(a, b Sample) int {
	return cmp.Or(
		cmp.Compare(b.Count, a.Count),
		a.Target.compare(b.Target),
		cmp.Compare(a.Paths, b.Paths),
		cmp.Compare(a.Code, b.Code),
	)
}

func (n Name) compare(other Name) int {
	return cmp.Or(cmp.Compare(n.Shape, other.Shape), cmp.Compare(n.Content, other.Content))
}

func compareLayouts(a, b Function) int {
	return cmp.Or(a.compare(b.Name), cmp.Compare(len(a.Edges), len(b.Edges)), cmp.Compare(len(a.Sites), len(b.Sites)))
}

// Merge adds up profiles. The order in which they are given makes no difference.
func Merge(profiles ...Profile) (merged Profile) {
	// Sorting brings together the entries that can be added. Those of one name but different sizes stay apart.
	all := slices.Concat(profiles...)
	slices.SortFunc(all, compareLayouts)
	for i, f := range all {
		if i == 0 || compareLayouts(all[i-1], f) != 0 {
			merged = append(merged, Function{})
		}
		merged[len(merged)-1].Add(f)
	}
	return merged
}
