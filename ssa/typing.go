package ssa

// This file gives the verifier the type that each instruction must have.

import (
	"errors"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

var errUnknownIndex = errors.New("its index is not in the module")

// instType is the types of an instruction's operands and of its result.
type instType struct {
	operands []ValType
	result   ValType
}

// takes returns the type of an instruction that has some operands and no result.
func takes(operands ...ValType) instType { return instType{operands: operands} }

// gives returns t with a result.
func (t instType) gives(result ValType) instType {
	t.result = result
	return t
}

// expectedType returns the type that an instruction must have. It checks each index before using it,
// because parsed text can hold any.
func (f *Func) expectedType(v Value) (instType, error) {
	op := f.Op(v)
	// Most operators have one type, which the opcode table gives.
	if info := op.Info(); info.Fixed {
		if info.Size != 0 && int(f.Memory(v)) >= len(f.module.Memories) {
			return instType{}, errUnknownIndex
		}
		if wasm.IsAtomic(op) && info.Size>>f.Immediates(v).Align != 1 {
			return instType{}, errors.New("its alignment must be its size")
		}
		return takes(info.Params...).gives(info.Result), nil
	}

	// The type of any other depends on its immediates, on the function, or on the type that it claims for itself.
	own := f.Type(v)
	switch op {
	case wasm.Br, wasm.Unreachable:
		return takes(), nil
	case wasm.BrIf, wasm.BrTable:
		return takes(I32), nil
	case wasm.Return:
		return takes(f.signature.Results...), nil
	case wasm.Select:
		return takes(own, own, I32).gives(own), nil
	case wasm.RefNull:
		return takes().gives(asReference(own)), nil
	case wasm.RefIsNull:
		// The operand may be missing, which the caller then reports as a mismatch.
		operand := Void
		if args := f.Args(v); len(args) > 0 {
			operand = f.Type(args[0])
		}
		return takes(asReference(operand)).gives(I32), nil
	case wasm.Call, wasm.CallIndirect, wasm.ReturnCall, wasm.ReturnCallIndirect, wasm.Throw, wasm.ThrowRef:
		return f.expectedCallType(op, f.Imm(v))
	case wasm.Try:
		return f.expectedTryType(f.Attempt(v))
	case wasm.Outcome:
		// Its type depends on the edge that passes it, and is checked there.
		return takes().gives(own), nil
	case wasm.GlobalGet, wasm.GlobalSet:
		return f.expectedGlobalType(v)
	case wasm.TableGet, wasm.TableSet, wasm.TableGrow, wasm.TableFill:
		return f.expectedTableType(v)
	}
	return instType{}, errors.New("is not allowed in finished IR")
}

// asReference is for a place where any reference type will do. It returns a type that is one,
// so that any other shows up as an ordinary mismatch.
func asReference(typ ValType) ValType {
	if typ.IsRef() {
		return typ
	}
	return FuncRef
}

func (f *Func) expectedTryType(a Attempt) (instType, error) {
	if !MayThrow(a.Op) || len(a.Clauses) == 0 {
		return instType{}, errors.New("needs a call or a throw, and a clause")
	}
	for _, clause := range a.Clauses {
		if !clause.All && int(clause.Tag) >= len(f.module.Tags) {
			return instType{}, errUnknownIndex
		}
	}
	// The results come through outcomes, so the try itself has none.
	attempted, err := f.expectedCallType(a.Op, a.Imm)
	return takes(attempted.operands...), err
}

// expectedCallType returns the type of any kind of call or throw, given its first immediate.
func (f *Func) expectedCallType(op Op, index uint64) (instType, error) {
	if !f.hasCallee(op, index) {
		return instType{}, errUnknownIndex
	}
	callee := f.signatureOf(op, index)
	expected := takes(callee.Params...)
	if op == wasm.CallIndirect || op == wasm.ReturnCallIndirect {
		// The index into the table comes after the arguments.
		expected.operands = slices.Concat(callee.Params, []ValType{I32})
	}
	switch op {
	case wasm.Call, wasm.CallIndirect:
		expected.result = CallType(callee.Results)
	case wasm.ReturnCall, wasm.ReturnCallIndirect:
		if !slices.Equal(callee.Results, f.signature.Results) {
			return instType{}, errors.New("the callee's results are not the function's")
		}
	}
	return expected, nil
}

// hasCallee reports whether the function, type or tag that a call or a throw names exists.
func (f *Func) hasCallee(op Op, index uint64) bool {
	switch op {
	case wasm.CallIndirect, wasm.ReturnCallIndirect:
		return index < uint64(len(f.module.Types))
	case wasm.Throw:
		return index < uint64(len(f.module.Tags))
	case wasm.ThrowRef:
		// It names nothing, so its immediate must be unset.
		return index == 0
	}
	// Linking resolves an attached function only in a plain call, not in a tail call.
	if op == wasm.Call && index >= wasm.FirstAttached {
		return index-wasm.FirstAttached < uint64(len(f.attached))
	}
	return index < uint64(len(f.module.Funcs))
}

func (f *Func) expectedGlobalType(v Value) (instType, error) {
	if f.Imm(v) >= uint64(len(f.module.Globals)) {
		return instType{}, errUnknownIndex
	}
	typ := f.module.Globals[f.Imm(v)].Type
	if f.Op(v) == wasm.GlobalGet {
		return takes().gives(typ), nil
	}
	return takes(typ), nil
}

func (f *Func) expectedTableType(v Value) (instType, error) {
	if f.Imm(v) >= uint64(len(f.module.Tables)) {
		return instType{}, errUnknownIndex
	}
	element := f.module.Tables[f.Imm(v)].Type
	switch f.Op(v) {
	case wasm.TableGet:
		return takes(I32).gives(element), nil
	case wasm.TableSet:
		return takes(I32, element), nil
	case wasm.TableGrow:
		return takes(element, I32).gives(I32), nil
	default: // table.fill
		return takes(I32, element, I32), nil
	}
}
