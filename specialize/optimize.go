package specialize

import (
	"context"
	"errors"
	"fmt"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/batch"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// OptimizeOptions adjust [Optimize].
type OptimizeOptions struct {
	// Notice receives remarks that are not failures, never concurrently.
	Notice func(string)
}

// Optimize sends every function of a module through the optimizer and the back end, with nothing
// specialized. It takes none of the liberties that specialized code may: every trap stays.
func Optimize(ctx context.Context, module []byte, opts OptimizeOptions) ([]byte, error) {
	m, err := engine.Load(module)
	if err != nil {
		return nil, err
	}
	tooLarge := make([]error, len(m.Funcs))
	err = m.EachBody(func() func(uint32) error {
		r := &recompiler{m: m, validator: wasm.NewValidator(m)}
		return func(index uint32) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			body, err := r.recompile(index)
			if errors.Is(err, backend.ErrTooLarge) {
				tooLarge[index] = err
			} else if err != nil {
				return fmt.Errorf("function %d: %w", index, err)
			} else {
				m.Funcs[index].Body = body
			}
			return nil
		}
	})
	if err != nil {
		return nil, err
	}
	for index, reason := range tooLarge {
		if reason != nil && opts.Notice != nil {
			opts.Notice(fmt.Sprintf("function %d is left as it was: %v", index, reason))
		}
	}
	m.DropLocalNames()
	dropStaleSections(m, opts.Notice)
	return m.Encode(), nil
}

type recompiler struct {
	m         *wasm.Module
	f         ssa.Func
	optimizer opt.Optimizer
	emitter   backend.Emitter
	validator *wasm.Validator
}

func (r *recompiler) recompile(index uint32) (body []byte, err error) {
	defer func() {
		if fault := recover(); fault != nil {
			*r = recompiler{m: r.m, validator: r.validator}
			err = fmt.Errorf("%w: %v", opt.ErrInternal, fault)
		}
	}()
	options := opt.Options{MemoryHasHeadroom: link.HasHeadroom(r.m)}
	if batch.Hook != nil {
		options.After = func(pass string, f *ssa.Func) error { return batch.Hook(int(index), pass, f) }
	}
	if _, err := r.f.Lift(r.m, index); err != nil {
		return nil, err
	}
	if err := r.optimizer.Run(&r.f, options); err != nil {
		return nil, err
	}
	if body, err = r.emitter.Emit(&r.f); err != nil {
		return nil, err
	}
	return body, r.validator.Body(r.f.Signature(), body)
}
