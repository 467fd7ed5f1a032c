package tune_test

// Whether code runs compiled is measured here without the compiler's own account, by counting the dispatches.

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

const (
	dispatchesExport = "dispatches"
	// leastDispatchLabels is fewer than any of the tests' interpreters has, and more than their other tables have.
	leastDispatchLabels = 12
)

// withDispatchCounter makes a module count, in an exported global, each time that it runs a large br_table.
func withDispatchCounter(t *testing.T, module []byte) []byte {
	m, err := engine.Load(module)
	require.NoError(t, err)
	counter := len(m.Globals)
	m.Globals = append(m.Globals, wasm.Global{Type: wasm.I64, Mutable: true, Init: wasm.Const(wasm.I64, 0)})
	m.Exports = append(m.Exports, wasm.Export{Name: dispatchesExport, Kind: wasm.KindGlobal, Index: uint32(counter)})

	increment := wasm.AppendOp(nil, wasm.GlobalGet, uint64(counter))
	increment = wasm.AppendOp(increment, wasm.I64Const, 1)
	increment = wasm.AppendOp(increment, wasm.I64Add, 0)
	increment = wasm.AppendOp(increment, wasm.GlobalSet, uint64(counter))
	for i, function := range m.Funcs {
		if function.Imported {
			continue
		}
		code := wasm.NewCodeReader(function.Body)
		body := wasm.AppendLocals(nil, code.Locals())
		for in := new(wasm.Instr); code.Next(in); {
			if in.Op == wasm.BrTable && len(in.Labels) >= leastDispatchLabels {
				body = append(body, increment...)
			}
			body = wasm.AppendInstr(body, in)
		}
		m.Funcs[i].Body = body
	}
	return m.Encode()
}

func dispatchCount(t *testing.T, instance *engine.Instance) uint64 {
	count, err := instance.Global(dispatchesExport)
	require.NoError(t, err)
	return count
}

func assertMostRunCompiled(t *testing.T, before, after uint64) {
	t.Logf("%d dispatches before tuning, and %d after", before, after)
	assert.Greater(t, before, uint64(1000), "the run is too short to judge")
	assert.Less(t, after, before/2, "most instructions are still dispatched")
}

// keepFile leaves something that explains a failure where it outlasts the test, and returns its path.
func keepFile(t *testing.T, extension string, contents []byte) string {
	path := filepath.Join(os.TempDir(), "futamura-"+strings.ReplaceAll(t.Name(), "/", "-")+"."+extension)
	assert.NoError(t, os.WriteFile(path, contents, 0o644))
	return path
}
