package retrofit

// Finding the dispatch loops of a recording in the module again, and judging which are worth compiling.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/trace"
)

// findInterpreters returns those that are worth compiling, the busiest first. It reports the others.
func (t *moduleTuner) findInterpreters(work uint64) (found []*interpreter, err error) {
	run := t.run
	for i := range run.Interpreters {
		recorded := &run.Interpreters[i]
		isRepeated := slices.ContainsFunc(run.Interpreters[:i], func(earlier profile.InterpreterRun) bool {
			return earlier.Function == recorded.Function && earlier.Shape == recorded.Shape
		})
		if int(recorded.Function) >= len(t.module.Funcs) || recorded.Dispatches == 0 || isRepeated {
			continue
		}
		in := &interpreter{run: recorded, report: &Interpreter{
			Module:     t.place,
			Function:   recorded.Function,
			Name:       t.nameOf(recorded.Function),
			Dispatches: recorded.Dispatches,
		}}
		in.report.Refusal, err = t.examine(in, work)
		if err != nil {
			in.report.Refusal = failure(err)
		}
		if err := t.noteFailure(err); err != nil {
			return nil, err
		}
		if in.report.Refusal != "" {
			t.report.Interpreters = append(t.report.Interpreters, *in.report)
			continue
		}
		found = append(found, in)
	}
	slices.SortStableFunc(found, func(a, b *interpreter) int { return cmp.Compare(b.run.Dispatches, a.run.Dispatches) })
	return found, nil
}

// examine prepares an interpreter, or says why it is not to be compiled.
func (t *moduleTuner) examine(in *interpreter, work uint64) (refusal string, err error) {
	defer fault.Catch(&err, "preparing an interpreter", in.report.Name)
	if !Confirms(in.run) {
		return "it only steps through data, or its code ran too seldom to tell", nil
	}
	if in.run.Dispatches < work/busyShare/workPerDispatch {
		return "it does too little of the work", nil
	}
	loops, err := t.loopsOf(in.run.Function)
	if err != nil {
		return "", err
	}
	at := slices.IndexFunc(loops, func(loop *dispatch.Loop) bool { return loop.Shape == in.run.Shape })
	if at < 0 {
		return "another version of futamura recorded it; train again", nil
	}
	loop := loops[at]
	// A recording has counted a function's second loop under the function itself.
	if loop.Function != in.run.Function {
		in.report.Name += secondLoopSuffix
	}
	if len(loop.Func.Signature().Params) >= wasm.MaxParams {
		return "it has too many parameters", nil
	}
	in.program = trace.NewProgram(loop, t.slots)
	if in.program == nil {
		return "it returns a reference", nil
	}
	in.instructions = trace.Instructions(in.run)
	return "", nil
}

const secondLoopSuffix = ".second"

// loopsOf returns the dispatch loops of a function. If it has two, the second gets a function of its own.
func (t *moduleTuner) loopsOf(function uint32) ([]*dispatch.Loop, error) {
	if twins := t.twins[function]; twins != nil {
		return twins, nil
	}
	twins, err := dispatch.Separate(t.module, function, t.setup.Control)
	if twins != nil {
		t.twins[function] = twins
		t.names = append(t.names, t.nameOf(function)+secondLoopSuffix)
		return twins, nil
	}
	if err != nil {
		return nil, err
	}
	loop, err := dispatch.Find(t.module, function, t.setup.Control)
	if loop == nil {
		return nil, err
	}
	return []*dispatch.Loop{loop}, nil
}
