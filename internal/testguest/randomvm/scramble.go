package randomvm

// A scrambled recording is well formed and matches its module, but some of what it says is untrue.

import (
	"math"
	"math/rand/v2"

	"github.com/futamura/futamura/internal/profile"
)

// recordingScrambler changes about one thing in every rarity. A few lies leave more compiled code to be wrong.
type recordingScrambler struct {
	*rand.Rand
	rarity int
}

// ScrambleRecording changes its argument, and returns it.
func ScrambleRecording(counts profile.Counts, random *rand.Rand) profile.Counts {
	s := recordingScrambler{Rand: random, rarity: []int{4, 20, 100, 400}[random.IntN(4)]}
	for _, module := range counts.Recording {
		for i := range module.Functions {
			function := &module.Functions[i]
			s.count(&function.Calls)
			for branch := range function.Branches {
				s.count(&function.Branches[branch])
			}
			s.values(function.Targets)
		}
		for i := range module.Interpreters {
			run := &module.Interpreters[i]
			s.count(&run.Dispatches)
			s.edges(run.Prologue)
			for at := range run.Instructions {
				s.instruction(&run.Instructions[at], run.Instructions[s.IntN(len(run.Instructions))])
			}
		}
	}
	return counts
}

func (s recordingScrambler) strikes() bool { return s.IntN(s.rarity) == 0 }

func (s recordingScrambler) count(count *uint64) {
	if s.strikes() {
		*count = []uint64{0, 1, *count / 50, *count*1000 + 1000, math.MaxUint64}[s.IntN(5)]
	}
}

func (s recordingScrambler) number(n *uint32) {
	if s.strikes() {
		*n = []uint32{0, *n + 1, *n - 1, *n + 4, *n - 4, s.Uint32N(40), s.Uint32(), math.MaxUint32 - 1}[s.IntN(8)]
	}
}

func (s recordingScrambler) edges(edges []profile.EdgeCount) {
	for i := range edges {
		s.number(&edges[i].Edge)
		s.count(&edges[i].Count)
	}
}

func (s recordingScrambler) values(values []profile.ValueCount) {
	for i := range values {
		s.number(&values[i].Site)
		s.number(&values[i].Value)
		s.count(&values[i].Count)
	}
}

// instruction may also take parts of another, which makes for more plausible lies.
func (s recordingScrambler) instruction(in *profile.Instruction, other profile.Instruction) {
	s.number(&in.Address)
	s.number(&in.Opcode)
	s.count(&in.Count)
	s.count(&in.Entered)
	s.edges(in.Edges)
	s.values(in.Values)
	for i := range in.Next {
		s.count(&in.Next[i].Count)
		if s.strikes() {
			in.Next[i].InstructionKey = other.InstructionKey
		}
	}
	if s.strikes() {
		in.Bytes[s.IntN(8)] ^= 1 << s.IntN(8)
	}
	if s.strikes() {
		in.Bytes = other.Bytes
	}
	if s.strikes() {
		in.Changed[s.IntN(8)] = byte(s.Uint32())
	}
	if s.strikes() {
		in.Changed = [profile.WindowBytes]byte{}
	}
	if s.strikes() {
		in.Edges = append(in.Edges, other.Edges...)
		in.Values = append(in.Values, other.Values...)
	}
}
