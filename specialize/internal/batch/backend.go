package batch

import (
	"fmt"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// Lowerer turns a function and those attached to it into validated code.
type Lowerer struct {
	emitter   backend.Emitter
	validator *wasm.Validator
}

// NewLowerer returns a Lowerer for functions in the index spaces of a module.
func NewLowerer(m *wasm.Module, form exceptions.Form) *Lowerer {
	return &Lowerer{emitter: backend.Emitter{Legacy: form == exceptions.Legacy}, validator: wasm.NewValidator(m)}
}

// Lower uses the simplest translation in place of the back end if direct is set and the function is small enough.
func (l *Lowerer) Lower(f *ssa.Func, level opt.Level, direct bool) (code link.Code, blocks int, err error) {
	l.emitter.Compact = level == opt.Small
	emit := func(f *ssa.Func) (body []byte) {
		if direct {
			body = backend.EmitDirectly(f)
		}
		if body == nil && err == nil {
			body, err = l.emitter.Emit(f)
			blocks += l.emitter.Blocks()
		}
		return body
	}
	code.Body = emit(f)
	for _, callee := range f.Attached() {
		code.Attached = append(code.Attached, link.Attached{Type: callee.Signature(), Body: emit(callee)})
	}
	if err != nil {
		return link.Code{}, 0, err
	}
	if err := code.Validate(l.validator, f.Signature()); err != nil {
		return link.Code{}, 0, fmt.Errorf("%w: the generated code is invalid: %w", opt.ErrInternal, err)
	}
	return code, blocks, nil
}
