package retrofit

// The flow of the guest's own program, as the training shows it.

import (
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/trace"
)

// node is an instruction that is hot enough to compile.
type node struct {
	*trace.Instruction
	// near has the nodes that follow it at a distance which its own bytes decide. far has those that are reached by
	// a call, a return or the like.
	near, far []*node
	// guesses has the addresses of those near nodes that it does not compute from its bytes after all.
	guesses []uint32
	// continuation is the next instruction, if this one seems to be a call. piece leads to its representative.
	continuation, piece *node
	// arrivals counts its runs that began a call of the interpreter, or followed such a far jump.
	arrivals uint64
	// A backward jump leads to it from as far as loopEnd, if it is a loop's head. rounds counts those jumps.
	isLoopHead bool
	loopEnd    uint32
	rounds     uint64
	// runLength estimates how many instructions run from here until the next far jump, up to about longRun.
	runLength float64
	// copies counts the steps that have been planned for it.
	copies int
	// isPassedTo says that some region ends where it begins.
	isPassedTo bool
}

// longRun is so many instructions that passing from one region to another costs little beside them.
// The number is a judgement.
const longRun = 200

// survey returns the nodes for the instructions that ran at least so often, in the order of their addresses.
func survey(program *trace.Program, instructions []*trace.Instruction, leastCount uint64) (nodes []*node) {
	at := map[uint32]*node{}
	for _, in := range instructions {
		if in.Count >= leastCount {
			at[in.Address] = &node{Instruction: in, arrivals: in.Entered}
			nodes = append(nodes, at[in.Address])
		}
	}

	for _, in := range instructions {
		from := at[in.Address]
		// An instruction that is too cold to compile matters only if it leads to one that is not.
		isWanted := from != nil
		for address := range in.Next {
			isWanted = isWanted || at[address] != nil
		}
		if isWanted {
			connect(in, from, nearAddresses(program, in), at)
		}
	}
	findContinuations(nodes)
	findPieces(nodes)
	estimateRunLengths(nodes)
	return nodes
}

// nearAddresses compiles an instruction alone, to learn which of its successors follow from its bytes.
func nearAddresses(program *trace.Program, in *trace.Instruction) []uint32 {
	region := program.Unroll(trace.Plan{Steps: []trace.Step{{Instruction: in}}})
	if region == nil {
		return nil
	}
	return slices.Compact(slices.Sorted(slices.Values(region.Reached[0])))
}

// connect enters the successors of an instruction in the nodes. from is nil if the instruction has none itself.
func connect(in *trace.Instruction, from *node, near []uint32, at map[uint32]*node) {
	for _, address := range slices.Sorted(maps.Keys(in.Next)) {
		to := at[address]
		if to == nil || slices.Contains(near, address) {
			continue
		}
		// An interpreter may save its PC before it calls a helper, and load it again afterwards.
		// The difference is unsigned, so a jump backwards or to the same place gives one that is too large.
		isJustAhead := address-in.Address-1 < trace.SequentialDistance
		if from != nil && isJustAhead {
			from.near = append(from.near, to)
			from.guesses = append(from.guesses, address)
			continue
		}
		to.arrivals = profile.Sum(to.arrivals, in.Next[address])
		if from != nil {
			from.far = append(from.far, to)
		}
	}
	for _, address := range near {
		to := at[address]
		if to == nil || from == nil {
			continue
		}
		from.near = append(from.near, to)
		if address <= in.Address {
			to.isLoopHead = true
			to.loopEnd = max(to.loopEnd, in.Address)
			to.rounds = profile.Sum(to.rounds, in.Next[address])
		}
	}
}

// estimateRunLengths solves "one, plus the mean over the successors" by iteration. A sweep against the flow adds
// one round of each loop, and no loop is shorter than two instructions.
func estimateRunLengths(nodes []*node) {
	for range longRun {
		for _, n := range slices.Backward(nodes) {
			length := 1.0
			for _, next := range n.near {
				// The conversion keeps the product apart from the sum, which some processors would round only once.
				length += float64(next.runLength * min(1, float64(n.Next[next.Address])/float64(n.Count)))
			}
			n.runLength = min(length, 2*longRun)
		}
	}
}
