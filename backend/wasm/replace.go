package wasm

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/link"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Replace emits functions, and makes each the body of the module's function at its index. It adds
// the functions attached to them to the module, and drops the module's names for locals and labels.
// If the module has either form of exception handling, Replace writes that one, whatever e.Legacy says.
//
// Each function is verified, and its code is validated. If any fails, no body is replaced.
// Replace reads the whole module, so pass many functions to one call rather than one to each.
// An opt.Library of the module must not be used afterwards.
func (e *Emitter) Replace(module *ssa.Module, functions map[uint32]*ssa.Func) error {
	// The work is done by another emitter, so that e keeps its settings, and its storage is not left
	// inconsistent by a fault.
	own := &Emitter{Compact: e.Compact, Legacy: e.Legacy, Native: e.Native, Hints: e.Hints, Passes: e.Passes}
	// Engines may refuse a module that has both forms.
	switch exceptions.FormOf(module) {
	case exceptions.Legacy:
		own.Legacy = true
	case exceptions.Table:
		own.Legacy = false
	}

	// Emit everything first. The order of the indices decides where attached functions go.
	indices := slices.Sorted(maps.Keys(functions))
	emitted := make([]link.Code, len(indices))
	validator := codec.NewValidator(module)
	total := len(module.Funcs)
	for i, index := range indices {
		f := functions[index]
		if err := checkReplacement(module, index, f); err != nil {
			return fmt.Errorf("function %d: %w", index, err)
		}
		code, err := own.emitValid(f, validator)
		if err != nil {
			return fmt.Errorf("function %d: %w", index, err)
		}
		emitted[i] = code
		total += len(code.Attached)
	}
	if total > codec.MaxFunctions {
		return fmt.Errorf("the module would pass the engines' limit of %d functions; disable the outline pass",
			codec.MaxFunctions)
	}

	// Nothing can fail from here on.
	attacher := link.NewAttacher(module)
	for i, index := range indices {
		body := attacher.Link(emitted[i])
		module.Funcs[index].Body = body
	}
	module.NameLastFunctions(attacher.Names)
	module.DropLocalNames()
	return nil
}

// checkReplacement checks that f can stand at an index of a module.
func checkReplacement(module *ssa.Module, index uint32, f *ssa.Func) error {
	if int(index) >= len(module.Funcs) || module.Funcs[index].Imported {
		return errors.New("the module defines no function with that index")
	}
	if f == nil || f.Module() != module {
		return errors.New("its replacement was not made for this module; pass the same one to Lift, Parse or Reset")
	}
	if want := module.FuncType(index); !f.Signature().Equal(want) {
		return fmt.Errorf("it has the type %s, but its replacement has %s", want.Text(), f.Signature().Text())
	}
	if err := f.Verify(); err != nil {
		return fmt.Errorf("its replacement is malformed: %w", err)
	}
	return nil
}

// emitValid returns the validated code of f and of the functions attached to it.
func (e *Emitter) emitValid(f *ssa.Func, validator *codec.Validator) (code link.Code, err error) {
	defer fault.Catch(&err, "the Wasm back end", "")

	code.Body, err = e.emitAddingTypes(f)
	if err != nil {
		return link.Code{}, err
	}
	for _, callee := range f.Attached() {
		body, err := e.emitAddingTypes(callee)
		if err != nil {
			return link.Code{}, err
		}
		code.Attached = append(code.Attached, link.Attached{Type: callee.Signature(), Body: body})
	}
	// The verifier does not know every rule of WebAssembly, such as which globals may be set.
	if err := code.Validate(validator, f.Signature()); err != nil {
		return link.Code{}, fmt.Errorf("its replacement is not valid WebAssembly: %w", err)
	}
	return code, nil
}

// emitAddingTypes is Emit for a caller that may change the module. It first adds the types that
// the handlers of a try_table need.
func (e *Emitter) emitAddingTypes(f *ssa.Func) ([]byte, error) {
	if !e.Legacy {
		e.graph.Compute(f)
		for clause := range clausesOf(f, &e.graph) {
			f.Module().AddBlockType(handlerType(f.Module(), clause))
		}
	}
	return e.Emit(f)
}
