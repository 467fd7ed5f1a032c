package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"sort"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/fastly"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/specialize"
)

const (
	// defaultStack is Wasmtime's default for max-wasm-stack, and ampleStack is the remedy that the README gives.
	defaultStack = 512 << 10
	ampleStack   = 4 << 20
	// unreachedDepth is beyond the limit that SpiderMonkey sets itself.
	unreachedDepth = 1 << 16
)

// recursionDepths has the figures of docs/benchmarks.md for each shape of recursion.js, rounded down to tens.
// With an ample stack the limit is the guest's own stack in linear memory.
var recursionDepths = []struct {
	shape                   string
	unguided, guided, ample int
}{
	{shape: "direct", unguided: 1290, guided: 1610, ample: 2820},
	{shape: "methods", unguided: 1110, guided: 1340, ample: 2820},
	{shape: "map", unguided: 320, guided: 320, ample: 1270},
	{shape: "getter", unguided: 670, guided: 1070, ample: 2820},
	{shape: "busy", unguided: 1240, guided: 870, ample: 2820},
	{shape: "cold", unguided: 1290, guided: 1240, ample: 2820},
}

func TestRecursionDepth(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		testenv.Skip(t, "the depths of recursion were measured with Cranelift's frames for x86-64")
	}
	module := snapshotOfScript(t, workloadScript(t, "recursion.js"))
	build := func(opts specialize.Options) []byte {
		result, err := specialize.Module(t.Context(), module, opts)
		require.NoError(t, err)
		return result.Wasm()
	}
	profile := trainOnRequest(t, build(specialize.Options{Instrument: true}))
	unguided := newRecurser(t, build(specialize.Options{}))
	guided := newRecurser(t, build(specialize.Options{Profile: profile}))

	for _, want := range recursionDepths {
		assert.NoError(t, unguided.reach(want.shape, want.unguided, defaultStack), "without a profile")
		assert.NoError(t, guided.reach(want.shape, want.guided, defaultStack), "with a profile")
		for _, r := range []recurser{unguided, guided} {
			assert.ErrorContains(t, r.reach(want.shape, want.ample, defaultStack), "stack exhausted", want.shape)
			assert.NoError(t, r.reach(want.shape, want.ample, ampleStack), "with a larger stack")
		}
	}
}

var recursionModule = flag.String("recursion", "", "the build of recursion.js that BenchmarkRecursionDepth measures")

// BenchmarkRecursionDepth reports the greatest depth of each shape on Wasmtime's default stack.
func BenchmarkRecursionDepth(b *testing.B) {
	if *recursionModule == "" {
		b.Skip("name a build of testdata/workloads/recursion.js with -recursion")
	}
	module, err := os.ReadFile(*recursionModule)
	require.NoError(b, err)
	r := newRecurser(b, module)
	for _, row := range recursionDepths {
		fails := func(depth int) bool { return r.reach(row.shape, depth, defaultStack) != nil }
		b.ReportMetric(float64(sort.Search(unreachedDepth, fails)-1), row.shape)
	}
}

// snapshotOfScript builds a script with js-compute, and leaves its requests pending.
func snapshotOfScript(t *testing.T, script string) []byte {
	// js-compute passes: weval -v --cache-ro F --dir . --dir D -w -i IN -o OUT
	const format = "#!/bin/sh\nexec '%s' snapshot --dir . --dir \"$8\" -i \"${11}\" -o \"${13}\"\n"
	wrapper := file(t, fmt.Sprintf(format, tool(t, "")))
	require.NoError(t, os.Chmod(wrapper, 0o755))
	path := filepath.Join(t.TempDir(), "snapshot.wasm")
	output(t, workloadScript(t, "js-build"), wrapper, script, path)
	return []byte(read(t, path))
}

// trainOnRequest has an instrumented module serve one request, and returns its profile.
func trainOnRequest(t *testing.T, module []byte) []byte {
	opts := engine.Options{WASI: true, Host: fastly.Host, Env: []string{}, RunsOnce: true}
	instance, err := engine.Instantiate(t.Context(), module, opts)
	require.NoError(t, err)
	defer instance.Close()
	_, err = instance.Call(t.Context(), "_start")
	require.NoError(t, err)
	profile, err := instance.Profile(t.Context())
	require.NoError(t, err)
	return profile
}

// recurser runs a build of recursion.js, which it compiles only once.
type recurser struct {
	t    testing.TB
	code []byte
	// stdout names the file that the guest prints to.
	stdout string
}

func newRecurser(t testing.TB, module []byte) recurser {
	code, err := engine.Precompile(t.Context(), module, engine.Options{})
	require.NoError(t, err)
	return recurser{t: t, code: code, stdout: filepath.Join(t.TempDir(), "stdout")}
}

// reach returns an error unless a new instance comes back from a depth with the right result.
func (r recurser) reach(shape string, depth, stackSize int) error {
	instance, err := engine.InstantiatePrecompiled(r.t.Context(), r.code, engine.Options{
		WASI:      true,
		Host:      fastly.Host,
		Env:       []string{fmt.Sprintf("RECURSE=%s %d", shape, depth)},
		Stdout:    r.stdout,
		StackSize: stackSize,
	})
	require.NoError(r.t, err)
	defer instance.Close()
	if _, err := instance.Call(r.t.Context(), "_start"); err != nil {
		return fmt.Errorf("%s to depth %d: %w", shape, depth, err)
	}
	printed, err := os.ReadFile(r.stdout)
	require.NoError(r.t, err)
	if strings.TrimSpace(string(printed)) != strconv.Itoa(depth) {
		return fmt.Errorf("%s to depth %d printed %q", shape, depth, printed)
	}
	return nil
}
