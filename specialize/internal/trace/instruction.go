package trace

// What a recording says of the guest's instructions, in the form that a region's guide asks for.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/ssa"
)

// An interpreter may rewrite an opcode as it learns about the operands. A form of an instruction is left to the
// interpreter if the most frequent form at that address ran this many times as often. The number is a judgement.
const passingFormShare = 6

// Instruction is what ran at one address.
type Instruction struct {
	Address uint32
	// Count covers the forms that are worth compiling, and Passing the others. Entered is as in the recording.
	Count, Passing, Entered uint64
	// Next counts the instructions that followed, by their addresses.
	Next map[uint32]uint64

	bytes [profile.WindowBytes]byte
	// varies marks the bytes that differed while the compiled forms ran, and wasRewritten those that ever did.
	varies, wasRewritten [profile.WindowBytes]bool
	// edges is by the edges' numbers, and values by the probes'.
	edges  map[uint32]uint64
	values map[uint32][]profile.ValueCount
}

// Instructions returns one instruction for each address in a recording, in the order of the addresses.
func Instructions(run *profile.InterpreterRun) (merged []*Instruction) {
	forms := make([]*profile.Instruction, len(run.Instructions))
	for i := range forms {
		forms[i] = &run.Instructions[i]
	}
	// At each address the most frequent form comes first.
	slices.SortStableFunc(forms, func(a, b *profile.Instruction) int {
		return cmp.Or(cmp.Compare(a.Address, b.Address), cmp.Compare(b.Count, a.Count))
	})
	var chief *profile.Instruction
	for _, form := range forms {
		if chief == nil || chief.Address != form.Address {
			chief = form
			merged = append(merged, &Instruction{
				Address: form.Address,
				Next:    map[uint32]uint64{},
				bytes:   form.Bytes,
				edges:   map[uint32]uint64{},
				values:  map[uint32][]profile.ValueCount{},
			})
		}
		merged[len(merged)-1].add(form, form.Count < chief.Count/passingFormShare)
	}
	noteRewritesSeenEarlier(merged)
	return merged
}

func (in *Instruction) add(form *profile.Instruction, isPassing bool) {
	for i := range in.bytes {
		differs := form.Changed[i] != 0 || form.Bytes[i] != in.bytes[i]
		in.wasRewritten[i] = in.wasRewritten[i] || differs
		in.varies[i] = in.varies[i] || differs && !isPassing
	}
	in.Entered = profile.Sum(in.Entered, form.Entered)
	if isPassing {
		in.Passing = profile.Sum(in.Passing, form.Count)
		return
	}

	in.Count = profile.Sum(in.Count, form.Count)
	for _, edge := range form.Edges {
		in.edges[edge.Edge] = profile.Sum(in.edges[edge.Edge], edge.Count)
	}
	for _, next := range form.Next {
		in.Next[next.Address] = profile.Sum(in.Next[next.Address], next.Count)
	}
	for _, seen := range form.Values {
		known := in.values[seen.Site]
		if i := slices.IndexFunc(known, func(k profile.ValueCount) bool { return k.Value == seen.Value }); i >= 0 {
			known[i].Count = profile.Sum(known[i].Count, seen.Count)
		} else {
			in.values[seen.Site] = append(known, seen)
		}
	}
}

// noteRewritesSeenEarlier lets each instruction learn from the windows that reach over it. A form that ran only once
// is not recorded, but the instruction before it has seen the bytes change.
func noteRewritesSeenEarlier(sorted []*Instruction) {
	for i, earlier := range sorted {
		for _, later := range sorted[i+1:] {
			distance := later.Address - earlier.Address
			if distance >= profile.WindowBytes {
				break
			}
			for at, wasRewritten := range earlier.wasRewritten[distance:] {
				later.wasRewritten[at] = later.wasRewritten[at] || wasRewritten
			}
		}
	}
}

// usualValueShare is how many times as often as all others together a value must be seen, in order to be guessed.
// The number is a judgement.
const usualValueShare = 64

