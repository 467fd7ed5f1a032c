package retrofit

// Saying what became of the instructions that ran in the training.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/specialize/internal/trace"
)

// The reasons why instructions stay interpreted.
const (
	tooCold    = "ran too seldom to be worth compiling"
	noRoom     = "did not fit in the size budget"
	notReached = "follow an instruction that could not be compiled"
	rewritten  = "ran before the interpreter rewrote them"
	// compiled stands in their place for an instruction that does not.
	compiled = ""
)

// describe accounts for each instruction that ran.
func (in *interpreter) describe() {
	report := in.report
	// What was planned and has no region was dropped for want of room. The regions then correct that for their steps.
	reasons := map[*trace.Instruction]string{}
	for _, p := range in.plans {
		for _, step := range p.steps {
			reasons[step.Instruction] = noRoom
		}
	}
	for _, r := range in.regions {
		report.Regions++
		report.Bytes += len(r.body)
		for i, step := range r.steps {
			if r.isReached[i] {
				reasons[step.Instruction] = compiled
			} else if reasons[step.Instruction] != compiled {
				reasons[step.Instruction] = notReached
			}
		}
	}

	// A recording may be damaged, so no share gets more than is left of the total.
	shares := map[string]uint64{}
	left := report.Dispatches
	count := func(reason string, runs uint64) {
		runs = min(runs, left)
		left -= runs
		shares[reason] += runs
	}
	for _, instruction := range in.instructions {
		reason, isPlanned := reasons[instruction]
		// A tight budget raises the least count. An instruction that misses only that one was hot enough otherwise.
		if !isPlanned && instruction.Count >= leastArrivals && instruction.Count < in.leastCount*stepShare {
			reason = noRoom
		} else if !isPlanned {
			reason = tooCold
		}
		count(reason, instruction.Count)
		count(rewritten, instruction.Passing)
	}
	// The remainder ran at instructions that the recording does not list.
	count(tooCold, left)

	report.Compiled = shares[compiled]
	for _, reason := range []string{tooCold, noRoom, notReached, rewritten} {
		if shares[reason] > 0 {
			report.Interpreted = append(report.Interpreted, Share{Reason: reason, Dispatches: shares[reason]})
		}
	}
	slices.SortStableFunc(report.Interpreted, func(a, b Share) int { return cmp.Compare(b.Dispatches, a.Dispatches) })
	switch {
	case len(in.regions) > 0 || report.Refusal != "":
	case shares[noRoom] > 0:
		report.Refusal = "the size budget has no room for its code"
	default:
		report.Refusal = "none of its code ran often enough to gain"
	}
}
