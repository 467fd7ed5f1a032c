package specialize_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
)

// anySize lets a function be larger than an engine would like.
var anySize = specialize.Limits{FunctionBlocks: 1 << 30}

func TestEachLimitNamesItsOption(t *testing.T) {
	g, _ := loadCase(t, "table-switch.wat")
	g.Programs = append(g.Programs, g.Programs[0])
	for name, limits := range map[string]specialize.Limits{
		"Limits.ModuleBytes": {ModuleBytes: 100},
		"Limits.MemoryBytes": {MemoryBytes: 65536},
		"Limits.Requests":    {Requests: 1},
		"Limits.Contexts":    {Contexts: 2},
		"Limits.Blocks":      {Blocks: 3},
		"Limits.SplitWidth":  {SplitWidth: 2},
	} {
		_, err := specialize.Module(t.Context(), g.Text(false), specialize.Options{Limits: limits, Strict: true})
		assert.ErrorContains(t, err, name)
	}
}

func TestInitializationIsLimited(t *testing.T) {
	for name, body := range map[string]string{
		"Options.Timeout":    "(loop (br 0))",
		"Limits.MemoryBytes": "(drop (memory.grow (i32.const 100)))",
	} {
		options := &snapshot.Options{}
		if name == "Options.Timeout" {
			options.Timeout = 20 * time.Millisecond
		}
		module := `(module (memory 1) (func (export "wizer-initialize") ` + body + `))`
		_, err := specialize.Module(t.Context(), []byte(module),
			specialize.Options{Snapshot: options, Limits: specialize.Limits{MemoryBytes: 1 << 20}})
		assert.ErrorContains(t, err, name)
	}
}

func TestDeeplyNestedInterpreter(t *testing.T) {
	const depth = 100_000
	// Each level has a branch that is not known and an effect, so none can be folded away.
	source := `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32) ` +
		strings.Repeat("block local.get $x call $test br_if 0 ", depth) +
		strings.Repeat("local.get $x call $note end ", depth) +
		`local.get $code i32.load8_u)
		(func $test (param i32) (result i32) (global.get $__stack_pointer))`
	g := testguest.Guest{Source: source, Programs: [][]byte{{7}}}
	result := g.Specialize(t, specialize.Options{Limits: anySize})
	require.Empty(t, result.Fallbacks())
	assert.GreaterOrEqual(t, result.Functions()[0].Blocks, depth)
}

// BenchmarkScaling shows how time and memory grow with the bytecode in one function, and with the requests.
func BenchmarkScaling(b *testing.B) {
	// Straight code, a loop's worth of virtual state and a trap, as a real function has.
	unit := []byte{1, 3, 0, 0, 6, 0, 0, 0, 14, 1, 0, 0, 12, 2, 0, 0, 22, 0, 0, 0, 8, 0, 0, 0, 15, 0, 0, 0, 3, 0, 0, 0}
	for _, shape := range []struct{ requests, units int }{{1, 1000}, {1, 10_000}, {1000, 4}, {10_000, 4}} {
		g := testguest.Guest{Source: testguest.Testdata(b, "machine.inc")}
		for i := range shape.requests {
			// The first two instructions hold the request's number, so that no two requests are equal.
			number := []byte{1, byte(i), 0, 0, 1, byte(i >> 8), 0, 0}
			halt := []byte{0}
			g.Programs = append(g.Programs, slices.Concat(number, bytes.Repeat(unit, shape.units), halt))
		}
		module, err := engine.Binary(g.Text(false))
		require.NoError(b, err)
		b.Run(fmt.Sprintf("requests=%d/instructions=%d", shape.requests, 8*shape.units), func(b *testing.B) {
			options := specialize.WithoutVerifier(specialize.Options{Strict: true, Limits: anySize})
			b.ReportAllocs()
			for b.Loop() {
				_, err := specialize.Module(b.Context(), module, options)
				require.NoError(b, err)
			}
		})
	}
}
