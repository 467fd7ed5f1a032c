package main

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
)

func ran(milliseconds ...float64) *build { return &build{RunMilliseconds: milliseconds} }

func choose(t *testing.T, args ...string) ([]suite, error) {
	c, err := parseFlags(args)
	require.NoError(t, err)
	b := &bench{config: c}
	return b.chooseSuites()
}

func TestOneLuckyRunDoesNotDecideARatio(t *testing.T) {
	s := suite{
		programs:    []string{"odd", "apart", "even"},
		outsideMean: "apart",
		columns:     []column{speed.compare("new", "old")},
	}
	all := results{
		"odd":   {"old": ran(200, 400, 300), "new": ran(100, 200, 10)},
		"even":  {"old": ran(400, 1600), "new": ran(100, 100)},
		"apart": {"old": ran(100), "new": ran(1)},
	}
	assert.Equal(t, `| program | speed: new ÷ old |
|---|--:|
| odd | 2.00 |
| even | 8.00 |
| **geomean** | **4.00** |
| apart | 100.00 |
`, s.report(all))
}

func TestBuildsReportGivesRatiosAndMissedRequests(t *testing.T) {
	measured := func(milliseconds float64, marks string) map[string]*build {
		slow := usage{Seconds: 4, PeakBytes: 100}
		quick := usage{Seconds: 1, PeakBytes: 50}
		return map[string]*build{
			"plain": ran(800),
			"weval": {
				RunMilliseconds: []float64{400}, OnSnapshot: slow, InClient: slow, AfterEdit: slow,
				CompileSeconds: 10, additions: additions{BytesAdded: 10, Fulfilled: "++"},
			},
			"futamura": {
				RunMilliseconds: []float64{milliseconds}, OnSnapshot: quick, InClient: slow, AfterEdit: quick,
				AtO1: usage{Seconds: 0.4}, CompileSeconds: 9, additions: additions{BytesAdded: 7, Fulfilled: marks},
			},
		}
	}
	chosen, err := choose(t, "--peer=weval", "--suites=builds", "--only=crypto,splay")
	require.NoError(t, err)
	text := chosen[0].report(results{"crypto": measured(400, "++"), "splay": measured(100, "+-")})
	assert.Contains(t, text, "| splay | 2.00 | 8.00 | 4.00 |\n")
	assert.Contains(t, text, "| splay | 0.70 | 0.90 | 0.25 | 0.10 | 0.50 | 1.00 | 0.25 |")
	assert.Contains(t, text, "| **geomean** | **2.00** | **4.00** | **2.00** |")
	assert.Contains(t, text, "splay: weval fulfils request 1, and futamura does not.")
	assert.Contains(t, text, "Of 4 requests, weval fulfils 4 and futamura 3.")
}

func TestPassesReportUsesTheMedianToo(t *testing.T) {
	chosen, err := choose(t, "--suites=passes", "--only=splay")
	require.NoError(t, err)
	builds := map[string]*build{}
	for _, v := range chosen[0].variants {
		builds[v.name] = &build{
			RunMilliseconds: []float64{100, 100, 100}, CompileSeconds: 1,
			OnSnapshot: usage{Seconds: 1}, additions: additions{BytesAdded: 10},
		}
	}
	builds["no-egraph"].RunMilliseconds = []float64{200, 1, 200}
	builds["no-egraph"].BytesAdded = 15
	assert.Contains(t, chosen[0].report(results{"splay": builds}), "| no-egraph | 0.50 | 1.50 | 1.00 | 1.00 |")
}

// Narrowing drops a column whose variant is missing, so a misspelt one would vanish in silence.
func TestEveryColumnNamesVariantsOfItsSuite(t *testing.T) {
	for _, entry := range suites {
		s := entry.define(&bench{})
		for _, c := range s.columns {
			assert.True(t, s.has(c.of) && s.has(c.against), "%s: %s", entry.name, c.heading)
		}
	}
}

func TestFlagsAreCheckedBeforeAnyWork(t *testing.T) {
	for flag, want := range map[string]string{
		"--suites=octane":  `there is no suite "octane"; choose among builds,guided,requests,lua,`,
		"--only=richard":   `there is no program "richard"`,
		"--without=wevel":  `there is no variant "wevel"`,
		"--variants=tuned": `there is no variant "tuned"`,
		"--only=splay":     "the suite builds needs weval",
	} {
		_, err := choose(t, flag)
		assert.ErrorContains(t, err, want)
	}
	chosen, err := choose(t, "--suites=builds", "--without=weval")
	require.NoError(t, err)
	require.Len(t, chosen[0].columns, 1)
	assert.Equal(t, "speed: futamura ÷ plain", chosen[0].columns[0].heading)
}

