package regalloc

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/internal/mach"
)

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
	"a move is lost": func(a *mach.Allocation, move, _ int) {
		a.Moves = slices.Delete(a.Moves, move, move+1)
	},
	"a move has a wrong start": func(a *mach.Allocation, move, _ int) { a.Moves[move].From = a.Moves[0].To },
	"a move has a wrong end":   func(a *mach.Allocation, move, _ int) { a.Moves[move].To = neighbor(a.Moves[move].To) },
	"two moves are swapped": func(a *mach.Allocation, move, _ int) {
		m := &a.Moves[move]
		next := &a.Moves[min(move+1, len(a.Moves)-1)]
		*m, *next = *next, *m
		m.Before, next.Before = next.Before, m.Before
	},
	"an operand is elsewhere": func(a *mach.Allocation, _, operand int) { a.Locs[operand] = neighbor(a.Locs[operand]) },
	"a move has a wrong class": func(a *mach.Allocation, move, _ int) {
		a.Moves[move].Class = min(a.Moves[move].Class, mach.Float)
	},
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
		harmful := 0
		random := rand.New(rand.NewPCG(2, 0))
		for seed := range uint64(500) {
			f, regs := generate(seed)
			result := new(Allocator).Allocate(f, regs, seed%2 == 0)
			if len(result.Moves) == 0 {
				continue
			}
			inject(result, random.IntN(len(result.Moves)), random.IntN(len(result.Locs)))
			if misbehaves(f, regs, result) {
				harmful++
				require.Error(t, Check(f, regs, result), "%s, seed %d", name, seed)
			}
		}
		assert.Greater(t, harmful, 40, name)
	}
}

// These faults harm the caller, or one target's encoding, so no run of the function alone shows them.
func TestCheckerCatchesBrokenConstraints(t *testing.T) {
	// The function receives a in register 0, and computes b from a late use of it.
	const a, b = mach.NumRegs, mach.NumRegs + 1
	r := mach.InReg.At
	f := &mach.Func{
		Insts: []mach.Inst{{Op: mach.Enter, End: 1}, {Op: mach.FirstTargetOp, First: 1, End: 3}},
		Operands: []mach.Operand{
			{V: a, Fixed: r(0), Role: mach.Defined | mach.Moved},
			{V: b, Role: mach.Defined},
			{V: a, Role: mach.Late},
		},
		Blocks: []mach.Block{{End: 2}},
		Values: make([]mach.Value, b+1),
	}
	regs := &mach.Registers{
		Allocatable: mach.SetOf(0, 1, 2),
		CalleeSaved: mach.SetOf(2),
		Scratch:     [2]mach.Reg{3, mach.FirstFloat},
	}
	slot := mach.InSlot.At(0)
	spill := []mach.Move{{Before: 1, To: slot, From: r(0)}}
	right := mach.Allocation{Locs: []mach.Loc{r(0), r(2), r(0)}, Moves: spill, Slots: 1, Used: mach.SetOf(2)}
	require.NoError(t, Check(f, regs, &right))

	for reason, broken := range map[string]mach.Allocation{
		"it has a fixed location":             {Locs: []mach.Loc{r(1), r(0), r(1)}},
		"would overwrite it too soon":         {Locs: []mach.Loc{r(0), r(0), r(0)}},
		"it needs a register":                 {Locs: []mach.Loc{r(0), r(1), slot}, Moves: spill, Slots: 1},
		"of the wrong class":                  {Locs: []mach.Loc{r(0), mach.FirstFloat.Loc(), r(0)}},
		"register 2 is reserved or not saved": {Locs: []mach.Loc{r(0), r(2), r(0)}},
		"register 4 is reserved or not saved": {Locs: []mach.Loc{r(0), r(4), r(0)}},
		"slot 0 is outside the frame":         {Locs: []mach.Loc{r(0), r(1), r(0)}, Moves: spill},
	} {
		assert.ErrorContains(t, Check(f, regs, &broken), reason)
	}
}

// A vector fills what a float only half fills.
func TestCheckerKnowsTheSizeOfAVector(t *testing.T) {
	// The function receives v and x, makes a call, and then reads both.
	const v, x = mach.NumRegs, mach.NumRegs + 1
	first, second, saved := mach.FirstFloat, mach.FirstFloat+1, mach.FirstFloat+2
	f := &mach.Func{
		Insts: []mach.Inst{
			{Op: mach.Enter, End: 2},
			{Op: mach.Call, First: 2, End: 2, Clobbers: mach.SetOf(first, second)},
			{Op: mach.FirstTargetOp, First: 2, End: 4},
		},
		Operands: []mach.Operand{
			{V: v, Fixed: first.Loc(), Role: mach.Defined | mach.Moved},
			{V: x, Fixed: second.Loc(), Role: mach.Defined | mach.Moved},
			{V: v, Role: mach.Anywhere},
			{V: x, Role: mach.Anywhere},
		},
		Blocks: []mach.Block{{End: 3}},
		Values: append(make([]mach.Value, v), mach.Value{Class: mach.Vector}, mach.Value{Class: mach.Float}),
	}
	regs := &mach.Registers{
		Allocatable: mach.SetOf(first, second, saved),
		CalleeSaved: mach.SetOf(saved),
		Scratch:     [2]mach.Reg{0, saved + 1},
	}
	keepIn := func(vector, float mach.Loc) error {
		return Check(f, regs, &mach.Allocation{
			Locs: []mach.Loc{first.Loc(), second.Loc(), vector, float},
			Moves: []mach.Move{
				{Before: 1, To: vector, From: first.Loc(), Class: mach.Vector},
				{Before: 1, To: float, From: second.Loc(), Class: mach.Float},
			},
			Slots: 3,
			Used:  mach.SetOf(saved),
		})
	}
	slot := mach.InSlot.At
	require.NoError(t, keepIn(slot(0), saved.Loc()))
	require.NoError(t, keepIn(slot(0), slot(2)))
	assert.ErrorContains(t, keepIn(saved.Loc(), slot(0)), "operand 0 is not where it is read")
	assert.ErrorContains(t, keepIn(slot(0), slot(1)), "operand 0 is not where it is read")
	assert.ErrorContains(t, keepIn(slot(2), slot(0)), "slot 2 is outside the frame")
}
