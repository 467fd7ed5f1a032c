package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/fastly"
	"github.com/futamura/futamura/internal/testenv"
)

func TestChosenVariantsKeepOnlyTheirColumns(t *testing.T) {
	chosen, err := choose(t, "--peer=weval", "--suites=requests", "--only=zod", "--variants=weval,guided,tune")
	require.NoError(t, err)
	require.Len(t, chosen[0].variants, 3)
	text := chosen[0].report(results{"zod": {
		"weval":  {RunMilliseconds: []float64{12}, OnSnapshot: usage{Seconds: 8}, InClient: usage{Seconds: 4}},
		"guided": ran(6),
		"tune":   {RunMilliseconds: []float64{8}, OnSnapshot: usage{Seconds: 2}},
	}})
	assert.Contains(t, text, "| program | speed: guided ÷ weval | speed: tune ÷ weval | speed: tune ÷ guided |\n")
	assert.Contains(t, text, "| zod | 2.00 | 1.50 | 0.75 |\n")
	assert.Contains(t, text, "| 0.25 | 0.50 |\n")
}

func TestRetimingKeepsTheBuildAndIsSaved(t *testing.T) {
	builds := 0
	s := suite{programs: []string{"p"}, variants: []variant{{
		name: "v",
		build: func(job) (build, error) {
			builds++
			return build{OnSnapshot: usage{Seconds: 9}}, nil
		},
		retime: func(_ job, built *build) error {
			built.OnSnapshot.Seconds--
			return nil
		},
	}}}
	b := &bench{config: config{work: t.TempDir(), reuse: true}}
	var seconds []float64
	for _, retime := range []bool{false, false, true, false} {
		b.retime = retime
		all, err := b.measure(s)
		require.NoError(t, err)
		seconds = append(seconds, all["p"]["v"].OnSnapshot.Seconds)
	}
	assert.Equal(t, []float64{9, 9, 8, 8}, seconds)
	assert.Equal(t, 1, builds)
}

func TestAllRunsMustGiveTheSameResponse(t *testing.T) {
	timer := newRequestTimer()
	milliseconds, err := timer("zod", "request 77 1250", time.Hour)
	require.NoError(t, err)
	assert.InDelta(t, 1.25, milliseconds, 1e-9)
	_, err = timer("zod", "request 78 1250", 0)
	require.ErrorContains(t, err, "that of the first run had 77")
	_, err = timer("zod", "Error: wrong result", 0)
	require.ErrorContains(t, err, "failed its own checks")
}

func TestTrainingTimeIsReadFromTheSummary(t *testing.T) {
	seconds, err := trainingTime("futamura: training: reached 9 specialized functions in 70 calls, from 3 reports; " +
		"took 12.50 s\nfutamura: specialized 9 of 9 requests; took 14.00 s\n")
	require.NoError(t, err)
	assert.InDelta(t, 12.5, seconds, 1e-9)
	_, err = trainingTime("futamura: specialized 9 of 9 requests; took 14.00 s\n")
	require.Error(t, err)
}

func TestEveryRequestHasAnotherResponse(t *testing.T) {
	testenv.Workloads(t)
	t.Chdir(testenv.Root())
	urls := append([]string{fastly.DefaultURL}, trainingURLs...)
	for _, program := range applications {
		script, err := warmScript(program)
		require.NoError(t, err)
		path := filepath.Join(t.TempDir(), "app.js")
		require.NoError(t, os.WriteFile(path, []byte(script+"process.argv.slice(2).forEach(main);"), 0o644))
		printed, err := output(append([]string{"node", path}, urls...)...)
		require.NoError(t, err)

		hashes := map[string]bool{}
		for line := range strings.Lines(printed) {
			hashes[strings.Fields(line)[1]] = true
		}
		assert.Len(t, hashes, len(urls), program)
	}
}
