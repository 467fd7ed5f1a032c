package wasm

import (
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/dense"
)

// anyType is the type of an operand that unreachable code takes from an empty stack.
const anyType = Void

// Validator checks function bodies with the algorithm in the appendix of the specification.
// It is not safe for concurrent use.
type Validator struct {
	m        *Module
	declared map[uint32]bool // the functions that ref.func may name

	// observe, if set, sees each instruction before it is checked.
	observe func(*Instr)

	attached []FuncType
	code     CodeReader
	locals   []ValType
	operands []ValType
	frames   []controlFrame
	problem  string
}

type controlFrame struct {
	FuncType
	op          Op
	height      int
	unreachable bool
}

// NewValidator returns a validator for bodies in the index spaces of m.
func NewValidator(m *Module) *Validator {
	v := &Validator{m: m, declared: map[uint32]bool{}}
	m.EachFuncRef(func(index uint32) uint32 {
		v.declared[index] = true
		return index
	})
	return v
}

// Body checks a function body. It may call functions of the attached types, from [FirstAttached] on.
func (v *Validator) Body(signature FuncType, body []byte, attached ...FuncType) error {
	v.attached = attached
	return v.check(signature, body, 0)
}

// Walk is Body, and shows visit each instruction with the type of the top operand before it.
// That is Void if there is none, or in unreachable code if any type would do.
func (v *Validator) Walk(signature FuncType, body []byte, visit func(in *Instr, top ValType)) error {
	v.observe = func(in *Instr) {
		if len(v.operands) > v.frames[len(v.frames)-1].height {
			visit(in, v.operands[len(v.operands)-1])
		} else {
			visit(in, anyType)
		}
	}
	defer func() { v.observe = nil }()
	return v.Body(signature, body)
}

func (v *Validator) check(signature FuncType, body []byte, offset int) error {
	v.code = CodeReader{reader{data: body, base: offset}}
	v.locals = append(append(v.locals[:0], signature.Params...), v.code.Locals()...)
	return v.checkCode(signature.Results)
}

func (v *Validator) checkCode(results []ValType) error {
	v.operands, v.problem = v.operands[:0], ""
	v.frames = append(v.frames[:0], controlFrame{FuncType: FuncType{Results: results}, op: Block})
	var in Instr
	for at := v.code.Offset(); v.code.Next(&in); at = v.code.Offset() {
		if len(v.frames) == 0 {
			return errors.New("there is code after the final end")
		}
		if v.observe != nil {
			v.observe(&in)
		}
		if v.instr(&in); v.problem != "" {
			return fmt.Errorf("%v at byte %#x: %s", in.Op, v.code.r.base+at, v.problem)
		}
	}
	if v.code.Err() == nil && len(v.frames) > 0 {
		return errors.New("the code stops before its final end")
	}
	return v.code.Err()
}

func (v *Validator) fail(format string, args ...any) {
	if v.problem == "" {
		v.problem = fmt.Sprintf(format, args...)
	}
}

// exists reports whether an index is below a count, and fails if not.
func (v *Validator) exists(what string, index uint64, count int) bool {
	if index >= uint64(count) {
		v.fail("unknown %s %d", what, index)
	}
	return index < uint64(count)
}

func (v *Validator) push(types ...ValType) { v.operands = append(v.operands, types...) }

func (v *Validator) pop(want ValType) ValType {
	if frame := &v.frames[len(v.frames)-1]; len(v.operands) == frame.height {
		if !frame.unreachable {
			v.fail("an operand is missing")
		}
		return anyType
	}
	got := dense.Pop(&v.operands)
	if got != want && got != anyType && want != anyType {
		v.fail("expected %v, found %v", want, got)
	}
	return got
}

func (v *Validator) popAll(types ...ValType) {
	for i := len(types) - 1; i >= 0; i-- {
		v.pop(types[i])
	}
}

