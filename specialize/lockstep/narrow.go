package lockstep

// A mismatch at a checkpoint says only that something went wrong since the last one. Both sides are
// deterministic once host calls are replayed, so the run is repeated: first to find the event, and then
// with the request compiled in several ways, to find the stage.
// The caller hears of each result as soon as there is one.

import (
	"context"
	"fmt"
	"slices"

	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/config"
)

// zoom is how many checkpoints each replay spreads over the span that is still in doubt.
// With 64, four replays narrow the default interval down to one event.
const zoom = 64

// The endings that need not be divergences.
const (
	stackTrap  = "trapped: call stack exhausted"
	memoryTrap = "trapped: out of bounds memory access"
)

// explain completes the report of a run that ended in a mismatch. That is a divergence, unless the guest
// interface allows it.
func (h *harness) explain(ctx context.Context, first *mismatch, report *Report) error {
	found, err := h.pinpoint(ctx, first)
	if err != nil {
		return err
	}
	if found.reference == stackTrap || found.specialized == stackTrap {
		report.Ending = "one side ran out of stack, which depends on the size of frames, so the rest was not compared"
		return nil
	}
	d := &Divergence{
		Request:     found.request,
		Call:        int64(found.call),
		What:        found.what,
		Reference:   found.reference,
		Specialized: found.specialized,
	}
	// With no request to blame, there is nothing to compile again.
	if found.request == noRequest {
		h.announce(d, report)
		return nil
	}

	j := h.batch.JobOf[found.request]
	t := trial{harness: h, job: j, found: found, compiler: h.batch.NewCompiler(), isWrong: map[string]bool{}}
	excused, err := t.isDroppedLoad(ctx)
	if err != nil {
		return err
	}
	if excused {
		report.Ending = fmt.Sprintf("the reference trapped in request %d on an unused load, "+
			"which specialized code may drop, so the rest was not compared", found.request)
		return nil
	}
	d.Function = h.batch.GenericName(j)
	d.Name = h.batch.Heap.Requests()[found.request].Name()
	h.announce(d, report)

	h.notify(fmt.Sprintf("recompiling request %d with fewer passes, to find the cause", found.request))
	d.Pass, err = t.wrongStage(ctx)
	return err
}

func (h *harness) announce(d *Divergence, report *Report) {
	report.Divergence = d
	if h.opts.Diverged != nil {
		h.opts.Diverged(*d)
	}
}

// pinpoint replays the run until the last agreement and the mismatch are one event apart.
// Each replay divides that distance by zoom, which is why it ends.
func (h *harness) pinpoint(ctx context.Context, found *mismatch) (*mismatch, error) {
	for {
		doubtful := found.events - found.agreed
		// The checkpoints need not fall on the event where the mismatch was seen, so the run goes one step past it.
		step := max(1, (doubtful+zoom-1)/zoom)
		result, err := h.run(ctx, runPlan{from: found.agreed, step: step, until: found.events + step})
		if err != nil {
			return nil, err
		}
		// A mismatch that does not come again is reported as it was last seen.
		if result.mismatch == nil {
			return found, nil
		}
		found = result.mismatch
		if step == 1 {
			return found, nil
		}
	}
}

// trial replays a mismatch with only one job specialized, in one way after another.
type trial struct {
	harness  *harness
	job      *compile.Job
	found    *mismatch
	compiler *compile.Compiler
	// isWrong has the verdict on each piece of code so far, by its key. Many passes change nothing.
	isWrong map[string]bool
}

// goesWrong replays the event of the mismatch with one compilation. One that failed shows nothing.
func (t *trial) goesWrong(ctx context.Context, code compile.Outcome) (bool, error) {
	if code.Err != nil {
		return false, ctx.Err()
	}
	key := code.Key()
	if wrong, isKnown := t.isWrong[key]; isKnown {
		return wrong, nil
	}
	extension, err := t.harness.newExtension(ctx, t.job, code)
	if err != nil {
		return false, err
	}
	plan := runPlan{trial: t.job, extension: extension, from: t.found.agreed, step: 1, until: t.found.events + 1}
	result, err := t.harness.run(ctx, plan)
	t.isWrong[key] = result.mismatch != nil
	return t.isWrong[key], err
}

// isDroppedLoad reports whether the only difference is the trap of an unused load: the job goes wrong
// as it is, and not once it keeps its loads.
func (t *trial) isDroppedLoad(ctx context.Context) (bool, error) {
	if t.found.reference != memoryTrap {
		return false, nil
	}
	wrong, err := t.goesWrong(ctx, t.job.Outcome)
	if err != nil || !wrong {
		return false, err
	}
	keepingLoads := t.compiler.Compile(ctx, t.job, compile.Variant{KeepLoads: true})
	wrong, err = t.goesWrong(ctx, keepingLoads)
	return !wrong && keepingLoads.Err == nil, err
}

// wrongStage returns a stage that turns right code into wrong, or "" if the job alone does not go wrong.
func (t *trial) wrongStage(ctx context.Context) (string, error) {
	wrong, err := t.goesWrong(ctx, t.job.Outcome)
	if err != nil || !wrong {
		return "", err
	}
	passes := t.harness.batch.Stages.Pipeline.Names()
	stages := slices.Concat([]string{config.Projection}, passes, []string{config.BackEnd})

	// The culprit is among the stages from first to last. The projection is tried before the halving starts, because a
	// guest's broken promise is by far the likeliest cause.
	first := 0
	last := len(stages) - 1
	for middle := 0; first < last; middle = (first + last) / 2 {
		// A partial pipeline goes through the direct translation, so that a fault in the back end is its own.
		variant := compile.Variant{SkipLast: len(passes) - middle, Direct: true}
		wrong, err := t.goesWrong(ctx, t.compiler.Compile(ctx, t.job, variant))
		if err != nil {
			return "", err
		}
		if wrong {
			last = middle
		} else {
			first = middle + 1
		}
	}
	return stages[last], nil
}
