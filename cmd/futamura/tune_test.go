package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// finishedMachine returns the demo's machine as a toolchain would leave it.
func finishedMachine(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "my app.wasm")
	succeed(t, "specialize", "-w", machine, "-o", path)
	return path
}

// trainer returns a command that runs the machine in another process, as a user's host would.
func trainer(t *testing.T) string { return tool(t, "") + " run {} --invoke longest 30" }

// privateTemp gives the test its own temporary folder, and checks that tune leaves nothing in it.
func privateTemp(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	t.Cleanup(func() {
		left, err := os.ReadDir(dir)
		require.NoError(t, err)
		assert.Empty(t, left)
	})
}

func TestEveryWayOfTrainingGivesTheSameModule(t *testing.T) {
	app, onEngine, saved, out := finishedMachine(t), file(t, ""), file(t, ""), file(t, "")
	privateTemp(t)
	said := succeed(t, "tune", app, "-o", onEngine, "--save-profile", saved, "--invoke", "longest", "--", "30").stderr
	assert.Contains(t, said, "training: reached 1 specialized function in 1 call, from 1 report")
	assert.Contains(t, said, "100.0%  interpret.specialized.0")
	assert.Equal(t, "112\n", succeed(t, "run", onEngine, "--invoke", "longest", "30").stdout)
	assert.NotContains(t, read(t, onEngine), "futamura.")

	for _, flags := range [][]string{
		{"--train", trainer(t)},
		{"--train", trainer(t) + " 2>&1"},
		{"--profile", saved},
	} {
		result := succeed(t, append([]string{"tune", app, "-o", out}, flags...)...)
		assert.Equal(t, read(t, onEngine), read(t, out), flags)
		assert.NotContains(t, result.stdout+result.stderr, "futamura-counts")
	}
	assert.Contains(t, succeed(t, "specialize", "-w", machine, "-o", out, "--profile", saved).stderr,
		"1 function matched")
	assert.Contains(t, succeed(t, "verify", app, "--profile", saved, "--invoke", "longest", "30").stderr,
		"no divergence")
}

func TestCommandsAddUpAndKeepTheirOutput(t *testing.T) {
	result := succeed(t, "tune", finishedMachine(t), "-o", file(t, ""),
		"--train", trainer(t), "--train", "printf 'no newline' >&2; "+trainer(t)+"; basename {}")
	assert.Equal(t, "112\n112\nmy_app.wasm\n", result.stdout)
	assert.Contains(t, result.stderr, "no newline")
	assert.Contains(t, result.stderr, "in 2 calls, from 2 reports")
}

func TestAServerIsStartedAndStopped(t *testing.T) {
	app, dir, run := finishedMachine(t), t.TempDir(), trainer(t)
	t.Chdir(dir)
	// The server answers each line in a pipe by a run, whose counts come after the client has ended.
	server := "mkfifo requests; echo $$ >id; while read line <requests; do " + run + "; done"
	said := succeed(t, "tune", app, "-o", "fast.wasm", "--serve", server, "--ready", "test -s id",
		"--train", "echo >requests", "--train", "echo >requests").stderr
	assert.Contains(t, said, "from 2 reports")
	shell(t, dir, "! kill -0 $(cat id) 2>/dev/null")
}

func TestATrainingThatGoesWrongKeepsTheOutput(t *testing.T) {
	app, run := finishedMachine(t), trainer(t)
	out := file(t, "precious")
	privateTemp(t)
	for want, flags := range map[string][]string{
		`"exit 3" failed: it exited with status 3`: {"--train", run, "--train", "exit 3"},
		"raise it with --train-timeout":            {"--train", "sleep 600", "--train-timeout", "10ms"},
		`"test -f {}" reached no specialized`:      {"--train", run, "--train", "test -f {}"},
		"put {} where the module goes":             {"--train", "true"},
		"let the guest's standard error through":   {"--train", run + " 2>/dev/null"},
		"status 4 before it was ready":             {"--serve", "exit 4", "--train", "true"},
		"say how to tell with --ready": {"--serve", "sleep 600", "--train", "true", "--train-timeout",
			"10ms"},
		"sends them with --train":             {"--serve", "true"},
		"are for the built-in engine":         {"--train", "wasmtime", "run"},
		"choose one with --invoke":            {},
		"run reached no specialized function": {"--invoke", "weval.pending.head"},
		"run was stopped after":               {"--invoke", "longest", "--train-timeout", "10ms", "99999999999"},
		"gave no counts":                      {"--profile", file(t, "")},
		"written over a module":               {"--save-profile", out},
		"another file with --stats-json":      {"--stats-json", out},
		"written over a profile":              {"--profile", out},
		"there is no pass":                    {"--train", "exit 9", "--disable-pass", "frob"},
	} {
		result := futamura(t, append([]string{"tune", app, "-o", out}, flags...)...)
		assert.Equal(t, 1, result.status, want)
		assert.Contains(t, result.stderr, want)
		assert.Equal(t, "precious", read(t, out))
	}
}

