package inspect

// A module without requests has its interpreters listed instead. Their shape is all that shows without a profile.
// With one, the module is tuned, only for the account of that.

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/specialize/internal/recorder"
	"github.com/futamura/futamura/specialize/tune"
)

func findInterpreters(ctx context.Context, module []byte, opts Options) (*Report, error) {
	binary, err := engine.Binary(module)
	if err != nil {
		return nil, err
	}
	// The lists are not nil, so that JSON never has them as null.
	r := &Report{requests: []request{}, interpreters: []tune.Interpreter{}, hasProfile: opts.Profile != nil}
	if r.hasProfile {
		result, err := tune.Module(ctx, binary, tune.Options{
			Profile:    opts.Profile,
			Workers:    opts.Workers,
			Limits:     opts.Limits,
			Passes:     opts.Passes,
			SizeBudget: opts.SizeBudget,
			Notice:     opts.Notice,
		})
		if err != nil {
			return nil, err
		}
		r.interpreters = append(r.interpreters, result.Interpreters()...)
	}

	// The loops that have not run follow those that have.
	for place, m := range input.CoreModules(binary) {
		loops, err := recorder.FindLoops(ctx, m, recorder.Options{Workers: opts.Workers, Notice: opts.Notice})
		if err != nil {
			return nil, err
		}
		names := m.Names()
		for _, loop := range loops {
			name := cmp.Or(names.Func(loop.Function), fmt.Sprintf("func[%d]", loop.Function))
			r.addIdle(tune.Interpreter{Module: place, Index: int(loop.Function), Name: name})
		}
	}
	return r, nil
}

// addIdle adds a loop unless it is listed already.
func (r *Report) addIdle(found tune.Interpreter) {
	isSame := func(other tune.Interpreter) bool { return other.Module == found.Module && other.Index == found.Index }
	if slices.ContainsFunc(r.interpreters, isSame) {
		return
	}
	found.Interpreted = []tune.Share{}
	if r.hasProfile {
		found.Refusal = "the training did not reach it"
	}
	r.interpreters = append(r.interpreters, found)
}

func (p *printer) interpreters(r *Report) {
	if len(r.interpreters) == 0 {
		return
	}
	for _, in := range r.interpreters {
		place := fmt.Sprintf("module %d, function %d", in.Module, in.Index)
		if !r.hasProfile {
			p.line("%s: %s", place, in.Name)
			continue
		}
		// The line is escaped already.
		fmt.Fprintf(&p.text, "%s: %s\n", place, in)
		for _, share := range in.Interpreted {
			p.line("  %5.1f%%  %s", in.Percent(share.Instructions), share.Reason)
		}
	}
	p.line("loops with the shape of an interpreter: %d", len(r.interpreters))
	if !r.hasProfile {
		p.line("a lexer has that shape too; to tell them apart, add %s with what tune saved", option.Profile)
	}
}
