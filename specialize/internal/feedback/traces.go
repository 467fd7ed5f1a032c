package feedback

// A site that calls an ordinary interpreter on the same bytecode again and again gets that bytecode compiled.
// Package trace unrolls the interpreter. This file chooses what to unroll, and adds the results to the module.

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa/opt"
)

// maxTraces bounds the functions that are added to one module.
const maxTraces = 512

// Traces measures what [Plan.AddTraces] has added.
type Traces struct{ Functions, Bytes int }

// compiledTrace is an interpreter unrolled for one piece of bytecode.
type compiledTrace struct {
	*trace.Trace
	// function is its index in the module.
	function uint32
	// callee is nil if it cannot be inlined.
	callee *callee
}

// tracedInterpreter is an interpreter and the traces that it has so far.
type tracedInterpreter struct {
	*trace.Interpreter
	name   string
	traces []*compiledTrace
	// resumption is the function in which a trace goes on interpreting when it cannot finish.
	// It only traps until some trace needs it, and hasResumption says that one has.
	resumption    uint32
	hasResumption bool
}

// tracer is the state of [Plan.AddTraces].
type tracer struct {
	plan   *Plan
	module *wasm.Module
	budget int
	// interpreters has each function that was examined. It has nil for one that cannot be traced.
	interpreters map[uint32]*tracedInterpreter
	// refused has the bytecode that got no trace, so that it is tried only once.
	refused map[string]bool

	// names and bytes describe the functions that were added.
	names []string
	bytes int
}

// AddTraces compiles traces for the targets that have bytecode, the hottest first, within a budget of bytes.
// A fault costs the one trace: its site still calls the interpreter.
func (p *Plan) AddTraces(budget int) Traces {
	if !p.inlines {
		return Traces{}
	}
	t := &tracer{
		plan:         p,
		module:       p.stages.Module,
		budget:       budget,
		interpreters: map[uint32]*tracedInterpreter{},
		refused:      map[string]bool{},
	}
	for _, target := range p.targetsWithCode() {
		in := t.interpreter(p.table[uint32(target.Index)])
		if in == nil || t.refused[target.code] {
			continue
		}
		target.trace = t.traceFor(in, target.code)
		t.refused[target.code] = target.trace == nil
		if made := target.trace; made != nil {
			p.TraceHeat[made.function] = profile.Sum(p.TraceHeat[made.function], target.count)
		}
	}
	t.module.NameLastFunctions(t.names)
	return Traces{Functions: len(t.names), Bytes: t.bytes}
}

// targetsWithCode returns those targets in the order of their bytecode's calls from all sites together.
func (p *Plan) targetsWithCode() []*Target {
	var targets []*Target
	heat := map[string]uint64{}
	for _, f := range p.Functions {
		if f.Advice == nil {
			continue
		}
		for _, site := range f.Advice.sites {
			for i, t := range site.targets {
				if !t.Specialized && t.code != "" {
					targets = append(targets, &site.targets[i])
					heat[t.code] = profile.Sum(heat[t.code], t.count)
				}
			}
		}
	}
	slices.SortStableFunc(targets, func(a, b *Target) int { return cmp.Compare(heat[b.code], heat[a.code]) })
	return targets
}

func (t *tracer) addFunction(name string, signature wasm.FuncType, body []byte) uint32 {
	t.names = append(t.names, name)
	t.bytes += len(body)
	return t.module.AddFunction(signature, body)
}

// interpreter returns a function as an interpreter that can be traced, or nil if it is none.
func (t *tracer) interpreter(function uint32) *tracedInterpreter {
	if in, examined := t.interpreters[function]; examined {
		return in
	}
	// The function counts as examined from here on, whichever test below it fails.
	t.interpreters[function] = nil
	if len(t.module.Funcs)+maxTraces >= wasm.MaxFunctions {
		return nil
	}
	// The profile may be stale or foreign, so its word that this is an interpreter counts for nothing.
	stages := t.plan.stages
	found, err := trace.Recognize(t.module, function, t.plan.stack, stages.Control)
	t.plan.note(err)
	if found == nil || len(found.ResumptionType().Params) > wasm.MaxParams {
		return nil
	}

	// A trace calls the resumption by its index, so that must exist before the first trace is made.
	in := &tracedInterpreter{Interpreter: found, name: stages.Program.FunctionName(function)}
	traps := wasm.Code{}.Op(wasm.Unreachable, 0).Body()
	in.resumption = t.addFunction(in.name+".resumed", found.ResumptionType(), traps)
	t.interpreters[function] = in
	return in
}

// traceFor returns a trace of an interpreter for some bytecode, or nil if it can have none.
func (t *tracer) traceFor(in *tracedInterpreter, code string) *compiledTrace {
	// A profile holds a fixed number of bytes, so equal programs may differ in what follows them.
	for _, existing := range in.traces {
		if existing.Fits(code) {
			return existing
		}
	}
	made, err := t.compile(in, code)
	t.plan.note(err)
	if made == nil {
		return nil
	}
	if len(t.names) >= maxTraces || t.bytes+len(made.body)+len(made.resumption) > t.budget {
		return nil
	}

	// Nothing below can fail, so the module never has a trace without the resumption that it needs.
	if made.resumption != nil {
		resumption := &t.module.Funcs[in.resumption]
		t.bytes += len(made.resumption) - len(resumption.Body)
		resumption.Body = made.resumption
		in.hasResumption = true
	}
	name := fmt.Sprintf("%s.traced.%d", in.name, len(in.traces))
	made.function = t.addFunction(name, t.module.FuncType(in.Function), made.body)
	in.traces = append(in.traces, &made.compiledTrace)
	return &made.compiledTrace
}

// newTrace is a trace that is not yet in the module.
type newTrace struct {
	compiledTrace
	body []byte
	// resumption is the body of the interpreter's resumption, if this is the first trace to need it.
	resumption []byte
}

// compile does not change the module. It returns nil if the bytecode cannot be unrolled.
func (t *tracer) compile(in *tracedInterpreter, code string) (made *newTrace, err error) {
	defer fault.Catch(&err, "a trace", in.name)
	unrolled := in.Unroll(code, in.resumption)
	if unrolled == nil {
		return nil, nil
	}
	// A runner validates against the functions that it first saw, and each trace adds to those.
	runner := t.plan.stages.NewRunner()
	if _, err := runner.Optimize(&unrolled.Body, opt.Options{Residual: true}, pass.Trace); err != nil {
		return nil, err
	}

	// Lowering changes a function, and this one may still be inlined.
	c := &callee{Callee: inline.Callee{Func: unrolled.Body}}
	lowered, err := runner.Lower(c.Clone(), opt.Fast, false)
	if err != nil {
		return nil, err
	}
	result := &newTrace{compiledTrace: compiledTrace{Trace: unrolled}, body: lowered.Body}
	if unrolled.Resumes && !in.hasResumption {
		result.resumption, err = compileResumption(runner, in)
		if err != nil {
			return nil, err
		}
	}
	if t.plan.seal(c, 0) {
		result.callee = c
	}
	return result, nil
}

func compileResumption(runner *stage.Runner, in *tracedInterpreter) ([]byte, error) {
	f := in.Resumption()
	if _, err := runner.Optimize(f, opt.Options{}, pass.Resumption); err != nil {
		return nil, err
	}
	lowered, err := runner.Lower(f, opt.Fast, false)
	return lowered.Body, err
}
