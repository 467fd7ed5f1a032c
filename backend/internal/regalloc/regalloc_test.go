package regalloc

import (
	"math/rand/v2"
	"slices"
	"sort"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/internal/mach"
)

// misbehaves runs a function along random paths, on virtual registers and on their places at once.
// It is the checker's own oracle: it may miss a fault, but one that it finds is real.
func misbehaves(f *mach.Func, regs *mach.Registers, result *mach.Allocation) bool {
	random := rand.New(rand.NewPCG(1, 0))
	for range 8 {
		virtual, physical, fresh := make([]int, len(f.Values)), map[mach.Loc]int{mach.Reg(pinned).Loc(): int(pinned)}, len(f.Values)
		for v, value := range f.Values {
			if virtual[v] = v; value.IsConstant {
				physical[mach.IsConstant.At(v)] = v
			}
		}
		for b, steps := &f.Blocks[0], 0; steps < 40; steps++ {
			moves := result.Moves[sort.Search(len(result.Moves), func(i int) bool { return result.Moves[i].Before >= b.First }):]
			var read []int
			for i := b.First; i < b.End; i++ {
				for ; len(moves) > 0 && moves[0].Before == i; moves = moves[1:] {
					physical[moves[0].To] = physical[moves[0].From]
				}
				in := &f.Insts[i]
				operands, locs := f.OperandsOf(in), result.Locs[in.First:in.End]
				read = read[:0]
				for n, o := range operands {
					if read = append(read, virtual[o.V]); o.Role&mach.Defined == 0 && in.Op != mach.Jump && physical[locs[n]] != virtual[o.V] {
						return true
					}
				}
				for _, r := range (in.Clobbers | mach.SetOf(regs.Scratch[:]...)).List() {
					delete(physical, r.Loc())
				}
				for n, o := range operands {
					if fresh++; o.Role&mach.Defined != 0 && in.Op != mach.Constant {
						virtual[o.V] = fresh
					}
					if o.Role&mach.Defined != 0 {
						physical[locs[n]] = virtual[o.V]
					}
				}
			}
			if len(b.Successors) == 0 {
				break
			}
			b = &f.Blocks[b.Successors[random.IntN(len(b.Successors))]]
			for n, param := range b.Params {
				virtual[param] = read[n]
			}
		}
	}
	return false
}

func checkBothAllocators(t *testing.T, a *Allocator, seed uint64) {
	f, regs := generate(seed)
	for _, backtrack := range []bool{false, true} {
		result := a.Allocate(f, regs, backtrack)
		require.NoError(t, Check(f, regs, result), "seed %d, backtracking %v", seed, backtrack)
		require.False(t, misbehaves(f, regs, result), "seed %d, backtracking %v", seed, backtrack)
	}
}

func TestRandomFunctions(t *testing.T) {
	var reused Allocator
	for seed := range uint64(1500) {
		checkBothAllocators(t, &reused, seed)
	}
}

func FuzzAllocate(f *testing.F) {
	f.Add(uint64(1 << 40))
	f.Fuzz(func(t *testing.T, seed uint64) { checkBothAllocators(t, new(Allocator), seed) })
}

// neighbor returns another location of the same kind.
func neighbor(l mach.Loc) mach.Loc { return l ^ 1 }

