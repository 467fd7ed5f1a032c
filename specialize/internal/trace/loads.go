package trace

// How a region's guide treats a load: it folds one of the code, and guesses the result of one that has a probe.

import (
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/codecheck"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/ssa"
)

// load folds a load of the code or of a jump table, and guesses the result of one that has a probe.
func (g *regionGuide) load(v ssa.Value) {
	if bytes := g.bytesOf(v); bytes != nil {
		g.mark(g.exitBefore(g.block), &codecheck.Check{Bytes: bytes})
		var loaded []byte
		for _, relied := range bytes {
			g.region.relied[relied.Location] = relied
			loaded = append(loaded, relied.Value)
		}
		g.define(v, fact{kind: constant, isFromCode: true, bits: ssa.EvalLoad(g.f.Op(v), loaded)})
		return
	}

	g.define(v, fact{kind: unknown})
	probe, hasProbe := g.program.probeAt[v]
	if !hasProbe {
		return
	}
	expected := g.expectedLoad(probe)
	if expected.isExact() {
		differs := g.out.Op(wasm.I32Ne, g.values[v], g.materialize(wasm.I32, expected))
		g.leaveIf(differs, g.exitBefore(g.block))
		g.values[v] = g.materialize(wasm.I32, expected)
	}
	g.facts[v] = expected
}

// noteSavedPC remembers what an instruction stores in the slot of the PC.
func (g *regionGuide) noteSavedPC(stored fact) {
	if stored.kind == unknown {
		// This tells a store of anything from no store at all.
		stored.kind = guess
	}
	g.place.savedPC = stored
}

// expectedLoad returns the likely result of a load that has a probe.
func (g *regionGuide) expectedLoad(probe int) fact {
	in := g.step().Instruction
	usual, hasUsual := in.usualValue(probe)
	saved := g.place.savedPC
	role := g.program.Probes[probe].Role
	isDecoded := role == dispatch.Label || role == dispatch.SavedWord
	switch {
	case role == dispatch.Layout:
		// A large number is likely to be an address or a hash, and to differ in another run.
		only, isKnown := in.onlyValue(probe)
		if !isKnown || only >= maxLayoutValue {
			return fact{kind: unknown}
		}
		return fact{kind: constant, isFromCode: true, bits: uint64(only)}
	case g.isInPrologue():
		return fact{kind: unknown}
	case isDecoded && hasUsual:
		return fact{kind: constant, isFromCode: true, bits: uint64(usual)}
	case isDecoded:
		return fact{kind: unknown}
	case saved.isExact() && in.hasSeen(probe, g.recordedValue(saved)):
		// The probe confirms that the store was to the same slot, and not to that of another frame.
		return saved
	case hasUsual && (g.visit(g.block).progress != hasWritten || g.isOwnPC(usual)):
		// Until the instruction has written, no other frame can have become the current one.
		return g.termOf(in, usual)
	case saved.kind == nearby:
		return saved
	}
	return fact{kind: unknown}
}

// isOwnPC reports whether a value is one from which the current instruction's address is computed, or a little more.
// Any other is the PC of a callee or a caller, which may lie at another distance in another run.
func (g *regionGuide) isOwnPC(value uint32) bool {
	in := g.step().Instruction
	for i, probe := range g.program.Probes {
		own, isKnown := in.usualValue(i)
		isTerm := probe.Role == dispatch.Cursor || probe.Role == dispatch.Term
		if isTerm && isKnown && value-own <= profile.WindowBytes {
			return true
		}
	}
	return value-in.Address <= profile.WindowBytes
}

// termOf returns the fact for one of the terms that add up to an address. The larger is taken for the pointer.
func (g *regionGuide) termOf(in *Instruction, value uint32) fact {
	if value > in.Address/2 {
		return g.pointerTo(value)
	}
	return fact{kind: constant, isFromCode: true, bits: uint64(value)}
}
