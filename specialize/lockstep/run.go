package lockstep

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

// Specialized code is taken to be stuck once it needs patience, and slowdown times as long as the reference.
var patience = 10 * time.Second

const slowdown = 20

var (
	errStopped = errors.New("the comparison has ended")
	// harnessOptions lets a side that is stuck be stopped.
	harnessOptions = engine.Options{Interruptible: true}
)

// schedule says what one run compares.
type schedule struct {
	// variant is which compilation the specialized side uses.
	variant int
	// Checkpoints come every step events after from. The run ends at one that reaches until, if that is set.
	from, step, until uint64
	// live makes host calls for real and records them. Otherwise the record is replayed.
	live bool
}

type runResult struct {
	mismatch               *mismatch
	ending                 string
	calls                  uint64
	hostCalls, checkpoints int64
	reached                []bool // by request
}

// stop is a side at rest: at a checkpoint, in a host call, or at its end.
type stop struct {
	state
	call *hostCall
	// ending is set at the end. err is a failure that is not the guest's.
	ending string
	err    error
}

type reply struct {
	results []uint64
	err     error
}

// side is one instance, on a goroutine that only runs between a reply and its next stop.
type side struct {
	ctx     context.Context
	harness *harness
	stops   chan stop
	replies chan reply
}

func (h *harness) run(ctx context.Context, plan schedule) (result runResult, err error) {
	running, cancel := context.WithCancel(ctx)
	var sides [2]*side
	var done sync.WaitGroup
	for i := range sides {
		sides[i] = &side{running, h, make(chan stop), make(chan reply)}
		done.Go(func() { sides[i].run(i*(1+plan.variant), plan.from+plan.step) })
	}
	defer done.Wait()
	defer cancel()

	c := coordinator{harness: h, plan: plan, agreed: plan.from, reference: sides[0], specialized: sides[1]}
	for proceed := true; proceed && err == nil; {
		proceed, err = c.advance(ctx)
	}
	return c.result, err
}

type coordinator struct {
	*harness
	plan                   schedule
	reference, specialized *side
	agreed                 uint64 // the event count at the last checkpoint
	result                 runResult
}

// advance waits for both sides to stop, compares them, and lets them go on.
func (c *coordinator) advance(ctx context.Context) (proceed bool, err error) {
	want, got, err := c.await(ctx)
	if err != nil {
		return false, err
	}
	var answer reply
	difference := c.compare(want, got)
	if difference == nil && want.call != nil {
		if answer, difference, err = c.host.answer(ctx, c.plan.live, c.result.hostCalls, want, got); err != nil {
			return false, err
		}
		c.result.hostCalls++
	} else if difference == nil {
		c.result.checkpoints++
		c.agreed = want.u64(eventsAt)
	}
	if difference != nil || want.ending != "" || answer.err == errStopped || c.plan.until != 0 && c.agreed >= c.plan.until {
		c.finish(want, difference)
		return false, nil
	}
	for i, s := range []*side{c.reference, c.specialized} {
		if want.call == nil {
			[]stop{want, got}[i].put64(nextCheckpointAt, c.agreed+c.plan.step)
		}
		s.resume(answer)
	}
	return true, nil
}

func (c *coordinator) await(ctx context.Context) (want, got stop, err error) {
	start := time.Now()
	select {
	case want = <-c.reference.stops:
	case <-ctx.Done():
		return want, got, ctx.Err()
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

func (c *coordinator) finish(reference stop, found *difference) {
	c.result.ending, c.result.calls = reference.ending, reference.u64(callsAt)
	for request := range c.batch.JobOf {
		c.result.reached = append(c.result.reached, reference.control[c.layout.reached+request] != 0)
	}
	if found != nil {
		c.result.mismatch = &mismatch{difference: *found, agreed: c.agreed, events: reference.u64(eventsAt)}
		c.result.mismatch.request, c.result.mismatch.call = c.layout.culprit(reference.state)
	}
}

func (s *side) resume(answer reply) {
	select {
	case s.replies <- answer:
	case <-s.ctx.Done():
	}
}

// pause hands the side's state to the coordinator, and waits to be resumed.
func (s *side) pause(at stop) reply {
	select {
	case s.stops <- at:
	case <-s.ctx.Done():
		return reply{err: errStopped}
	}
	select {
	case answer := <-s.replies:
		return answer
	case <-s.ctx.Done():
		return reply{err: errStopped}
	}
}

func (s *side) provide(imp engine.Import) engine.HostFunc {
	if !imp.HasOnlyNumbers() {
		return nil
	}
	return func(caller engine.Caller, args []uint64) ([]uint64, error) {
		at := stop{state: s.harness.view(caller.Memory)}
		if imp.Module != harnessModule {
			at.call = &hostCall{imp, args}
		}
		answer := s.pause(at)
		return answer.results, answer.err
	}
}

// run answers requests with the given choice: 0 for the reference, or one more than a variant.
func (s *side) run(choice int, firstCheckpoint uint64) {
	options := harnessOptions
	options.Host = s.provide
	instance, err := engine.InstantiatePrecompiled(s.ctx, s.harness.code, options)
	if err != nil {
		s.pause(stop{err: err})
		return
	}
	defer instance.Close()
	initial := s.harness.view(instance.Memory)
	initial.put64(choiceAt, uint64(choice))
	initial.put64(nextCheckpointAt, firstCheckpoint)

	entry := s.harness.entry
	var results []uint64
	if _, err = instance.Call(s.ctx, startExport); err == nil {
		results, err = entry.Call(s.ctx, instance)
	}
	ending := describeEnding(formatValues(entry.Results, results), err)
	if !engine.IsGuestError(err) && err != nil {
		s.pause(stop{err: err})
		return
	}
	_, err = instance.Call(s.ctx, saveGlobalsExport)
	s.pause(stop{state: s.harness.view(instance.Memory), ending: ending, err: err})
}

func formatValues(types []wasm.ValType, values []uint64) (text string) {
	for i, bits := range values {
		if i > 0 {
			text += ", "
		}
		text += formatValue(types[i], bits, 0)
	}
	return text
}
