package retrofit

// Taking a module's interpreters from their recordings to their regions: planning, compiling and linking.

import (
	"cmp"
	"context"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/trace"
)

// These are judgements.
const (
	// leastArrivals is how often a region must be entered in the training, or a loop go round. Compiled code has to be
	// fetched before it can run, and that costs more than a few dispatches save.
	leastArrivals = 16
	// Within a region an instruction needs only one in so many of those runs, since to leave costs time too.
	stepShare = 8
	// A step seldom takes less than bytesPerStep, which keeps hopeless plans from being compiled.
	bytesPerStep      = 60
	usualBytesPerStep = 200
	// maxTotalSteps bounds the steps that are compiled for one module, and so the time that this takes.
	maxTotalSteps = 80_000
	// No more is planned than would take this many times the budget. A large region may yet give way to a smaller one.
	hopeShare = 4
	// maxRegions keeps the tables that choose among them within the engines' limits.
	maxRegions = 1 << 13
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
	plans      []*planned
	regions    []*region
	// hint is nil unless entry regions can be chosen. driver is the function that those hand over to.
	hint   *trace.Hint
	driver uint32
	// entries gives the function of each planned entry region, by its address.
	entries map[uint32]uint32
}

// candidate is a planned region of some interpreter.
type candidate struct {
	*planned
	in *interpreter
	// isFrugal has it compiled for size: it gets no inlined helpers, and no copies of its own paths.
	isFrugal bool
}

// compileInterpreters adds at most so many bytes to the module. The interpreters compete for those, region by region.
func (t *moduleTuner) compileInterpreters(ctx context.Context, interpreters []*interpreter, budget int) error {
	candidates, err := t.planAll(ctx, interpreters, budget)
	if err != nil {
		return err
	}
	untouched := t.checkpoint()
	for _, in := range interpreters {
		in.driver = t.reserveFunction(in.report.Name+".driver", in.program.DriverType())
		t.reserveEntries(in, candidates)
	}
	regions, err := t.compileWithin(ctx, candidates, budget-(t.codeBytes()-untouched.codeBytes))
	if err != nil {
		return err
	}

	// The allowance for the parts is nearly always too high. If not, the least needed regions go.
	unlinked := t.checkpoint()
	for ; len(regions) > 0; regions = regions[:len(regions)*3/4] {
		if err := t.linkAll(interpreters, regions); err != nil {
			return err
		}
		if t.codeBytes()-untouched.codeBytes <= budget {
			return nil
		}
		t.restore(unlinked)
	}
	for _, in := range interpreters {
		in.regions = nil
	}
	t.restore(untouched)
	return nil
}

// planAll returns the regions of all interpreters, the most needed first.
func (t *moduleTuner) planAll(ctx context.Context, interpreters []*interpreter, budget int) ([]candidate, error) {
	var candidates []candidate
	for _, in := range interpreters {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if err := in.plan(budget); err != nil {
			in.plans = nil
			in.report.Refusal = failure(err)
			if err := t.noteFailure(err); err != nil {
				return nil, err
			}
		}
		for _, p := range in.plans {
			candidates = append(candidates, candidate{planned: p, in: in})
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return a.compareNeed(b.planned) })
	steps := 0
	for i, c := range candidates {
		steps += len(c.steps)
		if steps > maxTotalSteps || i == maxRegions || steps*bytesPerStep > hopeShare*budget {
			return candidates[:i], nil
		}
	}
	return candidates, nil
}

func failure(err error) string { return "the compiler failed on it: " + err.Error() }

// plan chooses the regions that there might be room for.
func (in *interpreter) plan(budget int) (err error) {
	defer fault.Catch(&err, "the choice of regions", in.report.Name)
	in.leastCount = leastCountFor(in.instructions, min(budget/bytesPerStep, maxTotalSteps))
	leastEntries := in.leastCount * stepShare
	in.hint = in.program.EntryHint(in.run.Prologue)
	nodes := survey(in.program, in.instructions, in.leastCount)
	// Inlined callees are copies, so they are the first thing to go if there is no room for all that is hot.
	for depth := maxCallDepth; depth >= 0; depth-- {
		in.plans = planRegions(nodes, leastEntries, depth)
		if neededSteps(in.plans)*usualBytesPerStep <= budget {
			break
		}
	}
	in.plans = withEntryRegions(in.plans, in.hint, leastEntries)
	in.isEntry = map[uint32]bool{}
	for _, p := range in.plans {
		in.isEntry[p.entry.Address] = in.isEntry[p.entry.Address] || !p.takesCalls
	}
	return nil
}

func neededSteps(plans []*planned) (steps int) {
	for _, p := range plans {
		if !p.isSpare {
			steps += len(p.steps)
		}
	}
	return steps
}

// linkAll gives each interpreter its regions. One that cannot be linked stays as it was.
func (t *moduleTuner) linkAll(interpreters []*interpreter, regions []*region) error {
	for _, in := range interpreters {
		in.regions = slices.DeleteFunc(slices.Clone(regions), func(r *region) bool { return r.in != in })
		if len(in.regions) == 0 {
			continue
		}
		saved := t.checkpoint()
		err := t.link(in)
		if err != nil {
			t.restore(saved)
			in.regions = nil
			in.report.Refusal = failure(err)
		}
		if err := t.noteFailure(err); err != nil {
			return err
		}
	}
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
