package main

// A long task would drown all the others, so its counts are scaled down.

import (
	"iter"
	"slices"

	"github.com/futamura/futamura/internal/profile"
)

// maxWork bounds the sum of one task's counts. It is about that of a request of ten milliseconds.
const maxWork = 8_000_000

func limitWork(counts profile.Counts) {
	var work uint64
	for count := range eachCount(counts) {
		work = profile.Sum(work, *count)
	}
	divisor := work/maxWork + 1
	// Rounding up keeps what ran at all apart from what never did.
	for count := range eachCount(counts) {
		*count = (*count + divisor - 1) / divisor
	}
	for _, function := range counts.Specialized {
		for i := range function.Sites {
			function.Sites[i].Total = (function.Sites[i].Total + divisor - 1) / divisor
		}
	}
	for sample := range eachSample(counts.Specialized) {
		sample.Count = (sample.Count + divisor - 1) / divisor
	}
}

func eachSample(p profile.Profile) iter.Seq[*profile.Sample] {
	var all []*profile.Sample
	for _, function := range p {
		for _, site := range function.Sites {
			for i := range site.Samples {
				all = append(all, &site.Samples[i])
			}
		}
	}
	return slices.Values(all)
}

// eachCount leaves out the call sites of specialized functions, whose calls the edges have counted already.
func eachCount(counts profile.Counts) iter.Seq[*uint64] {
	var all []*uint64
	addNumbers := func(numbers []uint64) {
		for i := range numbers {
			all = append(all, &numbers[i])
		}
	}
	addEdges := func(edges []profile.EdgeCount) {
		for i := range edges {
			all = append(all, &edges[i].Count)
		}
	}
	addValues := func(values []profile.ValueCount) {
		for i := range values {
			all = append(all, &values[i].Count)
		}
	}
	addInstruction := func(in *profile.Instruction) {
		all = append(all, &in.Count, &in.Entered)
		addEdges(in.Edges)
		addValues(in.Values)
		for i := range in.Next {
			all = append(all, &in.Next[i].Count)
		}
	}

	for _, function := range counts.Specialized {
		addNumbers(function.Edges)
	}
	for _, module := range counts.Recording {
		for i := range module.Functions {
			function := &module.Functions[i]
			all = append(all, &function.Calls)
			addNumbers(function.Branches)
			addValues(function.Targets)
		}
		for i := range module.Interpreters {
			loop := &module.Interpreters[i]
			all = append(all, &loop.Dispatches)
			addEdges(loop.Prologue)
			for n := range loop.Instructions {
				addInstruction(&loop.Instructions[n])
			}
		}
	}
	return slices.Values(all)
}