func TestWhatCannotBeTunedSaysWhy(t *testing.T) {
	counting, recording, tuned := file(t, ""), file(t, ""), file(t, "")
	succeed(t, "specialize", "-w", machine, "-o", counting, "--instrument")
	succeed(t, "tune", unannotated, "-o", recording, "--instrument")
	succeed(t, "tune", unannotated, "-o", tuned, "--invoke", "run", "10000")
	for input, want := range map[string]string{
		counting:                             "it is instrumented already",
		recording:                            "it is instrumented already",
		tuned:                                "it was tuned already",
		file(t, "(component (core module))"): "the built-in engine runs no components",
		file(t, "text"):                      "not a WebAssembly module",
	} {
		assert.Contains(t, futamura(t, "tune", input, "-o", file(t, "")).stderr, want)
	}
}

func TestAnInterruptDuringTrainingLeavesNothing(t *testing.T) {
	app, dir := finishedMachine(t), t.TempDir()
	privateTemp(t)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		defer cancel()
		assert.Eventually(t, func() bool { return isFile(filepath.Join(dir, "started")) }, time.Minute,
			time.Millisecond)
	}()
	t.Chdir(dir)
	var said strings.Builder
	args := []string{"tune", app, "-o", "fast.wasm", "--serve", "echo $$ >id; sleep 600", "--ready", "test -s id",
		"--train", "touch started; sleep 600"}
	assert.Equal(t, statusInterrupted, execute(ctx, args, &said, &said))
	shell(t, dir, "test ! -e fast.wasm && ! kill -0 $(cat id) 2>/dev/null")
}

func TestASecondInterruptDoesNotCutTheCleaningShort(t *testing.T) {
	app, dir, self := finishedMachine(t), t.TempDir(), tool(t, "")
	privateTemp(t)
	// The command interrupts the tool, and goes on doing so once it has been asked to stop.
	const stubborn = `echo $$ >id; trap 'for n in $(seq 30); do kill $PPID; sleep 0.1; done' TERM; ` +
		`kill $PPID; for n in $(seq 600); do sleep 0.1; done`
	command := exec.CommandContext(t.Context(), self, "tune", app, "-o", "fast.wasm", "--train", stubborn)
	command.Dir = dir
	require.Error(t, command.Run())
	assert.Equal(t, statusInterrupted, command.ProcessState.ExitCode())
	shell(t, dir, "! kill -0 $(cat id) 2>/dev/null")
}

func TestTrainingElsewhere(t *testing.T) {
	app, dir := finishedMachine(t), t.TempDir()
	assert.Contains(t, futamura(t, "tune", app, "--instrument", "-o", app).stderr, "must not replace the original")
	said := shell(t, dir, "futamura tune '"+app+"' --instrument -o counting.wasm\n"+
		"futamura run counting.wasm --invoke longest 30 2>host.log\n"+
		"futamura profile --log host.log -o app.profile\n"+
		"futamura tune '"+app+"' --profile app.profile -o fast.wasm")
	assert.Contains(t, said, "do not ship it")
	assert.Contains(t, said, "1 function matched")
}

func TestLuaIsTunedThoughItsExceptionsWereLowered(t *testing.T) {
	sh := withLua(t)
	const script = "testdata/lua/language.lua "
	sh(buildLua + script + "$out/app.wasm")
	assert.Contains(t, sh("futamura tune $out/app.wasm -o $out/fast.wasm --strict -- one two"), "and 0 did not")
	assert.Equal(t, sh("lua5.4 "+script+"one two"), sh("futamura run $out/fast.wasm one two"))
	assert.Contains(t, sh("futamura verify $out/app.wasm --interval 100000 >/dev/null"), "no divergence")
}
