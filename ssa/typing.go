package ssa

import (
	"errors"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

var errUnknownIndex = errors.New("its index is not in the module")

// expectedType returns the types that an instruction's operands and result must have.
func (f *Func) expectedType(v Value) (params []wasm.ValType, result wasm.ValType, err error) {
	op, own := f.Op(v), f.Type(v)
	if info := op.Info(); info.Fixed {
		if info.Size != 0 && int(f.Immediates(v).Aux) >= len(f.module.Memories) {
			err = errUnknownIndex
		}
		return info.Params, info.Result, err
	}
	switch op {
	case wasm.Br, wasm.Unreachable:
		return nil, wasm.Void, nil
	case wasm.BrIf, wasm.BrTable:
		return list(wasm.I32), wasm.Void, nil
	case wasm.Return:
		return f.signature.Results, wasm.Void, nil
	case wasm.Select:
		return list(own, own, wasm.I32), own, nil
	case wasm.RefNull:
		return nil, refOr(own), nil
	case wasm.RefIsNull:
		return list(refOr(f.types(append(f.Args(v), NoValue))[0])), wasm.I32, nil
	case wasm.Call, wasm.CallIndirect, wasm.ReturnCall, wasm.ReturnCallIndirect, wasm.Throw, wasm.ThrowRef:
		return f.expectedCallType(op, f.Imm(v))
	case wasm.Try:
		return f.expectedTryType(f.Attempt(v))
	case wasm.Outcome:
		return nil, own, nil
	case wasm.GlobalGet, wasm.GlobalSet:
		return f.expectedGlobalType(v)
	case wasm.TableGet, wasm.TableSet, wasm.TableGrow, wasm.TableFill:
		return f.expectedTableType(v)
	}
	return nil, wasm.Void, errors.New("is not allowed in finished IR")
}

func list(types ...wasm.ValType) []wasm.ValType { return types }

// refOr returns a type if it is a reference, and otherwise one that is.
func refOr(typ wasm.ValType) wasm.ValType {
	if typ.IsRef() {
		return typ
	}
	return wasm.FuncRef
}

func (f *Func) expectedTryType(a Attempt) (params []wasm.ValType, result wasm.ValType, err error) {
	if !MayThrow(a.Op) || len(a.Clauses) == 0 {
		return nil, wasm.Void, errors.New("needs a call or a throw, and a clause")
	}
	if slices.ContainsFunc(a.Clauses, func(c wasm.Clause) bool { return !c.All && int(c.Tag) >= len(f.module.Tags) }) {
		return nil, wasm.Void, errUnknownIndex
	}
	params, _, err = f.expectedCallType(a.Op, a.Imm)
	return params, wasm.Void, err
}

func (f *Func) expectedCallType(op wasm.Op, index uint64) (params []wasm.ValType, result wasm.ValType, err error) {
	count, target := len(f.module.Funcs), list()
	switch op {
	case wasm.CallIndirect, wasm.ReturnCallIndirect:
		count, target = len(f.module.Types), list(wasm.I32)
	case wasm.Throw:
		count = len(f.module.Tags)
	case wasm.ThrowRef:
		count = 1
	}
	if isAttached := op == wasm.Call && index-wasm.FirstAttached < uint64(len(f.attached)); index >= uint64(count) && !isAttached {
		return nil, wasm.Void, errUnknownIndex
	}
	callee := f.signatureOf(op, index)
	if op == wasm.Call || op == wasm.CallIndirect {
		result = CallType(callee.Results)
	} else if !MayThrow(op) && !slices.Equal(callee.Results, f.signature.Results) {
		err = errors.New("the callee's results are not the function's")
	}
	return slices.Concat(callee.Params, target), result, err
}

func (f *Func) expectedGlobalType(v Value) (params []wasm.ValType, result wasm.ValType, err error) {
	if f.Imm(v) >= uint64(len(f.module.Globals)) {
		return nil, wasm.Void, errUnknownIndex
	}
	typ := f.module.Globals[f.Imm(v)].Type
	if f.Op(v) == wasm.GlobalGet {
		return nil, typ, nil
	}
	return list(typ), wasm.Void, nil
}

func (f *Func) expectedTableType(v Value) (params []wasm.ValType, result wasm.ValType, err error) {
	if f.Imm(v) >= uint64(len(f.module.Tables)) {
		return nil, wasm.Void, errUnknownIndex
	}
	switch element := f.module.Tables[f.Imm(v)].Type; f.Op(v) {
	case wasm.TableGet:
		return list(wasm.I32), element, nil
	case wasm.TableSet:
		return list(wasm.I32, element), wasm.Void, nil
	case wasm.TableGrow:
		return list(element, wasm.I32), wasm.I32, nil
	default:
		return list(wasm.I32, element, wasm.I32), wasm.Void, nil
	}
}
