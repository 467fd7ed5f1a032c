package link_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
)

// randomCallee returns a module whose function 0 hashes some of its parameters and calls itself once, and whose
// function 1 calls it. The arguments have their top bits set, so a wrong extension or a swapped half shows.
func randomCallee(random *rand.Rand) (text string, isUsed []bool) {
	widen := map[string]string{"i32": "i64.extend_i32_s", "i64": "nop", "f64": "i64.reinterpret_f64"}
	var params, hash, args, again strings.Builder
	for position := range 3 + random.IntN(10) {
		typ := []string{"i32", "i32", "i32", "i64", "f64"}[random.IntN(5)]
		isUsed = append(isUsed, random.IntN(4) > 0)
		fmt.Fprintf(&params, " %s", typ)
		fmt.Fprintf(&args, " %s.const %d", typ, -1-random.Int32())
		fmt.Fprintf(&again, " %s.const %d", typ, -1-random.Int32())
		if isUsed[position] {
			fmt.Fprintf(&hash, " i64.const 1000003 i64.mul local.get %d %s i64.add", position, widen[typ])
		}
	}
	// The parameters are read after the inner call, which must therefore not overwrite them.
	return fmt.Sprintf(`(module (global $isInner (mut i32) (i32.const 0))
		(func $callee (export "callee") (param%s) (result i64) (local $inner i64)
		  (global.set $isInner (i32.eqz (global.get $isInner)))
		  (if (global.get $isInner) (then %s call $callee local.set $inner))
		  local.get $inner %s)
		(func (export "caller") (result i64) %s call $callee))`, &params, &again, &hash, &args), isUsed
}

func TestDirectEntriesGetTheSameArguments(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	packed := 0
	for range 60 {
		text, isUsed := randomCallee(random)
		m, err := engine.Load([]byte(text))
		require.NoError(t, err)
		args := make([]uint64, len(isUsed))
		for i := range args {
			args[i] = uint64(random.Uint32())
		}
		results := func() (all []uint64) {
			instance := testguest.Instantiate(t, m.Encode())
			for export, args := range map[string][]uint64{"caller": nil, "callee": args} {
				result, err := instance.Call(t.Context(), export, args...)
				require.NoError(t, err)
				all = append(all, result...)
			}
			return all
		}
		want := results()

		entry := &link.DirectEntry{Function: 0, IsUsed: isUsed}
		link.AddDirectEntries(m, []*link.DirectEntry{entry}, []uint32{0, 1})
		require.EqualValues(t, 2, entry.Index)
		require.ElementsMatch(t, want, results(), text)
		assert.Contains(t, string(m.Funcs[1].Body), string(wasm.Code{}.Op(wasm.Call, 2)))
		if len(m.FuncType(entry.Index).Params) < strings.Count(fmt.Sprint(isUsed), "true") {
			packed++
		}
	}
	assert.Greater(t, packed, 10)
}

func TestAFunctionThatMakesTailCallsGetsNoEntry(t *testing.T) {
	m, err := engine.Load([]byte(`(module (func (param i32) (return_call 0 (local.get 0))))`))
	require.NoError(t, err)
	before := m.Encode()
	entry := &link.DirectEntry{Function: 0, IsUsed: []bool{true}}
	assert.Zero(t, link.AddDirectEntries(m, []*link.DirectEntry{entry}, []uint32{0}))
	assert.Zero(t, entry.Index)
	assert.Equal(t, before, m.Encode())
}
