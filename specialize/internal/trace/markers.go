package trace

// Giving the markers of a region their code.

import (
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/codecheck"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa"
)

// Unfinished has the blocks of the interpreter at which a region can leave an instruction, or the prologue.
type Unfinished struct{ Instructions, Prologue []ssa.Block }

// markers is a region as package codecheck sees it.
type markers struct {
	*Region
	// wayOut takes an outcome, the region's pinned values and the carried state. driverCall takes only an outcome.
	wayOut, driverCall ssa.Block
	// These collect the blocks that the exits name.
	midway, inPrologue map[ssa.Block]bool
}

func (m markers) markOf(v ssa.Value) *mark {
	number := m.Body.Immediates(v).Aux
	if m.Body.Op(v) != wasm.Call || number == 0 {
		return nil
	}
	return &m.marks[number-1]
}

func (m markers) Check(v ssa.Value) *codecheck.Check {
	if found := m.markOf(v); found != nil {
		return found.check
	}
	return nil
}

func (m markers) Leave(marker ssa.Value) ssa.Block {
	p := m.program
	f := &m.Body
	found := m.markOf(marker)
	operands := slices.Clone(f.Args(marker))
	out := f.At(f.NewBlock())
	outcome := out.Const(wasm.I32, uint64(found.outcome))
	if found.isInPrologue {
		m.inPrologue[found.block] = true
		handover.Store(&out, p.prologueGlobals(found.block), operands)
		f.Jump(out.Block, m.driverCall, outcome)
		return out.Block
	}

	if found.block != p.Head {
		m.midway[found.block] = true
	}
	// The outcome takes the place of the root.
	operands[0] = outcome
	state := operands[:len(f.Params(m.wayOut))]
	_, globals := p.globalsAt(found.block)
	handover.Store(&out, globals, operands[len(state):])
	f.Jump(out.Block, m.wayOut, state...)
	return out.Block
}

// addEntryWayOut is [Program.addWayOut] for an entry region.
func (m markers) addEntryWayOut() ssa.Block {
	p := m.program
	f := &m.Body
	out := f.At(f.NewBlock(p.partType(1, p.State()).Params...))
	params := slices.Clone(f.Params(out.Block))
	handover.Store(&out, p.slots.Assign(handover.TypesOf(p.f, p.State())), params[1:])
	f.Jump(out.Block, m.driverCall, params[0])
	return out.Block
}

// PlaceChecks replaces all markers by code. For trustsCode, see [codecheck.Options].
func (r *Region) PlaceChecks(trustsCode bool) Unfinished {
	f := &r.Body
	m := markers{Region: r, midway: map[ssa.Block]bool{}, inPrologue: map[ssa.Block]bool{}}
	if r.isEntry {
		m.driverCall = r.program.addCallOfDriver(f, r.driver)
		m.wayOut = m.addEntryWayOut()
	} else {
		m.wayOut = r.program.addWayOut(f)
	}

	var graph ssa.Graph
	graph.Compute(f)
	for _, b := range graph.Order() {
		isExit := func(v ssa.Value) bool { return m.markOf(v) != nil && m.Check(v) == nil }
		if at := slices.IndexFunc(f.Code(b), isExit); at >= 0 {
			// Only a return follows the marker.
			stub := m.Leave(f.Code(b)[at])
			f.SetCode(b, f.Code(b)[:at])
			f.Jump(b, stub)
		}
	}
	codecheck.Place(f, m, codecheck.Options{Lowest: r.lowest, TrustsCode: trustsCode})
	return Unfinished{
		Instructions: slices.Sorted(maps.Keys(m.midway)),
		Prologue:     slices.Sorted(maps.Keys(m.inPrologue)),
	}
}
