package hotpath

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// Each function calls the one before it twice, and folds to one sum. What it has folded must not go to its callers.
func TestInliningDoesNotPileUpDeadCode(t *testing.T) {
	const levels = 12
	text := `(module (func (param i32) (result i32) (i32.add (local.get 0) (i32.const 1)))`
	runs := []profile.FunctionRun{{Index: 0, Calls: leastHeat}}
	for callee := range uint32(levels) {
		text += fmt.Sprintf(`(func (param i32) (result i32) (call %d (call %[1]d (local.get 0))))`, callee)
		runs = append(runs, profile.FunctionRun{Index: callee + 1, Calls: leastHeat})
	}
	m, err := engine.Load([]byte(text + ")"))
	require.NoError(t, err)
	optimize := func(f *ssa.Func, sequence pass.Sequence) error {
		return driver.Control{}.Run(new(opt.Optimizer), f, opt.Options{}, sequence)
	}

	library := NewLibrary(m, runs, Options{Slots: handover.NewSlots(m), Budget: 1 << 20, Optimize: optimize})
	require.Len(t, library.Functions, levels+1)
	last := &library.Functions[levels].Func
	require.NoError(t, last.Verify())
	assert.Contains(t, last.String(), fmt.Sprint("i32.const ", 1<<levels))
	assert.Less(t, last.NumValues(), 10)
}
