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
//
// It runs the code on types in place of values. After an instruction that does not fall through, the operand stack is
// cut back to the innermost construct, and popping below that point gives anyType, which matches everything.
type Validator struct {
	m *Module
	// declared has the functions that ref.func may name.
	declared map[uint32]bool
	// observe, if set, sees each instruction before it is checked.
	observe func(*Instr)

	// The rest describes the body being checked. The slices are reused for the next one.

	// attached has the types of the functions from FirstAttached on.
	attached []FuncType
	code     CodeReader
	// locals begins with the parameters.
	locals   []ValType
	operands []ValType
	// frames has the open constructs, the function's own first.
	frames []controlFrame
	// problem is the first thing found wrong with the current instruction. Checking carries on to the end of that
	// instruction, so that no helper has to return an error.
	problem string
}

// controlFrame is an open construct.
type controlFrame struct {
	FuncType
	// op began the construct, or its current arm, such as an else or a catch.
	op Op
	// height is the number of operands that belong to the constructs outside it.
	height int
	// unreachable says that control cannot reach the current point of the arm.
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
		top := anyType
		if len(v.operands) > v.innermost().height {
			top = v.operands[len(v.operands)-1]
		}
		visit(in, top)
	}
	defer func() { v.observe = nil }()
	return v.Body(signature, body)
}

// check is given the body's offset in its module, for the sake of messages.
func (v *Validator) check(signature FuncType, body []byte, offset int) error {
	v.code = CodeReader{r: reader{data: body, base: offset}}
	v.locals = append(v.locals[:0], signature.Params...)
	v.locals = append(v.locals, v.code.Locals()...)
	return v.checkCode(signature.Results)
}

func (v *Validator) checkCode(results []ValType) error {
	v.operands = v.operands[:0]
	v.problem = ""
	// A body is a block, which its final end closes.
	v.frames = append(v.frames[:0], controlFrame{FuncType: FuncType{Results: results}, op: Block})
	var in Instr
	for at := v.code.Offset(); v.code.Next(&in); at = v.code.Offset() {
		if len(v.frames) == 0 {
			return errors.New("there is code after the final end")
		}
		if v.observe != nil {
			v.observe(&in)
		}
		v.instr(&in)
		if v.problem != "" {
			return fmt.Errorf("%v at byte %#x: %s", in.Op, v.code.r.base+at, v.problem)
		}
	}
	if err := v.code.Err(); err != nil {
		return err
	}
	if len(v.frames) > 0 {
		return errors.New("the code stops before its final end")
	}
	return nil
}

func (v *Validator) innermost() *controlFrame { return &v.frames[len(v.frames)-1] }

func (v *Validator) fail(format string, args ...any) {
	if v.problem == "" {
		v.problem = fmt.Sprintf(format, args...)
	}
}

// exists reports whether an index is below a count, and fails if not.
func (v *Validator) exists(what string, index uint64, count int) bool {
	if index >= uint64(count) {
		v.fail("unknown %s %d", what, index)
		return false
	}
	return true
}

func (v *Validator) push(types ...ValType) { v.operands = append(v.operands, types...) }

// pop takes an operand, which must have a type unless that is anyType, and returns the type that it had.
func (v *Validator) pop(want ValType) ValType {
	if frame := v.innermost(); len(v.operands) == frame.height {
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

// popAll takes operands whose types are given in the order in which they were pushed.
func (v *Validator) popAll(types ...ValType) {
	for i := len(types) - 1; i >= 0; i-- {
		v.pop(types[i])
	}
}

func (v *Validator) instr(in *Instr) {
	info := in.Op.Info()
	// The commonest kinds come first.
	switch {
	case info.Fixed:
		v.checkImmediates(in, info)
		v.popAll(info.Params...)
		if info.Result != Void {
			v.operands = append(v.operands, info.Result)
		}
	case in.Op == LocalGet, in.Op == LocalSet, in.Op == LocalTee:
		if !v.exists("local", in.Imm, len(v.locals)) {
			return
		}
		// A set and a tee both pop, and a get and a tee both push.
		if in.Op != LocalGet {
			v.pop(v.locals[in.Imm])
		}
		if in.Op != LocalSet {
			v.operands = append(v.operands, v.locals[in.Imm])
		}
	case in.Op == Call, in.Op == CallIndirect, in.Op == ReturnCall, in.Op == ReturnCallIndirect:
		v.call(in)
	case info.Effects&Control != 0:
		v.control(in)
	default:
		v.polymorphic(in)
	}
}

// checkImmediates checks those of an operator whose type is fixed.
func (v *Validator) checkImmediates(in *Instr, info *OpInfo) {
	if info.Size != 0 {
		v.exists("memory", uint64(in.Aux), len(v.m.Memories))
		// The alignment is a logarithm.
		if info.Size>>in.Align == 0 {
			v.fail("the alignment is larger than the access")
		}
		if IsAtomic(in.Op) && info.Size>>in.Align != 1 {
			v.fail("the alignment of an atomic operator must be its size")
		}
	}
	if info.Lanes != 0 {
		v.exists("lane", uint64(in.Lane), int(info.Lanes))
	}
	if in.Op == I8x16Shuffle {
		// A shuffle chooses among the lanes of two vectors.
		v.exists("lane", uint64(slices.Max(in.Wide[:])), 2*len(in.Wide))
	}
	if info.Imm == ImmIndex || info.Imm == ImmIndexPair {
		v.checkIndices(in)
	}
}

func (v *Validator) checkIndices(in *Instr) {
	m := v.m
	// This is zero for an operator that has only one index.
	second := uint64(in.Aux)
	switch in.Op {
	case RefFunc:
		v.exists("function", in.Imm, len(m.Funcs))
		if !v.declared[uint32(in.Imm)] {
			v.fail("function %d is not declared in an element segment, global or export", in.Imm)
		}
	case MemorySize, MemoryGrow, MemoryFill, MemoryCopy:
		// A memory.copy has two indices, and both exist if the greater does.
		v.exists("memory", max(in.Imm, second), len(m.Memories))
	case MemoryInit, DataDrop:
		v.exists("data segment", in.Imm, len(m.Data))
		// The data follows the code, so an engine that checks as it reads needs the count beforehand.
		if !m.HasDataCount {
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

// polymorphic checks an operator whose type depends on its operands or its immediates.
func (v *Validator) polymorphic(in *Instr) {
	switch in.Op {
	case Drop:
		v.pop(anyType)
	case Select:
		v.pop(I32)
		// In unreachable code either operand may have anyType, and the result then has the other's type.
		result := v.pop(anyType)
		other := v.pop(result)
		if result == anyType {
			result = other
		}
		v.push(result)
		if result.IsRef() {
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
		got := v.pop(anyType)
		if got != anyType && !got.IsRef() {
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
	case I64Add128, I64Sub128, I64MulWideS, I64MulWideU:
		// Its type is fixed, but the table has no room for two results.
		wide, _ := WideOf(in.Op)
		v.popAll(wide.High.Info().Params...)
		v.push(I64, I64)
	}
}

func (v *Validator) global(in *Instr) {
	if !v.exists("global", in.Imm, len(v.m.Globals)) {
		return
	}
	global := v.m.Globals[in.Imm]
	if in.Op == GlobalGet {
		v.push(global.Type)
		return
	}
	v.pop(global.Type)
	if !global.Mutable {
		v.fail("global %d is immutable", in.Imm)
	}
}
