package main

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
)

func TestUnannotatedReportGivesSpeedSizeAndTime(t *testing.T) {
	_, err := choose(t, "--suites=tune-python")
	require.ErrorContains(t, err, "needs a current Wasmtime")

	flags := []string{"--suites=tune-python", "--wasmtime=wasmtime", "--only=words", "--without=trust-code"}
	chosen, err := choose(t, flags...)
	require.NoError(t, err)
	text := chosen[0].report(results{"words": {
		"plain": {RunMilliseconds: []float64{600}, ModuleBytes: 100, CompileSeconds: 10},
		"tune":  {RunMilliseconds: []float64{400}, ModuleBytes: 110, CompileSeconds: 12, OnSnapshot: usage{Seconds: 7}},
	}})
	assert.Contains(t, text, "| words | 1.50 | 1.10 | 1.20 | 7.00 |\n")
}

func TestAllRunsOfPythonMustHaveTheSameResult(t *testing.T) {
	timer := unquoting(newPythonTimer())
	for printed, want := range map[string]float64{`"-25 480"`: 480, `"-25 310"`: 310} {
		milliseconds, err := timer("sieve", printed, 0)
		require.NoError(t, err)
		assert.InDelta(t, want, milliseconds, 0)
	}
	_, err := timer("sieve", `"26 310"`, 0)
	require.ErrorContains(t, err, `the first run printed "-25"`)
	_, err = timer("sieve", "Traceback", 0)
	require.ErrorContains(t, err, "not a call's result")
}

func TestEveryPythonProgramIsMeasured(t *testing.T) {
	t.Chdir(testenv.Root())
	files, err := filepath.Glob(pythonScript("*"))
	require.NoError(t, err)
	var measured []string
	for program := range pythonSizes {
		measured = append(measured, pythonScript(program))
	}
	assert.ElementsMatch(t, files, measured)
}
