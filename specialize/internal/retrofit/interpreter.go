package retrofit

// Compiling one interpreter: its regions, as far as the budget goes, and then the parts that tie them together.

import (
	"cmp"
	"context"
	"slices"

	"github.com/futamura/futamura/internal/parallel"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/trace"
)

// These are judgements.
const (
	// leastArrivals is how often a region must be entered in the training, or a loop go round. Compiled code has to be
	// fetched before it can run, and that costs more than a few dispatches save.
	leastArrivals = 16
	// Within a region an instruction needs only one in so many of those runs, since to leave costs time too.
	stepShare = 8
	// bytesPerStep is a first guess at the size of a step. It only keeps hopeless plans from being compiled.
	bytesPerStep = 60
	// bytesPerEntry allows for what a region adds to the driver and the finder.
	bytesPerEntry = 150
	// batchSize is how many regions are compiled before the budget is consulted again.
	batchSize = 64
)

// interpreter is a dispatch loop that the training has confirmed.
type interpreter struct {
	program      *trace.Program
	run          *profile.InterpreterRun
	instructions []*trace.Instruction
	report       *Interpreter
	// leastCount is the fewest runs that an instruction must have to be compiled.
	leastCount uint64
	isEntry    map[uint32]bool
	regions    []*region
	// hint is nil unless entry regions can be chosen. driver is the function that those hand over to.
	hint   *trace.Hint
	driver uint32
}

// compileInterpreter adds at most so many bytes to the module.
func (t *moduleTuner) compileInterpreter(ctx context.Context, in *interpreter, budget int) error {
	// The finisher is at most one more copy of the handlers, and the driver has one of the prologue.
	original := len(t.module.Funcs[in.program.Function].Body)
	room := budget - original - original/2
	in.leastCount = leastCountFor(in.instructions, room/bytesPerStep)
	plans := planRegions(survey(in.program, in.instructions, in.leastCount), in.leastCount*stepShare)
	in.hint = in.program.EntryHint(in.run.Prologue)
	plans = withEntryRegions(plans, in.hint, in.leastCount*stepShare)
	in.isEntry = map[uint32]bool{}
	for _, p := range plans {
		in.isEntry[p.entry.Address] = in.isEntry[p.entry.Address] || !p.takesCalls
	}
	untouched := t.checkpoint()
	in.driver = t.addFunction(in.report.Name+".driver", in.program.DriverType(), wasm.Code{}.Op(wasm.Unreachable, 0).Body())
	if err := t.compileRegions(ctx, in, plans, room); err != nil {
		return err
	}

	// The estimate above is nearly always too high. If not, the least needed regions go.
	for len(in.regions) > 0 {
		saved := t.checkpoint()
		err := t.link(in)
		if err != nil {
			t.restore(untouched)
			in.regions = nil
			in.report.Refusal = "the compiler failed on it: " + err.Error()
			return t.noteFailure(err)
		}
		if t.codeBytes()-untouched.codeBytes <= budget {
			break
		}
		t.restore(saved)
		in.regions = in.regions[:len(in.regions)*3/4]
	}
	if len(in.regions) == 0 {
		t.restore(untouched)
	}
	in.describe(plans)
	return nil
}

// leastCountFor returns the count above which there are at most so many instructions.
func leastCountFor(instructions []*trace.Instruction, room int) uint64 {
	const least = leastArrivals / stepShare
	if len(instructions) <= room {
		return least
	}
	counts := make([]uint64, len(instructions))
	for i, in := range instructions {
		counts[i] = in.Count
	}
	slices.SortFunc(counts, func(a, b uint64) int { return cmp.Compare(b, a) })
	// The cap keeps the products of the result from overflowing.
	return max(least, min(counts[max(room, 0)], 1<<56)+1)
}

// compileRegions compiles plans in order, and keeps those that there is room for.
func (t *moduleTuner) compileRegions(ctx context.Context, in *interpreter, plans []*planned, room int) error {
	for batch := range slices.Chunk(plans, batchSize) {
		made := make([]*region, len(batch))
		failures := make([]error, len(batch))
		err := parallel.Each(ctx, t.config.Workers, len(batch), func() parallel.Worker {
			runner := t.setup.NewRunner()
			return func(i int) error {
				if len(batch[i].steps)*bytesPerStep/2 <= room {
					made[i], failures[i] = t.compileRegion(runner, in, batch[i])
				}
				return nil
			}
		})
		if err != nil {
			return err
		}

		// A region fails alone.
		for i, r := range made {
			if err := t.noteFailure(failures[i]); err != nil {
				return err
			}
			if r != nil && failures[i] == nil && len(r.body)+bytesPerEntry <= room && len(in.regions) < 1<<maxHashBits {
				room -= len(r.body) + bytesPerEntry
				in.regions = append(in.regions, r)
			}
		}
	}
	return nil
}

// The reasons why instructions stay interpreted.
const (
	tooCold      = "ran too seldom to be worth compiling"
	noRoom       = "did not fit in the size budget"
	rewritten    = "ran before the interpreter rewrote them"
	nothingIsHot = "none of its code ran often enough to gain"
)

// describe accounts for each instruction that ran.
func (in *interpreter) describe(plans []*planned) {
	report := in.report
	reasons := map[*trace.Instruction]string{}
	for _, p := range plans {
		for _, step := range p.steps {
			reasons[step.Instruction] = noRoom
		}
	}
	for _, r := range in.regions {
		report.Regions++
		report.Bytes += len(r.body)
		for _, step := range r.steps {
			reasons[step.Instruction] = ""
		}
	}

	shares := map[string]uint64{}
	left := report.Dispatches
	count := func(reason string, runs uint64) {
		runs = min(runs, left)
		left -= runs
		shares[reason] += runs
	}
	for _, instruction := range in.instructions {
		reason, isPlanned := reasons[instruction]
		if !isPlanned && instruction.Count >= leastArrivals && instruction.Count < in.leastCount*stepShare {
			reason = noRoom
		} else if !isPlanned {
			reason = tooCold
		}
		count(reason, instruction.Count)
		count(rewritten, instruction.Passing)
	}
	count(tooCold, left)

	report.Compiled = shares[""]
	for _, reason := range []string{tooCold, noRoom, rewritten} {
		if shares[reason] > 0 {
			report.Interpreted = append(report.Interpreted, Share{Reason: reason, Dispatches: shares[reason]})
		}
	}
	slices.SortStableFunc(report.Interpreted, func(a, b Share) int { return cmp.Compare(b.Dispatches, a.Dispatches) })
	if len(in.regions) == 0 && shares[noRoom] > 0 {
		report.Refusal = "the size budget has no room for its code"
	} else if len(in.regions) == 0 {
		report.Refusal = nothingIsHot
	}
}
