package lockstep

import (
	"context"
	"fmt"
	"slices"

	"github.com/futamura/futamura/specialize/internal/batch"
)

// zoom is how many checkpoints each replay spreads over the span that is still in doubt.
const zoom = 64

const (
	stackTrap  = "trapped: call stack exhausted"
	memoryTrap = "trapped: out of bounds memory access"
)

// explain turns a mismatch into a divergence, unless the guest interface allows it.
func (v *verifier) explain(ctx context.Context, h *harness, first runResult, report *Report) error {
	found, err := h.pinpoint(ctx, first)
	if err != nil {
		return err
	}
	if found.reference == stackTrap || found.specialized == stackTrap {
		report.Ending = "one side ran out of stack, which depends on the size of frames, so the rest was not compared"
		return nil
	}
	d := &Divergence{
		Request: found.request, Call: int64(found.call), What: found.what, Reference: found.reference, Specialized: found.specialized,
	}
	if found.request >= 0 {
		j := v.batch.JobOf[found.request]
		v.opts.Notice(fmt.Sprintf("recompiling request %d one pass at a time", found.request))
		var isDroppedLoad bool
		if d.Pass, isDroppedLoad, err = v.blamePass(ctx, j, found); err != nil {
			return err
		}
		if d.Function = v.batch.GenericName(j); isDroppedLoad {
			report.Ending = fmt.Sprintf("the reference trapped in request %d on an unused load, which specialized code may drop, "+
				"so the rest was not compared", found.request)
			return nil
		}
	}
	report.Divergence = d
	return nil
}

// pinpoint replays the run until the last agreement and the mismatch are one event apart.
func (h *harness) pinpoint(ctx context.Context, result runResult) (*mismatch, error) {
	for found := result.mismatch; ; found = result.mismatch {
		step := max(1, (found.events-found.agreed+zoom-1)/zoom)
		var err error
		if result, err = h.run(ctx, schedule{from: found.agreed, step: step, until: found.events + step}); err != nil {
			return nil, err
		}
		if result.mismatch == nil {
			return found, nil
		}
		if step == 1 {
			return result.mismatch, nil
		}
	}
}

// blamePass compiles one job with ever more of the pipeline, and finds the first stage that goes wrong.
// All but the last go through the direct translation, so that a fault in the back end is its own.
func (v *verifier) blamePass(ctx context.Context, j *batch.Job, found *mismatch) (pass string, isDroppedLoad bool, err error) {
	stages, compiler := slices.Concat([]string{batch.Projection}, v.batch.Pipeline, []string{batch.BackEnd}), v.batch.NewCompiler()
	var outcomes []batch.Outcome
	for skipped := len(stages) - 2; skipped >= 0; skipped-- {
		outcomes = append(outcomes, compiler.Compile(ctx, j, batch.Variant{SkipLast: skipped, Direct: true}))
	}
	outcomes = append(outcomes, j.Outcome, compiler.Compile(ctx, j, batch.Variant{KeepLoads: true}))
	h, err := newHarness(ctx, v, map[*batch.Job][]batch.Outcome{j: outcomes})
	if err != nil {
		return "", false, err
	}
	goesWrong := func(variant int) bool {
		if err != nil || outcomes[variant].Err != nil {
			return false
		}
		var result runResult
		result, err = h.run(ctx, schedule{variant: variant, from: found.agreed, step: 1, until: found.events + 1})
		return result.mismatch != nil
	}
	keepingLoads := len(outcomes) - 1
	if found.reference == memoryTrap && outcomes[keepingLoads].Err == nil &&
		goesWrong(keepingLoads-1) && !goesWrong(keepingLoads) {
		return "", true, err
	}
	for variant, stage := range stages {
		if goesWrong(variant) {
			return stage, false, err
		}
	}
	return "", false, err
}
