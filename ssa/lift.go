package ssa

// Lifting turns a function body into IR in one pass. It runs the body symbolically, with a stack of
// values in place of the operand stack. Locals stay as local.get and local.set until the end, when
// PromoteLocals removes them, so the lifter need not know what is live at a label.
//
// This file lifts plain instructions, lift_control.go the structured control flow, and
// lift_exceptions.go exception handling.

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
)

// Lift replaces f by the SSA form of a function that a validated module defines.
// It returns, for each value that came from an instruction, that instruction's offset in the body.
func (f *Func) Lift(module *Module, index uint32) (offsets []uint32, err error) {
	if int(index) >= len(module.Funcs) {
		return nil, fmt.Errorf("there is no function %d: the module has %d", index, len(module.Funcs))
	}
	if module.Funcs[index].Imported {
		return nil, fmt.Errorf("function %d is imported, so it has no code to lift", index)
	}
	signature := module.FuncType(index)
	f.Reset(module, signature)

	body := module.Funcs[index].Body
	reader := wasm.NewCodeReader(body)
	l := lifter{
		f:      f,
		body:   body,
		locals: slices.Concat(signature.Params, reader.Locals()),
		frames: []frame{{results: signature.Results, label: NoBlock, elseEdge: noEdge}},
	}
	// In WebAssembly the parameters are the first locals, and may be assigned like any other.
	for i, param := range f.Params(Entry) {
		l.emit(wasm.LocalSet, Void, Immediates{Imm: uint64(i)}, param)
	}

	// The body's final end closes the outermost frame.
	var in wasm.Instr
	for len(l.frames) > 0 {
		l.offset = reader.Offset()
		if !reader.Next(&in) {
			break
		}
		if l.current == NoBlock {
			l.skip(&in)
		} else {
			l.lift(&in)
		}
		// Every value that was made just now came from this instruction.
		for len(offsets) < f.NumValues() {
			offsets = append(offsets, uint32(l.offset))
		}
	}
	if err := reader.Err(); err != nil {
		return nil, fmt.Errorf("function %d: %w", index, err)
	}
	f.PromoteLocals(len(l.locals))
	return offsets, nil
}

// lifter holds the state of one call of Lift. The module is valid, so it checks nothing.
type lifter struct {
	f      *Func
	body   []byte
	locals []ValType // parameters included

	// stack is the operand stack, and frames has the open constructs, the innermost last.
	stack  []Value
	frames []frame
	// current is the block that code is added to. In unreachable code it is NoBlock,
	// and skipped counts the constructs that have been opened there and not yet closed.
	current Block
	skipped int

	// offset is where in the body the instruction in hand starts.
	offset int
	// hintedOffset is just after the latest [wasm.UnlikelyHint]. A branch there is seldom taken.
	hintedOffset int
	// legacyTries describes each legacy try by its offset. It is nil until the first is met.
	legacyTries map[int]*legacyTry
}

// emit adds an instruction to the current block, and leaves the stack alone.
func (l *lifter) emit(op Op, typ ValType, imm Immediates, args ...Value) Value {
	return l.f.Append(l.current, l.f.NewValue(op, typ, imm, args...))
}

// apply emits an instruction that pops some operands, and pushes its result if it has one.
func (l *lifter) apply(op Op, typ ValType, imm Immediates, operands int) Value {
	v := l.emit(op, typ, imm, l.top(operands)...)
	l.stack = l.stack[:len(l.stack)-operands]
	if typ != Void {
		l.stack = append(l.stack, v)
	}
	return v
}

// top returns the uppermost values of the stack, without popping them.
func (l *lifter) top(count int) []Value { return l.stack[len(l.stack)-count:] }

// setStack cuts the stack down to a height, and then pushes some values.
func (l *lifter) setStack(height int, values []Value) { l.stack = append(l.stack[:height], values...) }

// lift translates one reachable instruction.
func (l *lifter) lift(in *wasm.Instr) {
	switch info := in.Op.Info(); {
	case in.Op == wasm.UnlikelyHint:
		// The hint is one byte long.
		l.hintedOffset = l.offset + 1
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

// liftPolymorphic translates an instruction whose type depends on its immediates or operands.
func (l *lifter) liftPolymorphic(in *wasm.Instr) {
	module := l.f.module
	switch in.Op {
	case wasm.Drop:
		dense.Pop(&l.stack)
	case wasm.Select, wasm.SelectTyped:
		// Every value has a type, so the IR needs only one form of select.
		l.apply(wasm.Select, l.f.Type(l.top(3)[0]), Immediates{}, 3)
	case wasm.LocalGet:
		l.apply(in.Op, l.locals[in.Imm], in.Immediates, 0)
	case wasm.LocalTee:
		// A tee is a set that leaves its operand on the stack.
		l.emit(wasm.LocalSet, Void, in.Immediates, l.top(1)...)
	case wasm.LocalSet, wasm.GlobalSet:
		l.apply(in.Op, Void, in.Immediates, 1)
	case wasm.GlobalGet:
		l.apply(in.Op, module.Globals[in.Imm].Type, in.Immediates, 0)
	case wasm.RefNull:
		l.apply(in.Op, ValType(in.Imm), in.Immediates, 0)
	case wasm.RefIsNull:
		l.apply(in.Op, I32, Immediates{}, 1)
	case wasm.TableGet:
		l.apply(in.Op, module.Tables[in.Imm].Type, in.Immediates, 1)
	case wasm.TableSet:
		l.apply(in.Op, Void, in.Immediates, 2)
	case wasm.TableGrow:
		l.apply(in.Op, I32, in.Immediates, 2)
	case wasm.TableFill:
		l.apply(in.Op, Void, in.Immediates, 3)
	case wasm.Call, wasm.CallIndirect:
		l.liftCall(in)
	case wasm.I64Add128, wasm.I64Sub128, wasm.I64MulWideS, wasm.I64MulWideU:
		l.liftWide(in.Op)
	default:
		panic("no lifting for " + in.Op.String())
	}
}

// liftWide makes a value for each half of a 128-bit result.
func (l *lifter) liftWide(op Op) {
	wide, _ := wasm.WideOf(op)
	operands := l.top(len(wide.High.Info().Params))
	left, right := wasm.LowOperands(operands)
	low := l.emit(wide.Low, I64, Immediates{}, left, right)
	high := l.emit(wide.High, I64, Immediates{}, operands...)
	l.setStack(len(l.stack)-len(operands), []Value{low, high})
}

// callShape returns the number of operands and the results of any kind of call.
func (l *lifter) callShape(in *wasm.Instr) (operands int, results []ValType) {
	if in.Op == wasm.Call || in.Op == wasm.ReturnCall {
		callee := l.f.module.FuncType(uint32(in.Imm))
		return len(callee.Params), callee.Results
	}
	// An indirect call takes the index into the table after its arguments.
	callee := l.f.module.Types[in.Imm]
	return len(callee.Params) + 1, callee.Results
}

func (l *lifter) liftCall(in *wasm.Instr) {
	operands, results := l.callShape(in)
	if len(l.innermost().handlers) > 0 {
		l.attempt(in.Op, in.Immediates, operands)
		return
	}
	call := l.apply(in.Op, CallType(results), in.Immediates, operands)
	// A call with several results is void, so it has pushed nothing. A pick stands for each result.
	if len(results) > 1 {
		for i, typ := range results {
			pick := l.emit(wasm.Pick, typ, Immediates{Imm: uint64(i)}, call)
			l.stack = append(l.stack, pick)
		}
	}
}
