package lockstep

// A run has three goroutines. Each side executes its instance until it stops: at a checkpoint, in a host
// call, or at its end. The coordinator waits for both stops, compares them, and resumes both sides with
// one reply. It touches a side's memory only while that side is stopped.

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/specialize/internal/compile"
)

// Specialized code is taken to be stuck if, once the reference has stopped, it needs defaultPatience and
// also slowdown times as long as the reference took. Both are judgements, generous enough for a busy machine.
const (
	defaultPatience = 10 * time.Second
	slowdown        = 20
)

// errStopped is the reply that unwinds a side.
var errStopped = errors.New("the comparison has ended")

// harnessOptions lets a side that is stuck be stopped.
func harnessOptions() engine.Options { return engine.Options{Interruptible: true} }

// runPlan says what one run compares.
type runPlan struct {
	// trial, if set, is the only job that the specialized side has, and extension is the code for it.
	trial     *compile.Job
	extension []byte
	// Checkpoints come every step events after from. The run ends at one that reaches until, if that is set.
	from, step, until uint64
	// live makes host calls for real and records them. Otherwise the record is replayed.
	live bool
}

// runResult is what a run has seen. Its counts are the reference's, but for the calls of a tuned module.
type runResult struct {
	// mismatch is nil if the sides agreed throughout.
	mismatch *mismatch
	// ending is empty if the run was ended before the guest had finished.
	ending                 string
	calls                  uint64
	hostCalls, checkpoints int64
	// reached says, for each request, whether its function was called.
	reached []bool
}

// run starts both sides afresh, and compares them until they differ, they end, or the plan does.
func (h *harness) run(ctx context.Context, plan runPlan) (runResult, error) {
	running, cancel := context.WithCancel(ctx)
	c := coordinator{
		harness:     h,
		plan:        plan,
		agreed:      plan.from,
		reference:   newSide(running, h),
		specialized: newSide(running, h),
	}
	var sides sync.WaitGroup
	firstCheckpoint := plan.from + plan.step
	sides.Go(func() { c.reference.run(referenceChoice, nil, firstCheckpoint) })
	choice := specializedChoice
	if plan.trial != nil {
		choice = trialChoice(plan.trial)
	}
	sides.Go(func() { c.specialized.run(choice, plan.extension, firstCheckpoint) })
	// However the run ends, the sides are unwound and their instances closed before it returns.
	defer sides.Wait()
	defer cancel()

	for {
		proceed, err := c.advance(ctx)
		if err != nil || !proceed {
			return c.result, err
		}
	}
}

type coordinator struct {
	*harness
	plan                   runPlan
	reference, specialized *side
	// agreed is the count of events at the last checkpoint that matched.
	agreed uint64
	result runResult
}

// advance waits for both sides to stop, compares them, and lets them go on.
func (c *coordinator) advance(ctx context.Context) (proceed bool, err error) {
	want, got, err := c.await(ctx)
	if err != nil {
		return false, err
	}
	if found := c.compare(want, got); found != nil {
		c.finish(want, got, found)
		return false, nil
	}
	if want.call != nil {
		return c.passHostCall(ctx, want, got)
	}

	// The end of the guest counts as the last checkpoint.
	c.result.checkpoints++
	c.agreed = want.u64(eventsAt)
	if want.ending != "" || c.hasReachedEndOfPlan() {
		c.finish(want, got, nil)
		return false, nil
	}
	// Each side reads from its own control memory when to stop next. Both are stopped, so writing there is safe.
	want.put64(nextCheckpointAt, c.agreed+c.plan.step)
	got.put64(nextCheckpointAt, c.agreed+c.plan.step)
	c.resumeBoth(reply{})
	return true, nil
}

// passHostCall answers the call that both sides are making. What the host reads may still show a difference.
func (c *coordinator) passHostCall(ctx context.Context, want, got stop) (proceed bool, err error) {
	answer, found, err := c.host.answer(ctx, c.plan.live, c.result.hostCalls, want, got)
	if err != nil {
		return false, err
	}
	c.result.hostCalls++
	if found != nil || answer.err == errStopped {
		c.finish(want, got, found)
		return false, nil
	}
	c.resumeBoth(answer)
	return true, nil
}

func (c *coordinator) hasReachedEndOfPlan() bool {
	return c.plan.until != 0 && c.agreed >= c.plan.until
}

func (c *coordinator) resumeBoth(answer reply) {
	c.reference.resume(answer)
	c.specialized.resume(answer)
}

// await returns the next stop of each side. If the specialized side is stuck, its stop has an ending and no state.
func (c *coordinator) await(ctx context.Context) (want, got stop, err error) {
	// The reference is right by definition, so it may take as long as it likes.
	start := time.Now()
	select {
	case want = <-c.reference.stops:
	case <-ctx.Done():
		return want, got, ctx.Err()
	}

	patience := c.opts.patience
	if patience == 0 {
		patience = defaultPatience
	}
	timer := time.NewTimer(patience + slowdown*time.Since(start))
	defer timer.Stop()
	select {
	case got = <-c.specialized.stops:
	case <-timer.C:
		got.ending = "was still running long after"
	case <-ctx.Done():
		return want, got, ctx.Err()
	}
	return want, got, errors.Join(want.err, got.err)
}

// finish fills in the result, from the sides' last stops and the difference that ended the run, if any.
func (c *coordinator) finish(reference, other stop, found *difference) {
	c.result.ending = reference.ending
	// Only the tuned module has the functions that were added. A side that is stuck has no state.
	counted := reference
	if c.tuned != nil && other.control != nil {
		counted = other
	}
	c.result.calls = counted.u64(callsAt)
	for _, flag := range counted.control[c.layout.reached:][:c.watched] {
		c.result.reached = append(c.result.reached, flag != 0)
	}
	if found == nil {
		return
	}
	request, call := c.layout.culprit(reference.state)
	c.result.mismatch = &mismatch{
		difference: *found,
		agreed:     c.agreed,
		events:     reference.u64(eventsAt),
		request:    request,
		call:       call,
	}
}
