package engine

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func assemble(t *testing.T, wat string) []byte {
	t.Helper()
	binary, err := Assemble(wat)
	require.NoError(t, err)
	return binary
}

func start(t *testing.T, wat string, opts Options) *Instance {
	t.Helper()
	instance, err := Instantiate(t.Context(), assemble(t, wat), opts)
	require.NoError(t, err)
	t.Cleanup(instance.Close)
	return instance
}

func call(t *testing.T, instance *Instance, export string, args ...uint64) []uint64 {
	t.Helper()
	results, err := instance.Call(t.Context(), export, args...)
	require.NoError(t, err)
	return results
}

func callTrap(t *testing.T, instance *Instance, export string, args ...uint64) *TrapError {
	t.Helper()
	_, err := instance.Call(t.Context(), export, args...)
	var trap *TrapError
	require.ErrorAs(t, err, &trap)
	return trap
}
