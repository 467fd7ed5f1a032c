package engine

// futamura accepts three things that Wasmtime 25 cannot run. It is given a copy of the module without them:
//
//   - Exceptions are lowered by package exceptions.
//   - Wide arithmetic is lowered by wide.go.
//   - A constant expression that reads a defined global is flattened.

import (
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/wasm"
)

// lowered returns that copy, or the binary itself if it needs none. It leaves a damaged module for Wasmtime to refuse.
func lowered(binary []byte) ([]byte, error) {
	m, err := wasm.Decode(binary)
	if err != nil {
		return binary, nil
	}
	hasExceptions := exceptions.FormOf(m) != exceptions.None
	withWideOps := functionsWithWideOps(m)
	if !hasExceptions && len(withWideOps) == 0 && !m.ConstantsReadDefinedGlobals() {
		return binary, nil
	}
	// Lowering could make an invalid module valid.
	if err := m.Validate(); err != nil {
		return binary, nil
	}

	lowerWideOps(m, withWideOps)
	m.FlattenConstants()
	if hasExceptions {
		if _, err := exceptions.Lower(m); err != nil {
			return nil, err
		}
	}
	return m.Encode(), nil
}
