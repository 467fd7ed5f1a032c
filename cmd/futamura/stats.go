package main

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/tune"
)

// build is what the results of specialize and tune have in common.
type build interface {
	Stats() specialize.Stats
	Fallbacks() []specialize.Fallback
}

// statsFields returns the fields of --stats-json, which docs/commands.md describes.
func statsFields(result build, took time.Duration) map[string]any {
	type fallback struct {
		Request  int    `json:"request"`
		Function string `json:"function"`
		Reason   string `json:"reason"`
	}
	// The list is not nil, so that it is never written as null.
	fallbacks := []fallback{}
	for _, f := range result.Fallbacks() {
		fallbacks = append(fallbacks, fallback{Request: f.Request, Function: f.Function, Reason: withFlags(f.Reason)})
	}
	stats := result.Stats()
	return map[string]any{
		"requests":      stats.Requests,
		"specialized":   stats.Specialized,
		"failed":        stats.Failed,
		"over_budget":   stats.OverBudget,
		"too_large":     stats.TooLarge,
		"cached":        stats.Cached,
		"functions":     stats.Functions,
		"outlined":      stats.Outlined,
		"code_bytes":    stats.CodeBytes,
		"profile_used":  stats.ProfileUsed,
		"profile_stale": stats.ProfileStale,
		"guards":        stats.Guards,
		"traces":        stats.Traces,
		"recompiled":    stats.Recompiled,
		"seconds":       took.Seconds(),
		"fallbacks":     fallbacks,
	}
}

// tuneStatsFields adds the fields that docs/tune.md describes.
func tuneStatsFields(result *tune.Result, took time.Duration) map[string]any {
	fields := statsFields(result, took)
	interpreters := []tune.Interpreter{}
	for _, in := range result.Interpreters() {
		in.Refusal = withFlags(in.Refusal)
		in.Interpreted = slices.Clone(in.Interpreted)
		for i, share := range in.Interpreted {
			in.Interpreted[i].Reason = withFlags(share.Reason)
		}
		interpreters = append(interpreters, in)
	}
	fields["interpreters"] = interpreters
	fields["changed"] = result.IsChanged()
	return fields
}

func writeStats(path string, fields map[string]any) error {
	text, err := json.MarshalIndent(fields, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(path, append(text, '\n'))
}
