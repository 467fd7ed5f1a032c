package tune_test

// The tests of three real languages give the same output once their unmodified interpreters have been tuned.

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/specialize/tune"
)

// quickWasmtime uses the baseline compiler, which takes a sixth of the time for CPython.
const quickWasmtime = "wasmtime run -Ccompiler=winch -Ccache=n "

// languageBench runs shell commands in the root of the checkout, where $out is a new folder.
type languageBench struct {
	*testing.T
	out string
}

func newLanguageBench(t *testing.T, tools ...string) languageBench {
	if testing.Short() {
		testenv.Skip(t, "-short leaves out the real interpreters")
	}
	for _, tool := range append(tools, "wasmtime") {
		testenv.Tool(t, tool)
	}
	return languageBench{T: t, out: t.TempDir()}
}

func (b languageBench) shell(script string) string {
	var complaints strings.Builder
	command := exec.CommandContext(b.Context(), "sh", "-ec", script)
	command.Dir = testenv.Root()
	command.Env = append(os.Environ(), "out="+b.out)
	command.Stderr = &complaints
	printed, err := command.Output()
	require.NoError(b, err, "%s\n%s", script, &complaints)
	return string(printed)
}

func (b languageBench) write(name string, contents []byte) {
	require.NoError(b, os.WriteFile(filepath.Join(b.out, name), contents, 0o644))
}

// tuneAndRun tunes $out/app.wasm, and returns what it prints before and after. Each run is Wasmtime's arguments.
func (b languageBench) tuneAndRun(training, measured string) (before, after string) {
	module, err := os.ReadFile(filepath.Join(b.out, "app.wasm"))
	require.NoError(b, err)
	options := tune.Options{Train: []string{quickWasmtime + training + " >/dev/null"}, Strict: true}
	tuned, err := tune.Module(b.Context(), module, options)
	require.NoError(b, err)
	b.write("tuned.wasm", tuned.Wasm())
	require.NotEmpty(b, tuned.Interpreters())
	busiest := tuned.Interpreters()[0]
	b.Log(busiest)
	assert.Greater(b, busiest.Compiled, busiest.Instructions/2, "too little is compiled for the output to show much")

	run := func(name string) string { return b.shell(quickWasmtime + strings.Replace(measured, "{}", name, 1)) }
	return run("$out/app.wasm"), run("$out/tuned.wasm")
}

func TestJavaScriptIsTheSameOnTunedQuickJS(t *testing.T) {
	b := newLanguageBench(t)
	source, err := os.ReadFile(testenv.Workload(t, "language.js"))
	require.NoError(t, err)
	script := strings.Replace(string(source), "export function", "function", 1)
	b.write("script.js", []byte(script+"function main() { console.log(run()); }"))
	b.shell("testdata/workloads/qjs-build $out/script.js $out/app.wasm")

	before, after := b.tuneAndRun("--invoke 'run()' {}", "--invoke 'run()' {}")
	assert.Contains(t, before, "3,2,1,-1 46368")
	assert.Equal(t, before, after)
}

func TestPythonIsTheSameOnTunedCPython(t *testing.T) {
	b := newLanguageBench(t, "pip")
	testenv.Workloads(t)
	b.shell("testdata/workloads/py-build testdata/workloads/language.py $out/app.wasm")

	// The script does new things from its sixtieth round on. It prints a checksum, and then its time.
	before, after := b.tuneAndRun("--invoke 'run(55)' {}", "--invoke 'run(150)' {}")
	assert.Regexp(t, `^"\d+ \d+"\n$`, before)
	assert.Equal(t, strings.Fields(before)[0], strings.Fields(after)[0])
}

// repeatedLua runs a script as often as its first argument says.
const repeatedLua = "local function script(...) %s\nend\nfor _ = 1, tonumber((...)) do script(...) end"

func TestLuaIsTheSameOnTunedPlainLua(t *testing.T) {
	b := newLanguageBench(t, "cargo", "clang-19")
	source, err := os.ReadFile(filepath.Join(testenv.Root(), "testdata", "lua", "language.lua"))
	require.NoError(t, err)
	b.write("script.lua", fmt.Appendf(nil, repeatedLua, source))
	b.shell(`go build -buildvcs=false -o $out/futamura ./cmd/futamura
		FUTAMURA=$out/futamura intrinsics/ports/lua/build --plain $out/script.lua $out/app.wasm --no-cache`)

	before, after := b.tuneAndRun("{} 5", "{} 2 more")
	assert.Equal(t, 2, strings.Count(before, "arguments\t2 2 more"))
	assert.Equal(t, before, after)
}
