package link_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
)

func load(t *testing.T, fields string) *wasm.Module {
	m, err := engine.Load([]byte("(module " + fields + ")"))
	require.NoError(t, err)
	return m
}

func run(t *testing.T, m *wasm.Module, args ...uint64) ([]uint64, error) {
	require.NoError(t, m.Validate())
	instance, err := engine.Instantiate(t.Context(), m.Encode(), engine.Options{RunsOnce: true})
	require.NoError(t, err)
	defer instance.Close()
	return instance.Call(t.Context(), "run", args...)
}

const imports = `
	(import "weval" "push.context" (func $context (param i32)))
	(import "env" "other" (func $other))
	(import "weval" "write.local" (func $write (param i32 i32 i64)))
	(import "weval" "read.stack" (func $read (param i32 i32) (result i64)))
	(import "weval" "specialize.value" (func $value (param i32 i32 i32) (result i32)))
	(import "weval" "read.reg" (func $reg (param i64) (result i64)))
	(import "weval" "write.global.1" (func $set (param i64)))
	(import "weval" "read.global.1" (func $get (result i64)))
	(import "weval" "read.global.0" (func $get0 (result i64)))
	(import "weval" "sync.stack" (func $sync))
	(memory 1)`

func TestIntrinsicsGetTheirPlainMeaning(t *testing.T) {
	const roundTrip = `(call $context (i32.const 1)) (call $write (i32.const 8) (i32.const 99) (i64.const 42))
		(call $read (call $value (i32.const 8) (i32.const 0) (i32.const 1)) (i32.const 5)))`
	for name, fields := range map[string]string{
		"inline":    `(func (export "run") (result i64) ` + roundTrip,
		"full":      `(func (export "run") (result i64) (local` + strings.Repeat(" f32", wasm.MaxLocals) + `)` + roundTrip,
		"globals":   `(func (export "run") (result i64) (call $set (i64.const 42)) (i64.sub (call $get) (call $get0)))`,
		"tail call": `(func (export "run") (result i64) (call $set (i64.const 42)) (if (i32.const 1) (then (return_call $get))) (i64.const 0))`,
		"by reference": `(table funcref (elem $write $later)) (start $sync) (export "run" (func $run))
			(global funcref (ref.func $read))
			(func $run (result i64)
			  (call_indirect (param i32 i32 i64) (i32.const 8) (i32.const 3) (i64.const 42) (i32.const 0))
			  (call_indirect (result i64) (i32.const 1)))
			(func $later (result i64) (table.set (i32.const 0) (ref.func $read))
			  (call_indirect (param i32 i32) (result i64) (i32.const 8) (i32.const 0) (i32.const 0)))`,
	} {
		t.Run(name, func(t *testing.T) {
			m := load(t, imports+fields)
			changed, err := link.StripIntrinsics(m)
			require.NoError(t, err)
			assert.True(t, changed)
			assert.Equal(t, []wasm.Import{{Module: "env", Name: "other"}}, m.Imports)
			results, err := run(t, m)
			require.NoError(t, err)
			assert.Equal(t, []uint64{42}, results)
		})
	}
}

func TestRegistersTrapAndNamesFollow(t *testing.T) {
	m := load(t, imports+`(func $victim (export "run") (result i64) (call $reg (i64.const 0)))`)
	_, err := link.StripIntrinsics(m)
	require.NoError(t, err)
	assert.Equal(t, []string{"other", "victim", ""}, []string{m.Names().Func(0), m.Names().Func(1), m.Names().Func(2)})
	_, err = run(t, m)
	assert.ErrorContains(t, err, "unreachable")
}

func TestBadIntrinsicImports(t *testing.T) {
	for fields, want := range map[string]string{
		`(import "weval" "push.contxt" (func))`:                        `"push.contxt"`,
		`(import "weval" "push.context" (func (param i64)))`:           "declare it as [i32] -> []",
		`(import "weval" "pop.stack" (func (param i32) (result i64)))`: "no memory",
	} {
		_, err := link.StripIntrinsics(load(t, fields))
		assert.ErrorContains(t, err, want)
	}
}

func TestAddedFunctionsGoAtTheEndOfTheTable(t *testing.T) {
	m := load(t, `(type (func (result i32))) (table 3 3 funcref) (elem (i32.const 2) $old)
		(func $old (type 0) (i32.const 7))
		(func (export "run") (param i32) (result i32) (call_indirect (type 0) (local.get 0)))`)
	first, err := link.AddFunctions(m, []link.Function{{Body: append([]byte{0}, wasm.Const(wasm.I32, 8)...), Name: "new"}})
	require.NoError(t, err)
	assert.EqualValues(t, 3, first)
	assert.Equal(t, wasm.Limits{Min: 4, Max: 4, HasMax: true}, m.Tables[0].Limits)
	assert.Equal(t, "new", m.Names().Func(2))
	for index, want := range map[uint64]uint64{2: 7, 3: 8} {
		results, err := run(t, m, index)
		require.NoError(t, err)
		assert.Equal(t, []uint64{want}, results)
	}

	_, err = link.AddFunctions(load(t, `(import "env" "table" (table 1 funcref)) (type (func))`), []link.Function{{Body: wasm.Code{}.Body()}})
	assert.ErrorContains(t, err, "must define itself")
}
