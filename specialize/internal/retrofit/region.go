package retrofit

// From the plan of a region to its function.

import (
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/hotpath"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// region is a compiled region.
type region struct {
	candidate
	// address is where its entry was in the training, and signature has bytes from there on.
	address   uint32
	signature signature
	// uses gives, for each of its parameters, the position of that value in the interpreter's state.
	uses       []int
	typ        wasm.FuncType
	body       []byte
	unfinished trace.Unfinished
	// isReached marks the steps that it has code for.
	isReached []bool
	// function is its index, once it is in the module.
	function uint32
}

// compileRegion does not change the module. It returns nil if the plan leads to too much code.
func (t *moduleTuner) compileRegion(runner *stage.Runner, p candidate) (_ *region, err error) {
	in := p.in
	defer fault.Catch(&err, "a region", in.report.Name)
	plan := trace.Plan{
		Steps:     p.steps,
		IsEntry:   func(address uint32) bool { return in.isEntry[address] },
		MayInline: t.library.MayInline,
	}
	if p.takesCalls {
		plan.Hint = in.hint
		plan.Driver = in.driver
	}
	unrolled := in.program.Unroll(plan)
	if unrolled == nil {
		return nil, nil
	}
	f := &unrolled.Body
	hotpath.UnmarkLoopExits(f, unrolled.RareBranches)
	marked := pass.MarkedRegion
	rest := pass.Region
	if p.isFrugal {
		copying := []string{pass.Split.String(), pass.Peel.String()}
		marked = marked.Without(copying)
		rest = rest.Without(copying)
	} else {
		t.library.Inline(f, in.callDirectly(f, unrolled.Calls))
	}
	t.host.foldGlobals(f)

	// The verifier would refuse the markers, so no hook sees these passes.
	options := t.passOptions()
	unobserved := t.setup.Control
	unobserved.After = nil
	if err := unobserved.Run(new(opt.Optimizer), f, options, marked); err != nil {
		return nil, err
	}
	r := &region{candidate: p, address: p.entry.Address, signature: signatureOf(unrolled.Bytes())}
	r.isReached = unrolled.HasStep
	r.unfinished = unrolled.PlaceChecks(t.config.TrustsCode)
	if _, err := runner.Optimize(f, options, rest); err != nil {
		return nil, err
	}

	if !p.takesCalls {
		f, r.uses = withoutUnusedParams(f)
	}
	r.typ = f.Signature()
	r.body, err = t.lower(runner, f, pass.Resumption)
	return r, err
}

// withoutUnusedParams returns a function that lacks them, and the positions that the others had.
func withoutUnusedParams(f *ssa.Func) (trimmed *ssa.Func, kept []int) {
	isUsed := inline.UsedParams(f)
	typ := wasm.FuncType{Results: f.Signature().Results}
	for i, param := range f.Params(ssa.Entry) {
		if isUsed[i] {
			kept = append(kept, i)
			typ.Params = append(typ.Params, f.Type(param))
		}
	}

	trimmed = new(ssa.Func)
	trimmed.Reset(f.Module(), typ)
	out := trimmed.At(ssa.Entry)
	var args []ssa.Value
	for i, param := range f.Params(ssa.Entry) {
		if position := slices.Index(kept, i); position >= 0 {
			args = append(args, trimmed.Params(ssa.Entry)[position])
		} else {
			args = append(args, out.Const(f.Type(param), 0))
		}
	}
	entry, _ := trimmed.Splice(f)
	trimmed.Jump(ssa.Entry, entry, args...)
	return trimmed, kept
}
