// Package guestcode has the code that both kinds of instrumented module get: that of the package feedback, which counts
// in specialized functions, and that of the package recorder, which records interpreters that make no requests.
//
// It writes small functions, copies longer ones from text files, finds a way to the standard error, and has a module
// report at the times when it may.
package guestcode

import "github.com/futamura/futamura/internal/wasm"

// Assembler writes the small functions that an instrumented module needs. Its methods chain, so that
// one line of Go can hold the instructions of one statement, in the order of the stack machine.
type Assembler struct{ code wasm.Code }

// With adds an instruction that has one immediate. For a load or a store, that is the offset.
func (a *Assembler) With(op wasm.Op, imm uint64) *Assembler {
	a.code = a.code.Op(op, imm)
	return a
}

// Op adds an instruction whose immediates, if it has any, are zero.
func (a *Assembler) Op(op wasm.Op) *Assembler { return a.With(op, 0) }

// Get pushes a local.
func (a *Assembler) Get(local uint64) *Assembler { return a.With(wasm.LocalGet, local) }

// Set pops a local.
func (a *Assembler) Set(local uint64) *Assembler { return a.With(wasm.LocalSet, local) }

// Tee sets a local, and keeps the value on the stack.
func (a *Assembler) Tee(local uint64) *Assembler { return a.With(wasm.LocalTee, local) }

// Global pushes a global.
func (a *Assembler) Global(index uint32) *Assembler { return a.With(wasm.GlobalGet, uint64(index)) }

// I32 pushes a constant.
func (a *Assembler) I32(value uint64) *Assembler { return a.With(wasm.I32Const, value) }

// I64 pushes a constant.
func (a *Assembler) I64(value uint64) *Assembler { return a.With(wasm.I64Const, value) }

// Copy adds instructions that are encoded already.
func (a *Assembler) Copy(code []byte) { a.code = append(a.code, code...) }

// Then opens an if without results, on the condition that is on the stack.
func (a *Assembler) Then() *Assembler { return a.With(wasm.If, wasm.EmptyBlockType) }

// ReturnAndEnd closes an if with a return.
func (a *Assembler) ReturnAndEnd() {
	a.Op(wasm.Return)
	a.code = a.code.End()
}

// Word pushes the 64-bit word at an offset from the address in a local.
func (a *Assembler) Word(local, offset uint64) *Assembler {
	return a.Get(local).With(wasm.I64Load, offset)
}

// AddToWord adds an amount to that word.
func (a *Assembler) AddToWord(local, offset, amount uint64) {
	a.Get(local).Word(local, offset).I64(amount).Op(wasm.I64Add).With(wasm.I64Store, offset)
}

// Forward calls a function with the parameters of the one that is being written, which has the same type.
func (a *Assembler) Forward(m *wasm.Module, function uint32) {
	for param := range m.FuncType(function).Params {
		a.Get(uint64(param))
	}
	a.With(wasm.Call, uint64(function))
}

// Body completes the function. The types are those of the locals that follow its parameters.
func (a *Assembler) Body(locals ...wasm.ValType) []byte { return a.code.Body(locals...) }

// AddGlobal adds a mutable global.
func AddGlobal(m *wasm.Module, typ wasm.ValType, initial uint64) (index uint32) {
	m.Globals = append(m.Globals, wasm.Global{Type: typ, Mutable: true, Init: wasm.Const(typ, initial)})
	return uint32(len(m.Globals) - 1)
}