func (v *Validator) instr(in *Instr) {
	info := in.Op.Info()
	switch {
	case info.Fixed:
		v.checkImmediates(in, info)
		if v.popAll(info.Params...); info.Result != Void {
			v.operands = append(v.operands, info.Result)
		}
	case in.Op == LocalGet || in.Op == LocalSet || in.Op == LocalTee:
		if !v.exists("local", in.Imm, len(v.locals)) {
			return
		}
		if in.Op != LocalGet {
			v.pop(v.locals[in.Imm])
		}
		if in.Op != LocalSet {
			v.operands = append(v.operands, v.locals[in.Imm])
		}
	case in.Op == Call || in.Op == CallIndirect || in.Op == ReturnCall || in.Op == ReturnCallIndirect:
		v.call(in)
	case info.Effects&Control != 0:
		v.control(in)
	default:
		v.polymorphic(in)
	}
}

func (v *Validator) checkImmediates(in *Instr, info *OpInfo) {
	if info.Size != 0 && v.exists("memory", uint64(in.Aux), len(v.m.Memories)) && info.Size>>in.Align == 0 {
		v.fail("the alignment is larger than the access")
	}
	if info.Lanes != 0 {
		v.exists("lane", uint64(in.Lane), int(info.Lanes))
	}
	if in.Op == I8x16Shuffle {
		v.exists("lane", uint64(slices.Max(in.Wide[:])), 2*len(in.Wide))
	}
	if info.Imm == ImmIndex || info.Imm == ImmIndexPair {
		v.checkIndices(in)
	}
}

func (v *Validator) checkIndices(in *Instr) {
	m, second := v.m, uint64(in.Aux)
	switch in.Op {
	case RefFunc:
		if v.exists("function", in.Imm, len(m.Funcs)) && !v.declared[uint32(in.Imm)] {
			v.fail("function %d is not declared in an element segment, global or export", in.Imm)
		}
	case MemorySize, MemoryGrow, MemoryFill, MemoryCopy:
		v.exists("memory", max(in.Imm, second), len(m.Memories))
	case MemoryInit, DataDrop:
		if v.exists("data segment", in.Imm, len(m.Data)) && !m.HasDataCount {
			v.fail("the module has no data count section")
		}
		if in.Op == MemoryInit {
			v.exists("memory", second, len(m.Memories))
		}
	case ElemDrop, TableInit:
		if v.exists("element segment", in.Imm, len(m.Elems)) && in.Op == TableInit {
			v.tableHolds(second, m.Elems[in.Imm].Type)
		}
	case TableSize:
		v.tableType(in.Imm)
	case TableCopy:
		v.tableHolds(in.Imm, v.tableType(second))
	}
}

func (v *Validator) tableType(table uint64) ValType {
	if !v.exists("table", table, len(v.m.Tables)) {
		return anyType
	}
	return v.m.Tables[table].Type
}

func (v *Validator) tableHolds(table uint64, want ValType) {
	if v.tableType(table) != want {
		v.fail("table %d does not hold %v", table, want)
	}
}

func (v *Validator) polymorphic(in *Instr) {
	switch in.Op {
	case Drop:
		v.pop(anyType)
	case Select:
		v.pop(I32)
		first := v.pop(anyType)
		result := max(first, v.pop(first))
		if v.push(result); result.IsRef() {
			v.fail("a select of references must name its type")
		}
	case SelectTyped:
		v.popAll(ValType(in.Imm), ValType(in.Imm), I32)
		v.push(ValType(in.Imm))
	case GlobalGet, GlobalSet:
		v.global(in)
	case RefNull:
		v.push(ValType(in.Imm))
	case RefIsNull:
		if got := v.pop(anyType); got != anyType && !got.IsRef() {
			v.fail("expected a reference, found %v", got)
		}
		v.push(I32)
	case TableGet:
		v.pop(I32)
		v.push(v.tableType(in.Imm))
	case TableSet:
		v.popAll(I32, v.tableType(in.Imm))
	case TableGrow:
		v.popAll(v.tableType(in.Imm), I32)
		v.push(I32)
	case TableFill:
		v.popAll(I32, v.tableType(in.Imm), I32)
	}
}

func (v *Validator) global(in *Instr) {
	if !v.exists("global", in.Imm, len(v.m.Globals)) {
		return
	}
	global := v.m.Globals[in.Imm]
	if in.Op == GlobalGet {
		v.push(global.Type)
	} else if v.pop(global.Type); !global.Mutable {
		v.fail("global %d is immutable", in.Imm)
	}
}
