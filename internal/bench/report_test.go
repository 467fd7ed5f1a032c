package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestReportGivesRatiosAndMissedRequests(t *testing.T) {
	measured := func(name string, milliseconds float64, fulfilled string) workload {
		theirs, own := usage{Seconds: 4, PeakBytes: 100}, usage{Seconds: 1, PeakBytes: 50}
		return workload{Name: name, Requests: 2, Builds: [ways]build{
			plain: {RunMilliseconds: []float64{900, 800}},
			peer:  {RunMilliseconds: []float64{400}, OnSnapshot: theirs, InClient: theirs, AfterEdit: theirs, CompileSeconds: 10, additions: additions{10, "++"}},
			ours:  {RunMilliseconds: []float64{milliseconds}, OnSnapshot: own, AtO1: usage{Seconds: 0.4}, InClient: theirs, AfterEdit: own, CompileSeconds: 9, additions: additions{7, fulfilled}},
		}}
	}
	text := report{Workloads: []workload{measured("a", 400, "++"), measured("b", 100, "+-")}}.String()
	assert.Contains(t, text, "| b | 2.00 | 8.00 | 4.00 | 0.70 | 0.90 | 0.25 | 0.10 | 0.50 | 1.00 | 0.25 |")
	assert.Contains(t, text, "| **geomean** | **2.00** | **4.00** | **2.00** |")
	assert.Contains(t, text, "b: weval fulfils request 1, and futamura does not.")
	assert.Contains(t, text, "Of 4 requests, weval fulfils 4 and futamura 3.")
}

func TestARunWithoutItsResultLineIsAnError(t *testing.T) {
	milliseconds, err := parseTime("splay", "noise\nsplay 123")
	assert.NoError(t, err)
	assert.EqualValues(t, 123, milliseconds)
	_, err = parseTime("splay", "Error: splay tree has wrong size")
	assert.ErrorContains(t, err, "failed its own checks")
}

func TestEditMain(t *testing.T) {
	edited, err := editMain("function main() { run(); }\n;addEventListener(x);\n")
	assert.NoError(t, err)
	assert.Equal(t, "function main() { if (Date.now() < 0) return; run(); }\n", edited)
	_, err = editMain("run();")
	assert.Error(t, err)
}

func TestSnapshotArguments(t *testing.T) {
	assert.Equal(t, []string{"snapshot", "--no-cache", "--dir", ".", "-i", "in", "-o", "out"},
		snapshotArguments([]string{"weval", "-v", "--cache-ro", "c", "--dir", ".", "-w", "-i", "in", "-o", "out"}))
}