// faults each damage an allocation at some move or operand.
var faults = map[string]func(a *mach.Allocation, move, operand int){
	"a move is lost":           func(a *mach.Allocation, move, _ int) { a.Moves = slices.Delete(a.Moves, move, move+1) },
	"a move has a wrong start": func(a *mach.Allocation, move, _ int) { a.Moves[move].From = a.Moves[0].To },
	"a move has a wrong end":   func(a *mach.Allocation, move, _ int) { a.Moves[move].To = neighbor(a.Moves[move].To) },
	"two moves are swapped": func(a *mach.Allocation, move, _ int) {
		m, next := &a.Moves[move], &a.Moves[min(move+1, len(a.Moves)-1)]
		*m, *next = *next, *m
		m.Before, next.Before = next.Before, m.Before
	},
	"an operand is elsewhere": func(a *mach.Allocation, _, operand int) { a.Locs[operand] = neighbor(a.Locs[operand]) },
	"two slots are one": func(a *mach.Allocation, _, _ int) {
		share := func(l *mach.Loc) {
			if *l == mach.InSlot.At(1) {
				*l = mach.InSlot.At(0)
			}
		}
		for i := range a.Moves {
			share(&a.Moves[i].From)
			share(&a.Moves[i].To)
		}
		for i := range a.Locs {
			share(&a.Locs[i])
		}
	},
}

func TestCheckerCatchesInjectedFaults(t *testing.T) {
	for name, inject := range faults {
		harmful, random := 0, rand.New(rand.NewPCG(2, 0))
		for seed := range uint64(300) {
			f, regs := generate(seed)
			result := new(Allocator).Allocate(f, regs, seed%2 == 0)
			if len(result.Moves) == 0 {
				continue
			}
			if inject(result, random.IntN(len(result.Moves)), random.IntN(len(result.Locs))); misbehaves(f, regs, result) {
				harmful++
				require.Error(t, Check(f, regs, result), "%s, seed %d", name, seed)
			}
		}
		assert.Greater(t, harmful, 40, name)
	}
}

// These faults harm the caller, or one target's encoding, so no run of the function alone shows them.
func TestCheckerCatchesBrokenConstraints(t *testing.T) {
	const a, b = mach.NumRegs, mach.NumRegs + 1
	regs := &mach.Registers{Allocatable: mach.SetOf(0, 1, 2), CalleeSaved: mach.SetOf(2), Scratch: [2]mach.Reg{3, mach.FirstFloat}}
	f := &mach.Func{
		Insts:    []mach.Inst{{Op: mach.Enter, End: 1}, {Op: mach.FirstTargetOp, First: 1, End: 3}},
		Operands: []mach.Operand{{V: a, Fixed: mach.Reg(0).Loc(), Role: mach.Defined | mach.Moved}, {V: b, Role: mach.Defined}, {V: a, Role: mach.Late}},
		Blocks:   []mach.Block{{End: 2}}, Values: make([]mach.Value, b+1),
	}
	r, slot := mach.InReg.At, mach.InSlot.At(0)
	spill := []mach.Move{{Before: 1, To: slot, From: r(0)}}
	require.NoError(t, Check(f, regs, &mach.Allocation{Locs: []mach.Loc{r(0), r(2), r(0)}, Moves: spill, Slots: 1, Used: mach.SetOf(2)}))
	for _, broken := range []struct {
		mach.Allocation
		reason string
	}{
		{mach.Allocation{Locs: []mach.Loc{r(1), r(0), r(1)}}, "instruction 0: operand 0 may not be"},
		{mach.Allocation{Locs: []mach.Loc{r(0), r(0), r(0)}}, "operand 1 may not be"},
		{mach.Allocation{Locs: []mach.Loc{r(0), r(1), slot}, Moves: spill, Slots: 1}, "operand 1 may not be"},
		{mach.Allocation{Locs: []mach.Loc{r(0), mach.FirstFloat.Loc(), r(0)}}, "instruction 1: operand 0 may not be"},
		{mach.Allocation{Locs: []mach.Loc{r(0), r(2), r(0)}}, "register 2 is reserved or not saved"},
		{mach.Allocation{Locs: []mach.Loc{r(0), r(4), r(0)}}, "register 4 is reserved or not saved"},
		{mach.Allocation{Locs: []mach.Loc{r(0), r(1), r(0)}, Moves: spill}, "slot 0 is outside the frame"},
	} {
		assert.ErrorContains(t, Check(f, regs, &broken.Allocation), broken.reason)
	}
}
