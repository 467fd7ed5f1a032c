package testguest

// Counting dispatches shows whether bytecode runs compiled, without the compiler's own account.

import (
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

const dispatchesExport = "dispatches"

// WithDispatchCounter makes a module count, in an exported global, each time that it runs a br_table of so many labels.
func WithDispatchCounter(t T, module []byte, leastLabels int) []byte {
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
			if in.Op == wasm.BrTable && len(in.Labels) >= leastLabels {
				body = append(body, increment...)
			}
			body = wasm.AppendInstr(body, in)
		}
		m.Funcs[i].Body = body
	}
	return m.Encode()
}

// DispatchCount reads that global.
func DispatchCount(t T, instance *engine.Instance) uint64 {
	count, err := instance.Global(dispatchesExport)
	require.NoError(t, err)
	return count
}
