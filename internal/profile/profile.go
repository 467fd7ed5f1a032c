// Package profile is what a run of an instrumented module has counted, and the file that holds it.
package profile

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
)

// Name identifies a function across builds. Shape survives a change of addresses and indices, and Content tells apart functions of one shape.
type Name struct{ Shape, Content uint64 }

// Profile has one entry for each function that ran.
type Profile []Function

// Function is the counts of one specialized function.
type Function struct {
	Name
	// Edges counts its calls, and then each way out of each of its branches.
	Edges []uint64
	Sites []Site
}

// Site is an indirect call. Its samples are the most frequent, so their counts may fall short of the total.
type Site struct {
	Total   uint64
	Samples []Sample
}

// Sample counts the calls of one target that took one set of edges in it.
type Sample struct {
	Target Name
	// Paths has the [PathBit] of each edge taken.
	Paths, Count uint64
	// Code is the bytes that the target was given, if it is an interpreter. It then tells no paths.
	Code string
}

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
	// AnyPath is the Paths of a target that does not tell them.
	AnyPath = 1<<pathBits - 1
)

// PathBit returns the bit that stands for an index into Edges.
func PathBit(edge int) uint64 { return 1 << (edge % pathBits) }

// Sum adds counts, and stops at the largest.
func Sum(counts ...uint64) (total uint64) {
	for _, count := range counts {
		var carry uint64
		if total, carry = bits.Add64(total, count, 0); carry != 0 {
			return math.MaxUint64
		}
	}
	return total
}

// Heat stands for the time spent in a function.
func (f *Function) Heat() uint64 { return Sum(f.Edges...) }

// Fits reports whether a function has so many edges and sites.
func (f *Function) Fits(edges, sites int) bool { return len(f.Edges) == edges && len(f.Sites) == sites }

// Add includes the counts of another function, which must fit. The zero Function fits any.
func (f *Function) Add(other Function) {
	if f.Edges == nil {
		*f = Function{other.Name, make([]uint64, len(other.Edges)), make([]Site, len(other.Sites))}
	}
	for i, count := range other.Edges {
		f.Edges[i] = Sum(f.Edges[i], count)
	}
	for i, site := range other.Sites {
		f.Sites[i].add(site)
	}
}

func (s *Site) add(other Site) {
	s.Total = Sum(s.Total, other.Total)
	for _, sample := range other.Samples {
		if i := slices.IndexFunc(s.Samples, func(own Sample) bool {
			return own.Target == sample.Target && own.Paths == sample.Paths && own.Code == sample.Code
		}); i >= 0 {
			s.Samples[i].Count = Sum(s.Samples[i].Count, sample.Count)
		} else {
			s.Samples = append(s.Samples, sample)
		}
	}
	slices.SortFunc(s.Samples, func(a, b Sample) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), a.Target.compare(b.Target), cmp.Compare(a.Paths, b.Paths), cmp.Compare(a.Code, b.Code))
	})
}

func (n Name) compare(other Name) int {
	return cmp.Or(cmp.Compare(n.Shape, other.Shape), cmp.Compare(n.Content, other.Content))
}

// Merge adds up profiles. The order in which they are given makes no difference.
func Merge(profiles ...Profile) (merged Profile) {
	all := slices.Concat(profiles...)
	order := func(a, b Function) int {
		return cmp.Or(a.compare(b.Name), cmp.Compare(len(a.Edges), len(b.Edges)), cmp.Compare(len(a.Sites), len(b.Sites)))
	}
	slices.SortFunc(all, order)
	for i, f := range all {
		if i == 0 || order(all[i-1], f) != 0 {
			merged = append(merged, Function{})
		}
		merged[len(merged)-1].Add(f)
	}
	return merged
}
