package feedback

// A site that calls an ordinary interpreter on the same code again and again gets that code compiled.

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

const maxTraces = 512

var tracePasses = []string{
	"params", "fold", "deadcode", "blocks", "switches", "params", "fold", "memory", "params", "egraph", "facts", "thread",
	"params", "deadcode", "blocks", "memory", "egraph", "stores", "deadcode", "blocks",
}

// Lower turns a function into its body.
type Lower func(f *ssa.Func) ([]byte, error)

// compiledTrace is in the module as a function, and may be inlined too.
type compiledTrace struct {
	*trace.Trace
	function uint32
	callee   *callee
}

// tracer compiles the traces of one interpreter.
type tracer struct {
	*trace.Interpreter
	// resumption is a function that gets its body only once a trace needs it.
	resumption uint32
	canResume  bool
	traces     []*compiledTrace
}

// AddTraces adds them to the module, the hottest first, until the next would pass a budget. It returns the names and size of what it added.
func (p *Plan) AddTraces(m *wasm.Module, lower Lower, nameOf func(function uint32) string, budget int) (names []string, bytes int) {
	tracers, refused := map[uint32]*tracer{}, map[string]bool{}
	add := func(name string, typ wasm.FuncType, body []byte) uint32 {
		names, bytes = append(names, name), bytes+len(body)
		return m.AddFunction(typ, body)
	}
	for _, t := range p.targetsWithCode() {
		function := p.Table[uint32(t.Index)]
		if _, tried := tracers[function]; !tried {
			if tracers[function] = nil; len(m.Funcs)+maxTraces < wasm.MaxFunctions {
				tracers[function] = newTracer(trace.Find(m, function, p.StackPointer), func(typ wasm.FuncType) uint32 {
					return add(nameOf(function)+".resumed", typ, wasm.Code{}.Op(wasm.Unreachable, 0).Body())
				})
			}
		}
		r := tracers[function]
		if r == nil || refused[t.code] {
			continue
		} else if at := slices.IndexFunc(r.traces, func(c *compiledTrace) bool { return c.Fits(t.code) }); at >= 0 {
			t.trace = r.traces[at]
			continue
		}
		compiled, body, resumption := r.compile(t.code, lower)
		if refused[t.code] = compiled == nil || len(names) >= maxTraces || bytes+len(body)+len(resumption) > budget; refused[t.code] {
			continue
		}
		if resumption != nil {
			m.Funcs[r.resumption].Body, r.canResume, bytes = resumption, true, bytes+len(resumption)-len(m.Funcs[r.resumption].Body)
		}
		compiled.function = add(fmt.Sprintf("%s.traced.%d", nameOf(function), len(r.traces)), m.FuncType(function), body)
		compiled.callee = p.seal(&callee{f: compiled.Body}, 0)
		r.traces, t.trace = append(r.traces, compiled), compiled
	}
	return names, bytes
}

func (p *Plan) targetsWithCode() (targets []*Target) {
	heat := map[string]uint64{}
	for _, f := range p.Functions {
		for s := 0; f.Advice != nil && s < len(f.Advice.sites); s++ {
			for i, t := range f.Advice.sites[s].targets {
				if !t.Specialized && t.code != "" {
					targets, heat[t.code] = append(targets, &f.Advice.sites[s].targets[i]), profile.Sum(heat[t.code], t.count)
				}
			}
		}
	}
	slices.SortStableFunc(targets, func(a, b *Target) int { return cmp.Compare(heat[b.code], heat[a.code]) })
	return targets
}

func newTracer(in *trace.Interpreter, reserve func(wasm.FuncType) uint32) *tracer {
	if in == nil || len(in.ResumptionType().Params) > wasm.MaxParams {
		return nil
	}
	return &tracer{Interpreter: in, resumption: reserve(in.ResumptionType())}
}

// compile returns nil if it cannot. It also returns the body of the resumption, if this is the first trace to need that.
func (r *tracer) compile(code string, lower Lower) (compiled *compiledTrace, body, resumption []byte) {
	var optimizer opt.Optimizer
	t := r.Unroll(code, r.resumption)
	if t == nil || optimizer.RunPasses(&t.Body, opt.Options{Residual: true}, tracePasses...) != nil {
		return nil, nil, nil
	}
	// Lowering changes a function, and this one may still be inlined.
	var copied ssa.Func
	copied.Reset(t.Body.Module(), t.Body.Signature())
	entry, _ := copied.Splice(&t.Body)
	copied.Jump(ssa.Entry, entry, copied.Params(ssa.Entry)...)
	body, err := lower(&copied)
	if err == nil && t.Resumes && !r.canResume {
		f := r.Resumption()
		if err = optimizer.RunPasses(f, opt.Options{}, "params", "fold", "deadcode", "blocks"); err == nil {
			resumption, err = lower(f)
		}
	}
	if err != nil {
		return nil, nil, nil
	}
	return &compiledTrace{Trace: t}, body, resumption
}
