package specialize_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/inspect"
)

func TestARequestIsKnownByItsName(t *testing.T) {
	module := testguest.CompileC(t, "19", "named.c", "-O2")
	result, err := specialize.Module(t.Context(), module, specialize.Options{Snapshot: &snapshot.Options{}})
	require.NoError(t, err)
	var names []string
	for _, function := range result.Functions() {
		names = append(names, function.Name)
	}
	assert.ElementsMatch(t, []string{
		"main.js:fib.specialized.0", "café??.specialized.1", "interpret.specialized.2", "interpret.specialized.3",
	}, names)
	require.Len(t, result.Fallbacks(), 1)
	assert.Equal(t, "hard", result.Fallbacks()[0].Name)

	instance, err := engine.Instantiate(t.Context(), result.Wasm(), engine.Options{})
	require.NoError(t, err)
	defer instance.Close()
	_, err = instance.Call(t.Context(), "trap")
	assert.ErrorContains(t, err, "main.js:fib.specialized.0")

	// The names are still there when a finished module is reopened.
	report, err := inspect.Module(t.Context(), result.Wasm(), inspect.Options{})
	require.NoError(t, err)
	var text strings.Builder
	require.NoError(t, report.WriteText(&text))
	assert.Contains(t, text.String(), "request 0: main.js:fib = interpret(i32 0)")
}
