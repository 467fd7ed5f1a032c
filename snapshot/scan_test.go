package snapshot

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/futamura/futamura/internal/wasm"
)

func TestInstructionsFindsPaddedOpcodesAndNoLookalikes(t *testing.T) {
	m := &wasm.Module{Funcs: []wasm.Func{
		{Imported: true},
		{Body: []byte("\x00\xfc\x09\x01\x0b")},
		{Body: []byte("\x00\xfc\x89\x00\x02\x0b")},
		{Body: []byte("\x00\x41\xfc\x09\x1a\x0b")},
	}}
	var dropped []uint64
	for in := range instructions(m, wasm.DataDrop) {
		dropped = append(dropped, in.Imm)
	}
	assert.Equal(t, []uint64{1, 2}, dropped)
}
