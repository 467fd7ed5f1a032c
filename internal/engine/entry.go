package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
)

// The exports of WASI's application ABI.
const (
	commandExport = "_start"
	reactorExport = "_initialize"
)

// Entry is a call of an export, as a user asks for it.
type Entry struct {
	Results []wasm.ValType

	export    string
	operands  []uint64
	isReactor bool
}

// FindEntry checks a call of an export, or of _start if none is named. An export without
// parameters ignores the arguments, which the guest can still get from WASI.
func FindEntry(m *wasm.Module, name string, args []string) (Entry, error) {
	return findEntry(name, args, func(name string) (wasm.FuncType, bool) {
		if export, ok := m.Export(name); ok && export.Kind == wasm.KindFunc {
			return m.FuncType(export.Index), true
		}
		return wasm.FuncType{}, false
	})
}

// FindEntry is the function of that name, for a module that is running.
func (i *Instance) FindEntry(name string, args []string) (Entry, error) {
	return findEntry(name, args, func(name string) (wasm.FuncType, bool) {
		if function := i.instance.GetFunc(i.store, name); function != nil {
			return funcType(function.Type(i.store)), true
		}
		return wasm.FuncType{}, false
	})
}

func findEntry(name string, args []string, exported func(string) (wasm.FuncType, bool)) (Entry, error) {
	entry := Entry{export: cmp.Or(name, commandExport)}
	signature, ok := exported(entry.export)
	if !ok {
		return entry, fmt.Errorf("the module exports no function named %q; choose one with --invoke", entry.export)
	}
	if !onlyNumbers(signature) {
		return entry, fmt.Errorf("cannot call %q: only i32, i64, f32 and f64 can be passed and returned", entry.export)
	}
	if len(signature.Params) > 0 && len(args) != len(signature.Params) {
		return entry, fmt.Errorf("cannot call %q: it takes %v; give one argument for each, not %d", entry.export, signature.Params, len(args))
	}
	for i, typ := range signature.Params {
		bits, ok := wasm.ParseNumber(typ, args[i])
		if !ok {
			return entry, fmt.Errorf("cannot call %q: argument %d is %q, which is not an %v", entry.export, i+1, args[i], typ)
		}
		entry.operands = append(entry.operands, bits)
	}
	_, ok = exported(reactorExport)
	entry.Results, entry.isReactor = signature.Results, ok && entry.export != reactorExport
	return entry, nil
}

// Call makes the call, after _initialize if the module has that.
func (e Entry) Call(ctx context.Context, instance *Instance) ([]uint64, error) {
	if e.isReactor {
		if _, err := instance.Call(ctx, reactorExport); err != nil {
			return nil, err
		}
	}
	return instance.Call(ctx, e.export, e.operands...)
}

// IsGuestError reports whether an error is a trap or an exit.
func IsGuestError(err error) bool {
	_, trapped := errors.AsType[*TrapError](err)
	_, exited := errors.AsType[*ExitError](err)
	return trapped || exited
}