// usualValue returns the value that a probe nearly always saw.
func (in *Instruction) usualValue(probe int) (value uint32, isKnown bool) {
	var chief profile.ValueCount
	var total uint64
	for _, seen := range in.values[uint32(probe)] {
		total = profile.Sum(total, seen.Count)
		if seen.Count > chief.Count {
			chief = seen
		}
	}
	isReal := chief.Count > 0 && chief.Value != profile.OtherValues
	return chief.Value, isReal && total-chief.Count <= chief.Count/usualValueShare
}

// onlyValue returns the value that a probe saw every time, if it ran often enough to tell.
func (in *Instruction) onlyValue(probe int) (value uint32, isKnown bool) {
	const leastRuns = 8
	seen := in.values[uint32(probe)]
	if len(seen) != 1 || seen[0].Count < leastRuns {
		return 0, false
	}
	return seen[0].Value, true
}

func (in *Instruction) hasSeen(probe int, value uint32) bool {
	isIt := func(seen profile.ValueCount) bool { return seen.Value == value }
	return slices.ContainsFunc(in.values[uint32(probe)], isIt)
}

// progress is how far an instruction has got. Until it has written, the interpreter can run it again from its start.
type progress uint8

const (
	// A fresh instruction has read nothing. It may have stored what follows from its state alone, as an interpreter
	// stores its PC in the frame. To run it again only repeats those stores.
	fresh progress = iota
	hasRead
	hasWritten
)

// after returns the progress at the end of a block.
func (p progress) after(f *ssa.Func, b ssa.Block) progress {
	for _, v := range f.Code(b) {
		switch {
		case p == fresh && f.IsAccess(v) && dispatch.Writes(f, v):
		case dispatch.Writes(f, v) || f.Op(v) == wasm.Try:
			p = hasWritten
		case f.Op(v).Info().Effects&wasm.Reads != 0:
			p = max(p, hasRead)
		}
	}
	return p
}

// visit is what the paths of one instruction show of one block.
type visit struct {
	// edges counts the different edges that led to it, and runs how often it ran.
	edges int
	runs  uint64
	// progress is the furthest on any of those edges.
	progress progress
}

// negligibleShare is how many runs of an instruction there must be for each that takes an edge, for that edge to be
// left to the interpreter. A poll for interrupts is the usual case. The number is a judgement.
const negligibleShare = 512

// countsOf returns how often an instruction took each edge of a branch. A negligible edge counts as never taken.
func (p *Program) countsOf(in *Instruction) func(ssa.Edge) uint64 {
	// The way out of a long loop is rare too, but a successor depends on it.
	least := in.Count / negligibleShare
	for _, count := range in.Next {
		least = min(least, count)
	}
	return func(e ssa.Edge) uint64 {
		if count := in.edges[p.EdgeNumber(e)]; count >= least {
			return count
		}
		return 0
	}
}

// countOf is for any edge out of a block that ran so often. A jump is not counted, and gets the count of its block.
func (p *Program) countOf(b ssa.Block, e ssa.Edge, runs uint64, counts func(ssa.Edge) uint64) uint64 {
	if first, end := p.f.Edges(b); end-first == 1 {
		return runs
	}
	return counts(e)
}

// visitsFrom follows the edges that have counts, from a block that ran so often until the head is reached.
func (p *Program) visitsFrom(start ssa.Block, runs uint64, counts func(ssa.Edge) uint64) map[ssa.Block]*visit {
	f := p.f
	found := map[ssa.Block]*visit{start: {edges: 1, runs: max(runs, 1)}}
	isCounted := map[ssa.Edge]bool{}
	// A block is examined again only when its progress rises, which can happen twice.
	for work := []ssa.Block{start}; len(work) > 0; {
		b := dense.Pop(&work)
		reached := found[b].progress.after(f, b)
		for e, end := f.Edges(b); e < end; e++ {
			target := f.Target(e)
			count := p.countOf(b, e, found[b].runs, counts)
			if count == 0 || target == p.Head {
				continue
			}
			at := found[target]
			if at == nil || at.progress < reached {
				work = append(work, target)
			}
			if at == nil {
				at = new(visit)
				found[target] = at
			}
			at.progress = max(at.progress, reached)
			// A jump passes on only the runs that its block has so far. That is good enough to tell hot from cold.
			if !isCounted[e] {
				isCounted[e] = true
				at.edges++
				at.runs = profile.Sum(at.runs, count)
			}
		}
	}
	return found
}
