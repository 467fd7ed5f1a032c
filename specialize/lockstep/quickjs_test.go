package lockstep_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/lockstep"
)

func readFile(t *testing.T, path ...string) []byte {
	contents, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return contents
}

// The five workloads share one snapshot, so that the engine is compiled only once.
func TestQuickJS(t *testing.T) {
	port := filepath.Join(testenv.Root(), "testdata", "quickjs")
	assert.LessOrEqual(t, bytes.Count(readFile(t, port, "quickjs.patch"), []byte("\n")), 40)
	if testing.Short() {
		t.Skip("compiling QuickJS takes too long for -short")
	}
	for _, tool := range []string{"clang-19", "wasm-ld-19", "cargo", "patch"} {
		testenv.Tool(t, tool)
	}
	octane := filepath.Join(testenv.Workloads(t), "node_modules", "benchmark-octane", "lib", "octane")
	var log strings.Builder
	build := exec.Command(filepath.Join(port, "build"))
	build.Stderr = &log
	engine, err := build.Output()
	if err != nil {
		testenv.Missing(t, "QuickJS cannot be built: %v\n%s", err, &log)
	}

	script := []byte("var performance = {now: Date.now};\n")
	for _, name := range []string{"base", "richards", "deltablue", "crypto", "raytrace", "navier-stokes"} {
		script = append(script, readFile(t, octane, name+".js")...)
	}
	input := filepath.Join(t.TempDir(), "script.js")
	require.NoError(t, os.WriteFile(input, append(script, readFile(t, port, "check.js")...), 0o666))
	printed := filepath.Join(t.TempDir(), "printed")

	module := readFile(t, strings.TrimSpace(string(engine)))
	options := lockstep.Options{Snapshot: &snapshot.Options{Stdin: input}, Args: []string{"qjs"}, Stdout: printed}
	report, err := lockstep.Verify(t.Context(), module, options)
	require.NoError(t, err)
	require.Nil(t, report.Divergence)
	assert.Equal(t, "both exited with status 0", report.Ending)
	assert.Equal(t, report.Requests, report.Specialized)
	assert.Greater(t, report.Reached, 150)
	assert.Equal(t, "Richards\nDeltaBlue\nCrypto\nRayTrace\nNavierStokes\n7.6T4.3T\n", string(readFile(t, printed)))
}
