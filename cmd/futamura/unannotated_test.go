package main

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/specialize/tune"
)

var unannotated = filepath.Join(testenv.Root(), "testdata", "tune", "unannotated.wat")

// tuneUnannotated returns the paths of the tuned guest and of its profile, and the summary.
func tuneUnannotated(t *testing.T, input string, flags ...string) (tuned, saved, said string) {
	tuned, saved = file(t, ""), file(t, "")
	args := []string{"tune", input, "-o", tuned, "--save-profile", saved, "--invoke", "run", "10000"}
	return tuned, saved, succeed(t, append(args, flags...)...).stderr
}

// logUnannotated returns the path of the log of the same training, in another process.
func logUnannotated(t *testing.T) string {
	counting, log := file(t, ""), file(t, "")
	succeed(t, "tune", unannotated, "--instrument", "-o", counting)
	shell(t, t.TempDir(), "futamura run "+counting+" --invoke run 10000 2>"+log)
	return log
}

func TestEveryWayOfRecordingGivesTheSameModule(t *testing.T) {
	stats := file(t, "")
	tuned, saved, said := tuneUnannotated(t, unannotated, "--stats-json", stats)
	assert.Contains(t, said, "interpreter interpret: instructions run: 90002; 100.0% now compiled")
	assert.Contains(t, said, "1 other loop")
	assert.Equal(t, succeed(t, "run", unannotated, "--invoke", "run", "321").stdout,
		succeed(t, "run", tuned, "--invoke", "run", "321").stdout)

	totals := readStats(t, stats)
	assert.Equal(t, true, totals["changed"])
	assert.Positive(t, totals["code_bytes"])
	busiest := totals["interpreters"].([]any)[0]
	assert.Subset(t, busiest, map[string]any{"function": "interpret", "instructions": 90002.0})

	log, logged, out := logUnannotated(t), file(t, ""), file(t, "")
	assert.Contains(t, succeed(t, "profile", "--log", log, "-o", logged).stderr, "the recording of 2 dispatch loops")
	assert.Equal(t, read(t, saved), read(t, logged))

	for _, flags := range [][]string{
		{"--train", tool(t, "") + " run {} --invoke run 10000"},
		{"--profile", saved},
		{"--profile", log, "-j", "1"},
	} {
		result := succeed(t, append([]string{"tune", unannotated, "-o", out}, flags...)...)
		assert.Equal(t, read(t, tuned), read(t, out), flags)
		assert.NotContains(t, result.stderr, "futamura-counts")
	}
}

func TestAProfileHoldsNothingThatALexerRead(t *testing.T) {
	const secret = "correct-horse"
	log, merged := logUnannotated(t), file(t, "")
	_, saved, _ := tuneUnannotated(t, unannotated, "--profile", log)
	succeed(t, "profile", "--merge", log, "--merge", saved, "--log", log, "-o", merged)

	isAt512 := func(in profile.Instruction) bool { return in.Address == 512 }
	for _, path := range []string{saved, merged} {
		assert.NotContains(t, read(t, path), secret)
		recording, err := profile.DecodeRecording([]byte(read(t, path)))
		require.NoError(t, err)
		interpreter, lexer := recording[0].Interpreters[0], recording[0].Interpreters[1]
		// The program at 512 writes its counter over its first operand.
		patched := interpreter.Instructions[slices.IndexFunc(interpreter.Instructions, isAt512)]
		assert.Equal(t, []byte{1, 0, 5, 1}, patched.Bytes[:4])
		assert.Empty(t, lexer.Instructions)
		assert.Positive(t, lexer.Dispatches)
	}
}

func TestWhereNothingWouldGainNothingChanges(t *testing.T) {
	assembled := func(text string) string {
		binary, err := engine.Assemble(text)
		require.NoError(t, err)
		return file(t, string(binary))
	}
	guest := assembled(read(t, unannotated))
	_, saved, _ := tuneUnannotated(t, unannotated)
	out, stats := file(t, ""), file(t, "")
	for want, args := range map[string][]string{
		"its code ran too seldom":     {guest, "--invoke", "run", "2"},
		"not compiled":                {guest, "--profile", saved, "--size-budget", "1"},
		"the profile matches nothing": {assembled("(module (func))"), "--profile", saved},
		"no interpreter was found":    {assembled("(component (core module))"), "--train", "exit 1"},
	} {
		said := succeed(t, append([]string{"tune", "-o", out, "--stats-json", stats}, args...)...).stderr
		assert.Contains(t, said, want)
		assert.Contains(t, said, "nothing would gain", want)
		assert.Equal(t, read(t, args[0]), read(t, out), want)
		assert.Equal(t, false, readStats(t, stats)["changed"], want)
	}
}

