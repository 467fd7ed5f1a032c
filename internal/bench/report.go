package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

type report struct {
	Peer      string     `json:"peer"`
	Rounds    int        `json:"rounds"`
	Workloads []workload `json:"workloads"`
}

// column is one ratio of the report.
type column struct {
	heading string
	ratio   func(builds [ways]build) float64
}

func fastest(b build) float64 { return slices.Min(b.RunMilliseconds) }

func speedup(heading string, over, of int) column {
	return column{heading, func(builds [ways]build) float64 { return fastest(builds[over]) / fastest(builds[of]) }}
}

func cost(heading string, figure func(build) float64) column {
	return column{heading, func(builds [ways]build) float64 { return figure(builds[ours]) / figure(builds[peer]) }}
}

var columns = []column{
	speedup("weval over plain", plain, peer),
	speedup("futamura over plain", plain, ours),
	speedup("futamura over weval", peer, ours),
	cost("bytes added", func(b build) float64 { return float64(b.BytesAdded) }),
	cost("engine compile time", func(b build) float64 { return b.CompileSeconds }),
	cost("tool time", func(b build) float64 { return b.OnSnapshot.Seconds }),
	{"tool time at -O1", func(builds [ways]build) float64 { return builds[ours].AtO1.Seconds / builds[peer].OnSnapshot.Seconds }},
	cost("tool peak memory", func(b build) float64 { return float64(b.OnSnapshot.PeakBytes) }),
	cost("cold build", func(b build) float64 { return b.InClient.Seconds }),
	cost("build after an edit", func(b build) float64 { return b.AfterEdit.Seconds }),
}

func geomean(values []float64) float64 {
	var sum float64
	for _, value := range values {
		sum += math.Log(value)
	}
	return math.Exp(sum / float64(len(values)))
}

// String returns the report in Markdown.
func (r report) String() string {
	lines := []string{fmt.Sprintf("Against %s. The first three columns are speedups, from the best of %d interleaved runs.\n"+
		"The others are futamura's cost divided by weval's.\n", r.Peer, r.Rounds)}
	rows := make([]string, len(r.Workloads))
	headings, rule, means := "| workload |", "|---|", "| **geomean** |"
	for _, c := range columns {
		var ratios []float64
		for i, w := range r.Workloads {
			ratios = append(ratios, c.ratio(w.Builds))
			rows[i] += fmt.Sprintf(" %.2f |", ratios[i])
		}
		headings, rule, means = headings+" "+c.heading+" |", rule+"--:|", means+fmt.Sprintf(" **%.2f** |", geomean(ratios))
	}
	lines = append(lines, headings, rule)
	for i, w := range r.Workloads {
		lines = append(lines, "| "+w.Name+" |"+rows[i])
	}
	return strings.Join(append(append(lines, means, ""), r.remarks()...), "\n") + "\n"
}

func (r report) remarks() (remarks []string) {
	var requests, byPeer, byUs int
	for _, w := range r.Workloads {
		theirs, own := w.Builds[peer].Fulfilled, w.Builds[ours].Fulfilled
		requests, byPeer, byUs = requests+w.Requests, byPeer+strings.Count(theirs, "+"), byUs+strings.Count(own, "+")
		for i := range min(len(theirs), len(own)) {
			if theirs[i] == '+' && own[i] != '+' {
				remarks = append(remarks, fmt.Sprintf("%s: weval fulfils request %d, and futamura does not.", w.Name, i))
			}
		}
	}
	remarks = append(remarks, fmt.Sprintf("Of %d requests, weval fulfils %d and futamura %d.", requests, byPeer, byUs))
	if slices.ContainsFunc(r.Workloads, func(w workload) bool { return w.Builds[peer].Reused }) {
		remarks = append(remarks, "Some of weval's build figures come from an earlier run. All run times come from this one.")
	}
	return remarks
}
