package ssa

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
)

// Lift replaces f by the SSA form of a function that a validated module defines.
// It returns, for each value that came from an instruction, that instruction's offset in the body.
func (f *Func) Lift(module *wasm.Module, index uint32) (offsets []uint32, err error) {
	signature := module.FuncType(index)
	f.Reset(module, signature)
	reader := wasm.NewCodeReader(module.Funcs[index].Body)
	l := lifter{f: f, locals: slices.Concat(signature.Params, reader.Locals())}
	for i, param := range f.Params(Entry) {
		l.emit(wasm.LocalSet, wasm.Void, wasm.Immediates{Imm: uint64(i)}, param)
	}
	l.body = module.Funcs[index].Body
	l.frames = []frame{{results: signature.Results, label: NoBlock, elseEdge: noEdge}}

	var in wasm.Instr
	for offset := reader.Offset(); len(l.frames) > 0 && reader.Next(&in); offset = reader.Offset() {
		if l.offset = offset; l.current == NoBlock {
			l.skip(&in)
		} else {
			l.lift(&in)
		}
		for len(offsets) < f.NumValues() {
			offsets = append(offsets, uint32(offset))
		}
	}
	if err := reader.Err(); err != nil {
		return nil, fmt.Errorf("function %d: %w", index, err)
	}
	f.PromoteLocals(len(l.locals))
	return offsets, nil
}

type lifter struct {
	f      *Func
	locals []wasm.ValType
	stack  []Value
	frames []frame
	// current is NoBlock in unreachable code, where skipped counts the open constructs.
	current Block
	skipped int

	body   []byte
	offset int // of the instruction in hand
	// hintedAt is just after the latest nop. A branch there is unlikely to be taken.
	hintedAt int
	legacy   map[int]*legacyTry // by offset, once there is one
}

func (l *lifter) emit(op wasm.Op, typ wasm.ValType, imm wasm.Immediates, args ...Value) Value {
	return l.f.Append(l.current, l.f.NewValue(op, typ, imm, args...))
}

// apply emits an instruction on the top operands, and pushes its result if it has one.
func (l *lifter) apply(op wasm.Op, typ wasm.ValType, imm wasm.Immediates, operands int) Value {
	v := l.emit(op, typ, imm, l.top(operands)...)
	l.stack = l.stack[:len(l.stack)-operands]
	if typ != wasm.Void {
		l.stack = append(l.stack, v)
	}
	return v
}

func (l *lifter) top(count int) []Value { return l.stack[len(l.stack)-count:] }

func (l *lifter) lift(in *wasm.Instr) {
	switch info := in.Op.Info(); {
	case in.Op == wasm.Nop:
		l.hintedAt = l.offset + 1
	case info.Effects&wasm.Control != 0:
		l.liftControl(in)
	case info.Imm == wasm.ImmWide:
		l.apply(in.Op, info.Result, l.f.AddWide(in.Wide), len(info.Params))
	case info.Fixed:
		l.apply(in.Op, info.Result, in.Immediates, len(info.Params))
	default:
		l.liftPolymorphic(in)
	}
}

func (l *lifter) liftPolymorphic(in *wasm.Instr) {
	module := l.f.module
	switch in.Op {
	case wasm.Drop:
		dense.Pop(&l.stack)
	case wasm.Select, wasm.SelectTyped:
		l.apply(wasm.Select, l.f.Type(l.top(3)[0]), wasm.Immediates{}, 3)
	case wasm.LocalGet:
		l.apply(in.Op, l.locals[in.Imm], in.Immediates, 0)
	case wasm.LocalTee:
		l.emit(wasm.LocalSet, wasm.Void, in.Immediates, l.top(1)...)
	case wasm.LocalSet, wasm.GlobalSet:
		l.apply(in.Op, wasm.Void, in.Immediates, 1)
	case wasm.GlobalGet:
		l.apply(in.Op, module.Globals[in.Imm].Type, in.Immediates, 0)
	case wasm.RefNull:
		l.apply(in.Op, wasm.ValType(in.Imm), in.Immediates, 0)
	case wasm.RefIsNull:
		l.apply(in.Op, wasm.I32, wasm.Immediates{}, 1)
	case wasm.TableGet:
		l.apply(in.Op, module.Tables[in.Imm].Type, in.Immediates, 1)
	case wasm.TableSet:
		l.apply(in.Op, wasm.Void, in.Immediates, 2)
	case wasm.TableGrow:
		l.apply(in.Op, wasm.I32, in.Immediates, 2)
	case wasm.TableFill:
		l.apply(in.Op, wasm.Void, in.Immediates, 3)
	case wasm.Call, wasm.CallIndirect:
		l.liftCall(in)
	default:
		panic("no lifting for " + in.Op.String())
	}
}

// callShape returns the number of operands and the results of any kind of call.
func (l *lifter) callShape(in *wasm.Instr) (operands int, results []wasm.ValType) {
	if in.Op == wasm.Call || in.Op == wasm.ReturnCall {
		callee := l.f.module.FuncType(uint32(in.Imm))
		return len(callee.Params), callee.Results
	}
	callee := l.f.module.Types[in.Imm]
	return len(callee.Params) + 1, callee.Results
}

func (l *lifter) liftCall(in *wasm.Instr) {
	operands, results := l.callShape(in)
	if handlers := l.innermost().handlers; len(handlers) > 0 {
		l.attempt(in.Op, in.Immediates, operands, handlers)
		return
	}
	call := l.apply(in.Op, CallType(results), in.Immediates, operands)
	if len(results) > 1 {
		for i, typ := range results {
			l.stack = append(l.stack, l.emit(wasm.Pick, typ, wasm.Immediates{Imm: uint64(i)}, call))
		}
	}
}

// CallType returns the type of a call that has the given results.
func CallType(results []wasm.ValType) wasm.ValType {
	if len(results) == 1 {
		return results[0]
	}
	return wasm.Void
}
