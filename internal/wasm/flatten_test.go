package wasm_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

// chainOfGlobals returns a module in which each global after the first is twice the one before, plus 1.
func chainOfGlobals(t *testing.T, first string, length int) *wasm.Module {
	var fields strings.Builder
	for n := range length {
		fmt.Fprintf(&fields, "(global i64 (i64.add (global.get %d) (i64.add (global.get %[1]d) (i64.const 1))))", n)
	}
	m, err := engine.Load([]byte("(module " + first + fields.String() + ")"))
	require.NoError(t, err)
	return m
}

func TestAChainOfGlobalsIsEvaluated(t *testing.T) {
	m := chainOfGlobals(t, "(global i64 (i64.const 0))", 5000)
	for index, want := range map[int]uint64{1: 1, 10: 1023, 5000: 1<<64 - 1} {
		bits, known := m.EvalConst(m.Globals[index].Init)
		assert.True(t, known)
		assert.Equal(t, want, bits)
	}
}

func TestAChainFromAnImportIsUnknownAndStaysSmall(t *testing.T) {
	m := chainOfGlobals(t, `(import "" "" (global i64))`, 200)
	_, known := m.EvalConst(m.Globals[200].Init)
	assert.False(t, known)
	m.FlattenConstants()
	require.NoError(t, m.Validate())
	assert.Less(t, len(m.Encode()), 200*1024)
}

func TestAnElementFollowsGlobalsToARenumberedFunction(t *testing.T) {
	m, err := engine.Load([]byte(`(module (func) (func) (func) (table 8 funcref)
		(global $f funcref (ref.func 1)) (global $g funcref (global.get $f))
		(global $two i32 (i32.const 2)) (global $six i32 (i32.mul (global.get $two) (i32.const 3)))
		(elem (global.get $six) funcref (global.get $g)))`))
	require.NoError(t, err)
	m.EachFuncRef(func(function uint32) uint32 { return function + 1 })
	table, err := m.InitialTable(0)
	require.NoError(t, err)
	assert.Equal(t, map[uint32]uint32{6: 2}, table.Functions)
}

func TestConstantsFollowRenumberedGlobals(t *testing.T) {
	m := chainOfGlobals(t, "(global i64 (i64.const 1))", 2)
	m.RenumberGlobalsInConstants(func(old uint32) uint32 { return old + 1 })
	m.Globals = append([]wasm.Global{{Type: wasm.I64, Init: wasm.Const(wasm.I64, 100)}}, m.Globals...)
	again, err := wasm.Decode(m.Encode())
	require.NoError(t, err)
	bits, _ := again.EvalConst(again.Globals[3].Init)
	assert.EqualValues(t, 7, bits)
}
