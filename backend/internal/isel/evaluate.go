package isel

// Results are evaluated on a stack, since a term may stand for any number of items: (address #o m) gives the three
// parts of an address, and a comparison that only sets the flags gives none. An instruction takes all that its
// arguments have pushed, in the order of its shape.

import (
	"fmt"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/ssa"
)

// maxOperands is the most that an instruction has: a system call's result, its number and six arguments.
const maxOperands = 8

// evaluate pushes what a term stands for, and emits its instructions.
func (s *Selector) evaluate(t *term, a *attempt) {
	switch t.kind {
	case variable:
		it := a.bindings[t.index]
		it.isShared = it.isShared || t.isRepeat
		s.stack = append(s.stack, it)
	case number:
		s.stack = append(s.stack, numberItem(t.index))
	case pinned:
		s.stack = append(s.stack, regItem(mach.VReg(t.index)))
	case root:
		s.stack = append(s.stack, item{value: s.root})
	default:
		s.evaluateApplication(t, a)
	}
}

func (s *Selector) evaluateApplication(t *term, a *attempt) {
	// The arguments push their items above base, and the application then replaces those by its own.
	base := len(s.stack)
	for i := range t.args {
		s.evaluate(&t.args[i], a)
	}
	args := s.stack[base:]

	switch t.kind {
	case negation:
		// On every target, conditions are numbered so that the lowest bit negates them.
		args[len(args)-1].number ^= 1
	case function:
		result := t.apply(args[0].number, args[len(args)-1].number)
		s.stack = append(s.stack[:base], numberItem(result))
	case ofVector:
		result := s.applyToVector(t.ofVector, args)
		s.stack = append(s.stack[:base], result)
	case ofValue:
		holds := t.ofValue(s.f, args[0].value)
		s.stack = append(s.stack[:base], numberItem(mach.Truth(holds)))
	case binding:
		a.bindings[t.index] = args[0]
		s.stack = s.stack[:base]
	case helper:
		s.applyHelper(t.index, base, a.helperDepth+1)
	default:
		index := int(t.index)
		if s.rules.target.Instructions[index].FoldsLoad {
			index = s.foldLoad(index, base)
		}
		result, hasResult := s.emitInstruction(index, s.stack[base:])
		s.stack = s.stack[:base]
		if hasResult {
			s.stack = append(s.stack, regItem(result))
		}
	}
}

// emitInstruction deals out items to the parts of an instruction's shape.
func (s *Selector) emitInstruction(index int, args []item) (result mach.VReg, hasResult bool) {
	spec := &s.rules.target.Instructions[index]
	in := mach.Inst{Op: mach.FirstTargetOp + mach.Op(index), Clobbers: spec.Clobbers}
	operands := make([]mach.Operand, 0, maxOperands)
	numbers := 0

	for _, letter := range []byte(spec.Shape) {
		role, class, isOperand := mach.ShapeLetter(letter)
		// The result is the only part of a shape that takes no item.
		if role != mach.Defined && len(args) == 0 {
			panic(fmt.Sprintf("a rule gives too little to %s", spec.Name))
		}
		if !isOperand {
			in.Imm[numbers] = args[0].number
			numbers++
			args = args[1:]
			continue
		}

		o := mach.Operand{Role: role}
		switch {
		case role == mach.Defined:
			o.V = s.out.NewValue(mach.Value{Class: class})
			result = o.V
			hasResult = true
		case args[0].isVector:
			o = s.constantOperand(args[0].number, role)
			args = args[1:]
		default:
			o.V = s.toRegister(args[0], class)
			args = args[1:]
		}
		// A float and a vector have the same registers, so such a slip would show only once one of them is spilled.
		if s.out.Values[o.V].Class != class {
			panic(fmt.Sprintf("a rule gives a value of the wrong class to %s", spec.Name))
		}
		if spec.Fixed != nil {
			// The instruction works in given registers. The allocator moves each value to or from its own, and keeps
			// others out of them.
			fixed := spec.Fixed[len(operands)]
			o.Role |= mach.Moved
			o.Fixed = fixed.Loc()
			in.Clobbers |= fixed.Set()
		}
		operands = append(operands, o)
	}
	if len(args) > 0 {
		panic(fmt.Sprintf("a rule gives too much to %s", spec.Name))
	}
	s.emit(in, operands...)
	return result, hasResult
}

// toRegister returns a virtual register that has an item.
func (s *Selector) toRegister(it item, class mach.Class) mach.VReg {
	const zeroRegister mach.VReg = 0
	isIntegerZero := it.isNumber && it.number == 0 && class == mach.Integer
	switch {
	case it.isReg:
		return it.reg
	case it.isVector:
		return s.constantOperand(it.number, 0).V
	case isIntegerZero && s.rules.target.HasZero:
		return zeroRegister
	case it.value != ssa.NoValue:
		return s.demand(it.value)
	}
	// It is a number that the rule itself supplies.
	constant := s.out.NewValue(mach.Value{Bits: uint64(it.number), Class: class, IsConstant: true})
	s.emit(mach.Inst{Op: mach.Constant}, mach.Operand{V: constant, Role: mach.Defined})
	return constant
}
