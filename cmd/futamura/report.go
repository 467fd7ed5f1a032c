package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/specialize"
)

// maxReasons is how many different reasons are shown without --verbose.
const maxReasons = 10

// groupBy gathers items by a key, in the order in which the keys first appear.
func groupBy[T any, K comparable](items []T, key func(T) K) (groups [][]T) {
	position := map[K]int{}
	for _, item := range items {
		i, ok := position[key(item)]
		if !ok {
			i = len(groups)
			groups = append(groups, nil)
			position[key(item)] = i
		}
		groups[i] = append(groups[i], item)
	}
	return groups
}

// explainFailure returns the error with which a command ends after its build has failed.
func (m *moduleFlags) explainFailure(w io.Writer, err error, verbose bool) error {
	strict, ok := errors.AsType[*specialize.StrictError](err)
	if !ok {
		return fmt.Errorf("%s: %w", m.input, err)
	}
	reportFallbacks(w, strict.Fallbacks, verbose)
	return fmt.Errorf("--strict: %s fell back, so %s was not written", count(len(strict.Fallbacks), "request"),
		m.output)
}

func reportFallbacks(w io.Writer, fallbacks []specialize.Fallback, verbose bool) {
	// One stack is enough for a report, and it is asked for last, where it will be seen.
	if n := slices.IndexFunc(fallbacks, func(f specialize.Fallback) bool { return f.Stack != "" }); n >= 0 {
		defer askForBugReport(w, fallbacks[n].Reason, fallbacks[n].Stack)
	}
	// Without --verbose, requests that differ only in their number and name share a line.
	groups := groupBy(fallbacks, func(f specialize.Fallback) specialize.Fallback {
		if !verbose {
			f.Request = 0
			f.Name = ""
			f.Stack = ""
		}
		return f
	})
	for i, group := range groups {
		if i == maxReasons && !verbose {
			say(w, "warning: requests fell back for %s; list them with --verbose", count(len(groups)-i, "more reason"))
			return
		}
		which := fmt.Sprintf("request %d", group[0].Request)
		if group[0].Name != "" {
			which += " (" + engine.Escape(group[0].Name) + ")"
		}
		if len(group) > 1 {
			which += " and " + count(len(group)-1, "other")
		}
		if group[0].Function != "" {
			which += " for " + engine.Escape(group[0].Function)
		}
		say(w, "warning: %s fell back to the interpreter: %s", which, engine.Escape(group[0].Reason))
	}
}

func reportFunctions(w io.Writer, functions []specialize.FunctionStats) {
	const row = "%9v %9v %9v %9v %10v %9v  %v"
	say(w, row, "requests", "functions", "contexts", "blocks", "bytes", "largest", "generic function")
	for _, group := range groupBy(functions, func(f specialize.FunctionStats) string { return f.Generic }) {
		var requests, contexts, blocks, bytes, largest int
		for _, f := range group {
			requests += f.Requests
			contexts += f.Contexts
			blocks += f.Blocks
			bytes += f.Bytes
			largest = max(largest, f.Bytes)
		}
		say(w, row, requests, len(group), contexts, blocks, bytes, largest, engine.Escape(group[0].Generic))
	}
}

func reportTimes(w io.Writer, times map[string]time.Duration) {
	say(w, "%9s  %s", "seconds", "stage, on all workers together")
	longestFirst := func(a, b string) int { return cmp.Compare(times[b], times[a]) }
	for _, stage := range slices.SortedFunc(maps.Keys(times), longestFirst) {
		say(w, "%9.3f  %s", times[stage].Seconds(), stage)
	}
}

func reportTotals(w io.Writer, stats specialize.Stats, took time.Duration, initialized bool) {
	if stats.Requests == 0 && !initialized {
		say(w, "note: the module has no pending requests; if it makes them while it initializes, add -w")
	}
	if stats.ProfileUsed+stats.ProfileStale > 0 {
		verb := "were"
		if stats.ProfileStale == 1 {
			verb = "was"
		}
		say(w, "profile: %s matched, and %d did not and %s ignored; guarded %s",
			count(stats.ProfileUsed, "function"), stats.ProfileStale, verb, count(stats.Guards, "call target"))
	}
	if stats.Traces > 0 {
		say(w, "profile: added %s for bytecode that is made at run time", count(stats.Traces, "function"))
	}
	if stats.Recompiled > 0 {
		say(w, "engine: compiled %s again by their counts", count(stats.Recompiled, "function"))
	}
	if stats.OverBudget > 0 {
		say(w, "size budget: %s left to the interpreter", count(stats.OverBudget, "request"))
	}
	say(w, "specialized %d of %s, %d fell back, %d came from a cache; added %s in %s; took %.2f s",
		stats.Specialized, count(stats.Requests, "request"), stats.Failed, stats.Cached,
		count(stats.CodeBytes, "byte"), count(stats.Functions+stats.Outlined, "function"), took.Seconds())
}
