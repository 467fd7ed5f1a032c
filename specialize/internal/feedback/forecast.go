package feedback

// Each site in a specialized function is a copy of a call in the interpreter, and the copies of one call behave much
// alike in every program. Most reads of a property, for instance, find it in the object itself. So counts from other
// programs, added up by the interpreter's own calls, say what to guard for in a function that was never trained.

import (
	"fmt"
	"io"
	"slices"

	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/projection"
	"github.com/futamura/futamura/ssa"
)

// maxForecastBlocks leaves out the largest functions, which mostly run once. It is a judgement.
const maxForecastBlocks = 4096

// MayForecast reports whether a forecast applies to a function as projected.
func MayForecast(f *ssa.Func) bool { return f.NumBlocks() <= maxForecastBlocks }

// Forecast has the likely targets of the interpreter's calls. It is safe for concurrent use.
type Forecast struct {
	// Plan has advice for those targets, and for no other function.
	Plan *Plan
	// Targets has their positions among the specialized functions, in an order that is the same in every program.
	Targets []int

	expected []profile.Expectation
	generic  *GenericSites
	sites    map[profile.GenericSite]siteAdvice
}

// NewForecast is given the position of each target by its name. Those that are missing are not guarded for.
func NewForecast(plan *Plan, expected []profile.Expectation, positions map[profile.Name]int) *Forecast {
	fc := &Forecast{Plan: plan, expected: expected, sites: map[profile.GenericSite]siteAdvice{}}
	fc.generic = NewGenericSites(plan.stages.Module)
	for _, e := range expected {
		site := siteAdvice{total: e.Total}
		for _, sample := range e.Samples {
			position, isPresent := positions[sample.Target]
			if !isPresent {
				continue
			}
			target := Target{Specialized: true, Index: position, count: sample.Count, isForecast: true}
			site.targets = append(site.targets, target)
			if !slices.Contains(fc.Targets, position) {
				fc.Targets = append(fc.Targets, position)
			}
		}
		fc.sites[e.GenericSite] = site
	}
	return fc
}

// Describe writes all that guided code takes from the forecast, apart from the targets' own code.
func (fc *Forecast) Describe(w io.Writer) {
	for _, e := range fc.expected {
		_, _ = fmt.Fprint(w, e)
	}
	for _, position := range fc.Targets {
		target := fc.Plan.Functions[position]
		_, _ = fmt.Fprint(w, target.Slot, target.Index, target.Edges, fc.Plan.adviceAt(position).edges)
	}
}

// Advise adds to some advice, which may be nil, the expected targets of each site that has none. It is given a function
// as projected. If there is nothing to add, or no forecast, it returns the advice itself.
func (fc *Forecast) Advise(f *ssa.Func, report projection.Report, own *Advice) *Advice {
	if fc == nil || len(report.CallOrigins) == 0 || !MayForecast(f) {
		return own
	}
	var advice Advice
	if own != nil {
		advice = *own
	}
	origins := fc.generic.Of(f, report)
	sites := make([]siteAdvice, len(origins))
	copy(sites, advice.sites)
	hasAdded := false
	for i, origin := range origins {
		if expected := fc.sites[origin]; len(sites[i].targets) == 0 && len(expected.targets) > 0 {
			sites[i] = expected
			hasAdded = true
		}
	}
	if !hasAdded {
		return own
	}
	advice.sites = sites
	return &advice
}

// NoGenericSite stands for a call whose origin is not known.
var NoGenericSite = profile.GenericSite{Function: wasm.MaxFunctions}

// GenericSites names the indirect calls of a module's own functions. It is safe for concurrent use.
//
// The projection knows a call by its offset. That changes when a toolchain encodes the body again, and its position
// among the indirect calls does not.
type GenericSites struct {
	bodies  []wasm.Func
	first   uint32
	offsets inline.Cache[uint32, []uint32]
}

// NewGenericSites returns those of the functions that a module has now.
func NewGenericSites(m *wasm.Module) *GenericSites {
	return &GenericSites{bodies: slices.Clone(m.Funcs), first: wasm.FirstDefined(m)}
}

// Of returns the origin of each site of a function as projected.
func (g *GenericSites) Of(f *ssa.Func, report projection.Report) []profile.GenericSite {
	byCall := make(map[ssa.Value]projection.CallOrigin, len(report.CallOrigins))
	for _, origin := range report.CallOrigins {
		byCall[origin.Call] = origin
	}
	var sites []profile.GenericSite
	for _, call := range findSites(f).calls {
		sites = append(sites, g.siteAt(byCall[call]))
	}
	return sites
}

func (g *GenericSites) siteAt(origin projection.CallOrigin) profile.GenericSite {
	if origin.Offset == 0 {
		return NoGenericSite
	}
	offsets, _ := g.offsets.Get(origin.Function, func(function uint32) ([]uint32, error) {
		return indirectCallOffsets(g.bodies[function].Body), nil
	})
	position, isCall := slices.BinarySearch(offsets, origin.Offset)
	if !isCall {
		return NoGenericSite
	}
	return profile.GenericSite{Function: origin.Function - g.first, Call: uint32(position)}
}

func indirectCallOffsets(body []byte) (offsets []uint32) {
	code := wasm.NewCodeReader(body)
	code.Locals()
	var in wasm.Instr
	for offset := code.Offset(); code.Next(&in); offset = code.Offset() {
		if in.Op == wasm.CallIndirect {
			offsets = append(offsets, uint32(offset))
		}
	}
	return offsets
}
