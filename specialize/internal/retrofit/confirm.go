package retrofit

// A lexer or a formatter has the shape of an interpreter, but what it steps through is its user's data. That must not
// be compiled, nor kept in a profile. A run tells the two apart: data is read forwards, and the same bytes lead to the
// same place each time. A program goes back, and decides where to go by more than its own bytes.

import (
	"slices"

	"github.com/futamura/futamura/internal/profile"
)

// These are judgements.
const (
	// A run needs one jump of either kind for every so many instructions.
	jumpShare = 512
	// leastRepeats is how often the instructions that were recorded must have run on average.
	leastRepeats = 4
)

// Confirms reports whether a recording is that of an interpreter.
func Confirms(run *profile.InterpreterRun) bool {
	var counted, jumps uint64
	for i := range run.Instructions {
		in := &run.Instructions[i]
		counted = profile.Sum(counted, in.Count)
		jumps = profile.Sum(jumps, jumpsOf(in))
	}
	return jumps > counted/jumpShare && counted/leastRepeats >= uint64(len(run.Instructions))
}

// jumpsOf counts the times that an instruction went backwards, or elsewhere than usual.
func jumpsOf(in *profile.Instruction) uint64 {
	isUnchanged := func(length uint32) bool {
		return slices.Max(in.Changed[:min(length, profile.WindowBytes)]) == 0
	}
	forwards := map[uint32]uint64{}
	var backwards, all, usual uint64
	shortest := uint32(profile.WindowBytes)
	for _, next := range in.Next {
		if next.Address < in.Address {
			backwards = profile.Sum(backwards, next.Count)
			continue
		}
		forwards[next.Address] = profile.Sum(forwards[next.Address], next.Count)
		all = profile.Sum(all, next.Count)
		usual = max(usual, forwards[next.Address])
		shortest = min(shortest, next.Address-in.Address)
	}

	// A buffer that is filled again and again can seem to do either. But then its bytes change: those of the token, or
	// the one that has ended it.
	var jumps uint64
	if isUnchanged(1) {
		jumps = backwards
	}
	if isUnchanged(shortest + 1) {
		jumps = profile.Sum(jumps, all-usual)
	}
	return jumps
}