func TestRoundsAreInterleavedAndBuildsReused(t *testing.T) {
	var built, order []string
	printing := func(name string) variant {
		return variant{name: name, build: func(job) (build, error) {
			built = append(built, name)
			return build{Command: []string{"echo", name}}, nil
		}}
	}
	s := suite{
		programs: []string{"p"},
		variants: []variant{printing("1"), printing("2"), printing("3")},
		timer: func(_, printed string, _ time.Duration) (float64, error) {
			order = append(order, printed)
			return strconv.ParseFloat(printed, 64)
		},
	}
	b := &bench{config: config{work: t.TempDir(), rounds: 2, reuse: true, rebuild: list{"3"}}}
	_, err := b.measure(s)
	require.NoError(t, err)
	assert.Equal(t, []string{"1", "2", "3", "2", "3", "1"}, order)

	built = nil
	all, err := b.measure(s)
	require.NoError(t, err)
	assert.Equal(t, []string{"3"}, built)
	assert.Equal(t, []float64{2, 2}, all["p"]["2"].RunMilliseconds, "no time of the earlier run is kept")

	built = nil
	b.engineVersion = "another"
	_, err = b.measure(s)
	require.NoError(t, err)
	assert.Equal(t, []string{"1", "2", "3"}, built)
}

func TestARunWithTheWrongOutputIsAnError(t *testing.T) {
	milliseconds, err := reportedTime("splay", "noise\nsplay 123", 0)
	require.NoError(t, err)
	assert.EqualValues(t, 123, milliseconds)
	_, err = reportedTime("splay", "Error: splay tree has wrong size", 0)
	assert.ErrorContains(t, err, "failed its own checks")

	timer := newWallTimer()
	milliseconds, err = timer("sieve", "25", 2*time.Second)
	require.NoError(t, err)
	assert.EqualValues(t, 2000, milliseconds)
	_, err = timer("sieve", "26", time.Second)
	assert.ErrorContains(t, err, `the first run printed "25"`)
}

func TestTheRealScriptsCanBeEdited(t *testing.T) {
	testenv.Workloads(t)
	t.Chdir(testenv.Root())
	for program, want := range map[string]string{"richards": "15 : 60", "regexp": "1 : 2"} {
		script, err := guidedScript(program)
		require.NoError(t, err)
		assert.Contains(t, script, `function main(url) { var iterations = url.includes("?") ? `+want+";")
		assert.Contains(t, script, "i < iterations; i++) b.run();")
	}
	script, err := octaneSource("richards")
	require.NoError(t, err)
	edited, err := withEditedMain(script)
	require.NoError(t, err)
	assert.Contains(t, edited, "function main() { if (Date.now() < 0) return;\n  var elapsed")
}

func TestAnotherScriptCannotBeEdited(t *testing.T) {
	_, err := withEditedMain("run();")
	assert.Error(t, err)
	_, err = withShortTraining("run();")
	assert.Error(t, err)
}

func TestSnapshotCommand(t *testing.T) {
	given := []string{"weval", "-v", "--cache-ro", "c", "--dir", ".", "-w", "-i", "in", "-o", "out"}
	want := []string{"tool", "snapshot", "--no-cache", "--dir", ".", "-i", "in", "-o", "out"}
	assert.Equal(t, want, snapshotCommand("tool", given))
}

func TestAdditionsAreReadFromTheOutput(t *testing.T) {
	// The interpreter refuses to specialize a program that starts with 0.
	g := testguest.Guest{
		Programs: [][]byte{{1}, {0}},
		Source: `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
			(call $abort.specialization (i32.const 1) (i32.eqz (i32.load8_u (local.get $code))))
			(local.get $x))`,
	}
	input, err := engine.Binary(g.Text(false))
	require.NoError(t, err)
	result := g.Specialize(t, specialize.Options{})
	before := filepath.Join(t.TempDir(), "before.wasm")
	after := filepath.Join(t.TempDir(), "after.wasm")
	require.NoError(t, os.WriteFile(before, input, 0o644))
	require.NoError(t, os.WriteFile(after, result.Wasm(), 0o644))

	added, err := compareModules(before, after)
	require.NoError(t, err)
	assert.Equal(t, additions{BytesAdded: result.Stats().CodeBytes, Fulfilled: "+-"}, added)
}

func TestMachineCodeIsWrittenAgainBeforeItIsTimed(t *testing.T) {
	b := &bench{config: config{work: t.TempDir()}}
	s := suite{name: "requests", variants: []variant{{name: "native"}, {name: peerVariant}}}
	path := b.jobOf(s, s.variants[1], "react").file("cwasm")
	require.NoError(t, os.WriteFile(path, []byte("code"), 0o666))
	before, err := os.Stat(path)
	require.NoError(t, err)

	require.NoError(t, b.rewriteMachineCode(s, "react"))
	after, err := os.Stat(path)
	require.NoError(t, err)
	assert.False(t, os.SameFile(before, after))
	assert.Equal(t, before.Size(), after.Size())
}
