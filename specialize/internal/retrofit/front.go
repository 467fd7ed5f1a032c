package retrofit

// An engine makes the same few stubs at run time in most programs. A shipped profile has their bytecode, but cannot
// know the sites that will call them. So each gets a trace, and the interpreter of stubs gets a front that chooses one.

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/trace"
)

// addFronts compiles the engine's common bytecode, unless that takes the code beyond a limit.
// It reports whether it has.
func (t *moduleTuner) addFronts(limit int) (hasAdded bool, err error) {
	var functions []uint32
	for _, piece := range t.bytecode {
		if !slices.Contains(functions, piece.Function) && t.mayReplace(piece.Function) {
			functions = append(functions, piece.Function)
		}
	}
	for _, function := range functions {
		pieces := slices.DeleteFunc(slices.Clone(t.bytecode), func(b profile.Bytecode) bool {
			return b.Function != function
		})
		saved := t.checkpoint()
		hasFront, err := t.addFront(function, pieces)
		if hasFront && err == nil && t.codeBytes() <= limit {
			hasAdded = true
			continue
		}
		t.restore(saved)
		if err := t.noteFailure(err); err != nil {
			return false, err
		}
	}
	return hasAdded, nil
}

// addFront may leave functions behind if it fails.
func (t *moduleTuner) addFront(function uint32, pieces []profile.Bytecode) (hasFront bool, err error) {
	name := t.nameOf(function)
	defer fault.Catch(&err, "a front", name)
	in, err := trace.Recognize(t.module, function, t.stack, t.setup.Control)
	if in == nil {
		return false, err
	}

	// All the functions get their indices first, since a runner validates against those that it first saw.
	signature := t.module.FuncType(function)
	original := t.addFunction(name+".original", signature, t.module.Funcs[function].Body)
	var traces []trace.Placed
	for _, piece := range pieces {
		if unrolled := in.UnrollWhole(piece.Code); unrolled != nil {
			index := t.reserveFunction(fmt.Sprintf("%s.common.%d", name, len(traces)), signature)
			traces = append(traces, trace.Placed{Trace: unrolled, Function: index})
		}
	}
	if len(traces) == 0 {
		return false, nil
	}

	runner := t.setup.NewRunner()
	for _, placed := range traces {
		body, err := t.lower(runner, &placed.Body, pass.Trace)
		if err != nil {
			return false, err
		}
		t.replaceBody(placed.Function, body)
	}
	body, err := t.lower(runner, in.Front(traces, original), pass.Resumption)
	if err != nil {
		return false, err
	}
	t.replaceBody(function, body)
	t.fronts = append(t.fronts, function)
	return true, nil
}
