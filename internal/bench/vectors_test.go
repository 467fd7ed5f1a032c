package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/native"
	"github.com/futamura/futamura/internal/testenv"
)

// A kernel fails if its vector code and its scalar code disagree, and the timer if two targets do.
func TestKernelsAreRightNatively(t *testing.T) {
	t.Setenv("CLANG", testenv.Tool(t, "clang-19"))
	testenv.Tool(t, "wasm-ld-19")
	folder := filepath.Join(testenv.Root(), "testdata", "vectors")
	if _, err := output(append(wasiClang(), "-fsyntax-only", filepath.Join(folder, "kernel.h"))...); err != nil {
		testenv.Missing(t, "clang-19 has no wasi-libc: %v", err)
	}
	sources, err := filepath.Glob(filepath.Join(folder, "*.c"))
	require.NoError(t, err)
	require.Len(t, sources, len(kernels))

	timer := newKernelTimer()
	for _, source := range sources {
		kernel := strings.TrimSuffix(filepath.Base(source), ".c")
		require.Contains(t, kernels, kernel)
		path := filepath.Join(t.TempDir(), "kernel.wasm")
		require.NoError(t, compileKernel(source, path))
		module, err := os.ReadFile(path)
		require.NoError(t, err)
		for _, target := range []string{"x86_64-linux", "aarch64-linux"} {
			result, err := native.Compile(t.Context(), module, native.Options{Target: target})
			require.NoError(t, err)
			printed, err := testenv.Native(t, target, result.File(), "1").CombinedOutput()
			require.NoError(t, err, "%s on %s: %s", kernel, target, printed)
			_, err = timer(kernel, strings.TrimSpace(string(printed)), 0)
			assert.NoError(t, err, "%s on %s", kernel, target)
		}
	}
}

func TestKernelTimerChecksTheDigest(t *testing.T) {
	timer := newKernelTimer()
	milliseconds, err := timer("scan", "0badcafe\n12.500", 0)
	require.NoError(t, err)
	assert.Equal(t, 12.5, milliseconds)
	_, err = timer("scan", "0badcaff\n12.500", 0)
	assert.ErrorContains(t, err, "the first run printed")
	_, err = timer("scan", "0badcafe", 0)
	assert.ErrorContains(t, err, "not a digest and a time")
}
