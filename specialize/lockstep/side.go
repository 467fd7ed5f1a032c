package lockstep

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

// side is one instance, on a goroutine that runs only between a reply and its next stop.
type side struct {
	ctx     context.Context
	harness *harness
	stops   chan stop
	replies chan reply
}

// stop is a side at rest. With neither a call nor an ending, it is at a checkpoint.
type stop struct {
	state
	// call is the host call that it is making.
	call *hostCall
	// ending says how the guest has ended.
	ending string
	// err is a failure that is not the guest's. The stop then has no state.
	err error
}

// reply resumes a side. It has the results of a host call, or the error that makes the call trap.
type reply struct {
	results []uint64
	err     error
}

func newSide(ctx context.Context, h *harness) *side {
	return &side{ctx: ctx, harness: h, stops: make(chan stop), replies: make(chan reply)}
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

// provide makes each import a stop. The harness's own import is the checkpoint.
func (s *side) provide(imp engine.Import) engine.HostFunc {
	// A reference belongs to one instance, so a call that has one could not be made once for both sides.
	if !imp.HasOnlyNumbers() {
		return nil
	}
	return func(caller engine.Caller, args []uint64) ([]uint64, error) {
		at := stop{state: s.harness.view(caller.Memory)}
		if imp.Module != harnessModule {
			at.call = &hostCall{Import: imp, args: args}
		}
		answer := s.pause(at)
		return answer.results, answer.err
	}
}

// run executes the guest, with its requests answered by the code that choice selects.
func (s *side) run(choice int, extension []byte, firstCheckpoint uint64) {
	options := harnessOptions()
	options.Host = s.provide
	code := s.harness.code
	if choice != referenceChoice && s.harness.tuned != nil {
		code = s.harness.tuned
	}
	instance, err := engine.InstantiatePrecompiled(s.ctx, code, options)
	if err != nil {
		s.pause(stop{err: err})
		return
	}
	defer instance.Close()
	if extension != nil {
		if err := instance.Extend(s.ctx, extension); err != nil {
			s.pause(stop{err: err})
			return
		}
	}
	// Where the two sides run the same module, they differ only in this choice.
	initial := s.harness.view(instance.Memory)
	initial.put64(choiceAt, uint64(choice))
	initial.put64(nextCheckpointAt, firstCheckpoint)

	// A trap or an exit is an ending like any other, which the other side must share.
	results, err := s.callGuest(instance)
	if err != nil && !engine.IsGuestError(err) {
		s.pause(stop{err: err})
		return
	}
	ending := describeEnding(s.harness.entry.Results, results, err)

	// The last pause keeps the instance open while the coordinator reads its memory.
	_, err = instance.Call(s.ctx, saveGlobalsExport)
	s.pause(stop{state: s.harness.view(instance.Memory), ending: ending, err: err})
}

func (s *side) callGuest(instance *engine.Instance) ([]uint64, error) {
	if _, err := instance.Call(s.ctx, startExport); err != nil {
		return nil, err
	}
	return s.harness.entry.Call(s.ctx, instance)
}

// describeEnding says how a side's run ended, in words that are equal if the endings are.
func describeEnding(types []wasm.ValType, results []uint64, err error) string {
	if trap, ok := errors.AsType[*engine.TrapError](err); ok {
		return "trapped: " + trap.Reason
	}
	if exit, ok := errors.AsType[*engine.ExitError](err); ok {
		return fmt.Sprintf("exited with status %d", exit.Status)
	}
	if len(results) == 0 {
		return "returned"
	}
	var values []string
	for i, bits := range results {
		values = append(values, formatValue(types[i], bits, 0))
	}
	return "returned " + strings.Join(values, ", ")
}
