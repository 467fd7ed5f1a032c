package projection

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/wasm"
)

func cellOf(index, bits uint64) cell { return cell{index: index, value: constantOf(bits)} }

func joinedCell(index uint64, name variable) cell {
	joinedHere := value{kind: joined, source: int32(testBlock), family: name.family, bits: name.index}
	return cell{index: index, value: joinedHere}
}

// meetStates expects a meet to change a state, and a second one with the same edge not to.
func meetStates(t *testing.T, s, other virtualState) virtualState {
	t.Helper()
	require.True(t, s.meet(&other, meeting{block: testBlock}))
	require.False(t, s.meet(&other, meeting{block: testBlock}))
	return s
}

func TestStacksAreMatchedFromTheTop(t *testing.T) {
	got := meetStates(t,
		virtualState{stack: []cell{cellOf(0, 1), cellOf(0, 2), cellOf(0, 3)}},
		virtualState{stack: []cell{cellOf(0, 9), cellOf(0, 3)}})
	assert.Equal(t, []cell{joinedCell(0, variable{family: familyStack, index: 1}), cellOf(0, 3)}, got.stack)
}

func TestAStoreStaysDeferredOnlyIfBothEdgesDeferIt(t *testing.T) {
	got := meetStates(t,
		virtualState{locals: []cell{cellOf(1, 10), cellOf(2, 20)}},
		virtualState{locals: []cell{cellOf(2, 20), cellOf(3, 30)}})
	assert.Equal(t, []cell{cellOf(2, 20)}, got.locals)
}

func TestAnAbsentRegisterIsZero(t *testing.T) {
	got := meetStates(t,
		virtualState{registers: []cell{cellOf(1, 0), cellOf(2, 20)}},
		virtualState{registers: []cell{cellOf(3, 30), cellOf(4, 0)}})
	assert.Equal(t, []cell{
		cellOf(1, 0),
		joinedCell(2, variable{family: familyRegister, index: 2}),
		joinedCell(3, variable{family: familyRegister, index: 3}),
	}, got.registers)
}

func TestASlotThatTheEdgesHoldDifferentlyIsForgotten(t *testing.T) {
	address := value{kind: pointer, taint: fromFrame}
	same := slotCell(-4, wasm.I32Load, constantOf(7))
	other := virtualState{frame: []cell{slotCell(-16, wasm.I64Load, constantOf(1)), same}}
	other.escape()
	got := meetStates(t, virtualState{frame: []cell{
		slotCell(-16, wasm.I32Load, constantOf(1)),
		slotCell(-8, wasm.I32Load, address),
		same,
	}}, other)

	assert.True(t, got.hasEscaped(), "it has escaped on one edge")
	assert.Equal(t, &same, find(got.frame, slotIndex(-4)))

	twoWidths := find(got.frame, slotIndex(-16))
	assert.True(t, twoWidths.isForgotten())
	assert.Equal(t, clobbered, twoWidths.value.kind)
	assert.EqualValues(t, 8, twoWidths.size)

	oneEdge := find(got.frame, slotIndex(-8))
	assert.True(t, oneEdge.isForgotten())
	assert.True(t, oneEdge.value.mayPointIntoFrame(), "a load from it may still give that address")
}

func TestAStoredStateComesBackTheSame(t *testing.T) {
	state := virtualState{
		stack:     []cell{cellOf(0, 1)},
		locals:    []cell{cellOf(1, 2), cellOf(2, 3)},
		registers: []cell{cellOf(5, 4)},
		frame:     []cell{slotCell(-4, wasm.I32Load, constantOf(5))},
	}
	arena := []cell{cellOf(0, 99)}
	stored := state.storeIn(&arena)
	assert.Equal(t, state, stored.in(arena))
}
