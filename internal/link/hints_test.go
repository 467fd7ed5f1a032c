package link

import (
	"bytes"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/branches"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

// The first function has two marks, a branch without one, and a nop that marks nothing.
const marked = `(module
	(import "host" "f" (func))
	(func (param i32)
	  local.get 0 nop br_if 0
	  nop
	  local.get 0 br_if 0
	  local.get 0 nop if end)
	(func (param i32) local.get 0 nop br_if 0))`

func finishMarked(t *testing.T, room int) (*wasm.Module, []byte) {
	m, err := engine.Load([]byte(marked))
	require.NoError(t, err)
	binary, _ := FinishWithHints(m, 1, room)
	finished, err := engine.Load(binary)
	require.NoError(t, err)
	return finished, binary
}

func TestMarksBecomeHints(t *testing.T) {
	m, binary := finishMarked(t, math.MaxInt)
	require.Len(t, m.Customs, 1)
	assert.Equal(t, branches.HintSection, m.Customs[0].Name)
	// One function, of index 1, has two hints. Each is an offset, the size 1, and 0 for unlikely.
	assert.Equal(t, []byte{1, 1, 2, 3, 1, 0, 12, 1, 0}, m.Customs[0].Bytes)
	body := m.Funcs[1].Body
	assert.Equal(t, []byte{0, 0x20, 0, 0x0d, 0, 0x01, 0x20, 0, 0x0d, 0, 0x20, 0, 0x04, 0x40, 0x0b, 0x0b}, body)
	assert.Less(t, bytes.Index(binary, []byte(branches.HintSection)), bytes.Index(binary, body), "it precedes the code")
	assert.Contains(t, m.Funcs[2].Body, byte(0x01), "a later function stays as it is")
}

func TestHintsKeepToTheirRoom(t *testing.T) {
	m, _ := finishMarked(t, 7)
	assert.Empty(t, m.Customs)
}