func TestOneFileHoldsBothKindsOfCounts(t *testing.T) {
	app, counted, both, out := finishedMachine(t), file(t, ""), file(t, ""), file(t, "")
	succeed(t, "tune", app, "-o", out, "--save-profile", counted, "--invoke", "longest", "30")
	tuned, recorded, _ := tuneUnannotated(t, unannotated)
	assert.Contains(t, futamura(t, "tune", unannotated, "-o", out, "--profile", counted).stderr,
		"the profile is of one that does")
	assert.Contains(t, succeed(t, "tune", app, "-o", out, "--profile", recorded).stderr,
		"the profile is of a module that makes no requests")

	succeed(t, "profile", "--merge", counted, "--merge", recorded, "-o", both)
	assert.Contains(t, succeed(t, "tune", app, "-o", out, "--profile", both).stderr, "1 function matched")
	succeed(t, "tune", unannotated, "-o", out, "--profile", both)
	assert.Equal(t, read(t, tuned), read(t, out))
}

func TestABuildWithoutItsSectionIsTakenAsUnannotated(t *testing.T) {
	untunable, out := file(t, ""), file(t, "")
	succeed(t, "specialize", "-w", machine, "-o", untunable, "--untunable")
	assert.Contains(t, succeed(t, "tune", untunable, "-o", out, "--invoke", "longest", "30").stderr,
		"training: 1 report")
	assert.Equal(t, "112\n", succeed(t, "run", out, "--invoke", "longest", "30").stdout)

	assert.Contains(t, succeed(t, "tune", machine, "--instrument", "-o", out).stderr, "specialize it with -w first")
}

func TestInspectShowsInterpreters(t *testing.T) {
	hostile := file(t, strings.Replace(read(t, unannotated), "(func $lex ", `(func $lex (@name "lex\1b[2J") `, 1))
	listing := succeed(t, "inspect", hostile).stdout
	assert.Contains(t, listing, "module 0, function 3: interpret\n")
	assert.Contains(t, listing, `lex\x1b[2J`)

	_, saved, said := tuneUnannotated(t, hostile, "-v")
	listing = succeed(t, "inspect", hostile, "--profile", saved).stdout
	assert.Contains(t, listing, "100.0% now compiled")
	for _, text := range []string{said, listing} {
		assert.Contains(t, text, `lex\x1b[2J: instructions run: 136; not compiled`)
	}

	var report struct{ Interpreters []tune.Interpreter }
	listing = succeed(t, "inspect", hostile, "--profile", saved, "--json").stdout
	require.NoError(t, json.Unmarshal([]byte(listing), &report))
	require.Len(t, report.Interpreters, 2)
	found := report.Interpreters[0]
	accounted := found.Compiled
	for _, share := range found.Interpreted {
		accounted += share.Instructions
	}
	assert.EqualValues(t, 90002, accounted)

	assert.Contains(t, futamura(t, "inspect", "-w", machine, "--profile", saved).stderr, "leave out --profile")
}

func TestVerifyComparesTheTunedModuleWithTheOriginal(t *testing.T) {
	_, saved, _ := tuneUnannotated(t, unannotated)
	assert.Contains(t, succeed(t, "verify", unannotated, "--profile", saved, "--invoke", "run", "777").stderr,
		"no divergence: both returned")
	for want, flags := range map[string][]string{
		"give the --profile that tune saved": {"--invoke", "run", "7"},
		"reached no code that tune changed":  {"--profile", saved, "--invoke", "grow", "1"},
		"there is nothing to verify":         {"--profile", saved, "--size-budget", "1", "--invoke", "run", "7"},
	} {
		result := futamura(t, append([]string{"verify", unannotated}, flags...)...)
		assert.Equal(t, 1, result.status, want)
		assert.Contains(t, result.stderr, want)
	}
}

func TestATunedModuleCompilesToMachineCode(t *testing.T) {
	if runtime.GOOS != "linux" {
		testenv.Skip(t, "the executables are for Linux")
	}
	tuned, _, _ := tuneUnannotated(t, unannotated)
	executable := filepath.Join(t.TempDir(), "app")
	succeed(t, "compile", tuned, "--invoke", "run", "-o", executable)
	output, err := exec.CommandContext(t.Context(), executable, "4321").Output()
	require.NoError(t, err)
	want := succeed(t, "run", unannotated, "--invoke", "run", "4321").stdout
	assert.Equal(t, "done\n"+strings.TrimPrefix(want, "done\n"), string(output))
}
