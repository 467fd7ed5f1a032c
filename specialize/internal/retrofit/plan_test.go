package retrofit

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/futamura/futamura/specialize/internal/trace"
)

// straightCode returns instructions that each lead to the next.
func straightCode(length int, count uint64) (nodes []*node) {
	for i := range length {
		address := uint32(100 + 4*i)
		in := &trace.Instruction{Address: address, Count: count, Next: map[uint32]uint64{address + 4: count}}
		nodes = append(nodes, &node{Instruction: in})
		if i > 0 {
			nodes[i-1].near = []*node{nodes[i]}
		}
	}
	return nodes
}

func planAll(nodes []*node) []*planned {
	findPieces(nodes)
	estimateRunLengths(nodes)
	return planRegions(nodes, leastArrivals, maxCallDepth)
}

func TestManyEntriesToOneFunctionDoNotEachCopyItAll(t *testing.T) {
	nodes := straightCode(1000, 5000)
	for i := 0; i < len(nodes); i += 5 {
		nodes[i].arrivals = 100
	}
	plans := planAll(nodes)
	assert.Len(t, plans, 200)
	assert.Less(t, neededSteps(plans), (maxCopies+2)*len(nodes))
}

func TestALongLoopHasARegionOfItsOwn(t *testing.T) {
	// A function is called 20 times, and its instructions 3 to 6 make 1000 rounds in each call.
	nodes := straightCode(10, 20)
	nodes[0].arrivals = 20
	head := nodes[3]
	jump := nodes[6]
	for _, n := range nodes[3:7] {
		n.Count = 20_000
		n.Next[n.Address+4] = n.Count
	}
	jump.Next = map[uint32]uint64{head.Address: 19_980, jump.Address + 4: 20}
	jump.near = append(jump.near, head)
	head.isLoopHead = true
	head.loopEnd = jump.Address
	head.rounds = 19_980

	plans := planAll(nodes)
	if assert.Len(t, plans, 2) {
		assert.Len(t, plans[0].steps, 3, "the function's start passes on to the loop")
		assert.Len(t, plans[1].steps, 7, "the loop goes on to the function's end")
		assert.True(t, plans[1].steps[0].Repeats)
	}
}
