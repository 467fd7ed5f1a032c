package opt_test

// The limits of the version pass, which take loops too large for a file test.

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// numbered repeats some text, with a rising multiple of 8 in place of each #.
func numbered(count int, text string) string {
	var all strings.Builder
	for i := range count {
		all.WriteString(strings.ReplaceAll(text, "#", fmt.Sprint(8*i)))
	}
	return all.String()
}

// versioned returns the IR of a function with some loops, after the pass.
func versioned(t *testing.T, loops int, body string) (ir string) {
	text := fmt.Sprintf(loopModule, "1", strings.Repeat(fmt.Sprintf(loopTemplate, body, 1), loops))
	module, err := engine.Assemble(text)
	require.NoError(t, err)
	rebuild(t, module, func(f *ssa.Func) {
		require.NoError(t, new(opt.Optimizer).RunPasses(f, longLoopOptions(), "params", "version"))
		ir = f.String()
	})
	return ir
}

func TestVersioningIsBounded(t *testing.T) {
	const load = "(drop (i32.load offset=# (local.get 0)))"
	pointers := func(count int) string {
		return numbered(count, "(i32.store (i32.load offset=# (local.get 0)) (local.get $i))")
	}
	table := func(edges int) string {
		return numbered(8, load) + "(block (br_table " + strings.Repeat("0 $loop ", edges/2) + "(local.get $i)))"
	}
	arithmetic := numbered(200, "(local.set $x (i32.rotl (local.get $x) (local.get $i)))")
	for name, test := range map[string]struct {
		loops    int
		body     string
		versions int
	}{
		"many loops":        {20, numbered(8, load), 16},
		"a long body":       {1, numbered(5000, load), 1},
		"too long a body":   {1, numbered(7000, load), 0},
		"too small a share": {1, numbered(8, load) + arithmetic, 0},
		"many areas":        {1, pointers(50), 1},
		"too many areas":    {1, pointers(60), 0},
		"a large table":     {1, table(1000), 1},
		"too large a table": {1, table(10000), 0},
	} {
		assert.Equal(t, test.versions, strings.Count(versioned(t, test.loops, test.body), "memory.size"), name)
	}
}

func TestStoresThatArePutOffDoNotMultiply(t *testing.T) {
	const slots, exits = 300, 300
	const store = "(i32.store offset=# (local.get 0) (i32.const %d))"
	const exit = "(br_if $exit (i32.popcnt (i32.eq (local.get $i) (i32.load offset=# (local.get 1)))))"
	body := numbered(slots, fmt.Sprintf(store, 1)) + numbered(exits, exit) + numbered(slots, fmt.Sprintf(store, 2))
	ir := versioned(t, 1, body)
	assert.Contains(t, ir, "memory.size")
	assert.Less(t, strings.Count(ir, "i32.store"), slots*exits/4)
}
