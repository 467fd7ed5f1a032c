package shipped_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/specialize/internal/retrofit"
	"github.com/futamura/futamura/specialize/internal/schedule"
	"github.com/futamura/futamura/ssa"
)

const isStale = "the shipped profile no longer fits; run testdata/workloads/train-engines all"

// The component has another world than the trained one, and its imports are stubbed, so its functions have moved.
func TestTheFilesFitThePinnedEngines(t *testing.T) {
	if testing.Short() {
		t.Skip("compiling SpiderMonkey takes too long for -short")
	}
	testenv.Workloads(t)
	dir := t.TempDir()
	write := func(name, text string) string {
		path := filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(path, []byte(text), 0o755))
		return path
	}
	run(t, "go", "build", "-o", dir, filepath.Join(testenv.Root(), "cmd", "futamura"))
	tool := write("quick", fmt.Sprintf("#!/bin/sh\nFUTAMURA_CACHE='%s' exec '%[1]s/futamura' \"$@\" -O1\n", dir))

	for client, script := range map[string]string{
		"js-build":      "function main(a) { return a.b; }",
		"component-run": "export function run() { return String(Math.PI).slice(9, 9); }",
	} {
		t.Run(client, func(t *testing.T) {
			built := filepath.Join(dir, client+".wasm")
			run(t, testenv.Workload(t, client), tool, write(client+".js", script), built)
			checkFit(t, built)
		})
	}
}

func checkFit(t *testing.T, built string) {
	binary, err := os.ReadFile(built)
	require.NoError(t, err)
	finished, err := input.OpenFinished(t.Context(), binary, func(text string) { t.Error(text) })
	require.NoError(t, err)
	build, err := schedule.Open(t.Context(), finished.Binary, new(config.Config))
	require.NoError(t, err)
	require.NoError(t, build.Compile(t.Context(), schedule.Listener{}))
	u := build.Units[0]
	p := u.Guidance.Shipped
	require.NotNil(t, p, isStale)

	// A loop whose shape has changed is refused, and gets no regions.
	assert.Greater(t, len(u.Engine.Bodies), 50, isStale)
	hasRegions := func(in retrofit.Interpreter) bool { return in.Regions > 0 }
	assert.True(t, slices.ContainsFunc(u.Engine.Interpreters, hasRegions), isStale)

	require.NotNil(t, u.Forecast, isStale)
	assert.Greater(t, len(u.Forecast.Targets), 8, isStale)
	assert.True(t, slices.ContainsFunc(u.Jobs, func(j *compile.Job) bool { return len(j.Inlined) > 0 }), isStale)
	require.NotEmpty(t, p.Bytecode, isStale)
	assert.Contains(t, u.Engine.Bodies, p.Bytecode[0].Function+wasm.FirstDefined(u.Module), isStale)

	names := map[profile.Name]bool{}
	advised := 0
	runner := u.Stages.NewRunner()
	f := new(ssa.Func)
	for _, j := range u.Jobs {
		report, err := runner.Project(t.Context(), j.Request, false, f)
		if err != nil {
			continue
		}
		names[feedback.Describe(f, u.DataOf(j, report)).Name] = true
		if advice := u.Advice(j); advice != nil && advice.Heat > 0 {
			advised++
		}
	}
	isGone := func(request profile.Function) bool { return !names[request.Name] }
	gone := len(p.Requests) - len(slices.DeleteFunc(slices.Clone(p.Requests), isGone))
	// The training's own few lines around each program are in its bare build too.
	assert.Less(t, gone, len(p.Requests)/16, isStale)
	assert.GreaterOrEqual(t, advised, len(p.Requests)-gone, isStale)
}

func run(t *testing.T, program string, args ...string) {
	output, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	require.NoError(t, err, "%s", output)
}
