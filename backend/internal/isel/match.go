package isel

// An operator is matched inside another's pattern if it is in the same block and has no other use. A helper may also
// repeat a pure one that has. A load must have no other use all the way up, and no effect between it and the root.

import (
	"fmt"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// item is what a term stands for: a value of the IR, a virtual register or a number. A constant is both a value and a number.
type item struct {
	number   int64
	value    ssa.Value
	reg      mach.VReg
	isReg    bool
	isNumber bool
	// isShared says that something above it in the pattern has other uses.
	isShared bool
}

type bindings struct {
	items [maxVariables]item
	loads [2]ssa.Value
	count int
}

func (s *Selector) itemOf(v ssa.Value, isShared bool) item {
	it := item{value: v, isShared: isShared}
	if it.isNumber = s.f.IsConst(v); it.isNumber {
		if it.number = int64(s.f.Imm(v)); s.f.Type(v) == wasm.I32 {
			it.number = int64(int32(it.number))
		}
	}
	return it
}

// matchOperands takes an immediate as the first operand.
func (s *Selector) matchOperands(pattern []term, v ssa.Value, isShared, mayRepeat bool, b *bindings) bool {
	args := s.f.Args(v)
	if len(pattern) > len(args) {
		if !s.match(&pattern[0], item{number: int64(s.f.Imm(v)), isNumber: true}, false, b) {
			return false
		}
		pattern = pattern[1:]
	}
	for i := range pattern {
		if t := &pattern[i]; t.kind == operator && s.f.Op(args[i]) != wasm.Op(t.index) {
			return false
		}
	}
	for i := range pattern {
		if !s.match(&pattern[i], s.itemOf(args[i], isShared), mayRepeat, b) {
			return false
		}
	}
	return true
}

func (s *Selector) match(t *term, it item, mayRepeat bool, b *bindings) bool {
	f, v := s.f, it.value
	switch {
	case t.typ != wasm.Void && f.Type(v) != t.typ, t.kind == constantVariable && !it.isNumber:
		return false
	case t.kind == number:
		return it.isNumber && it.number == t.index
	case t.isRepeat:
		return b.items[t.index].value == v && b.items[t.index].number == it.number
	case t.kind != operator:
		b.items[t.index] = it
		return true
	case f.Op(v) != wasm.Op(t.index):
		return false
	case v == s.root || len(t.args) == 0:
		return s.matchOperands(t.args, v, false, mayRepeat, b)
	}
	isShared := it.isShared || s.values[v].uses > 1 || s.values[v].isDemanded
	if s.values[v].block != s.values[s.root].block || isShared && !mayRepeat {
		return false
	}
	if f.Op(v).Info().Effects != 0 {
		if isShared || s.values[v].epoch != s.values[s.root].epoch {
			return false
		}
		b.loads[b.count], b.count = v, b.count+1
	}
	return s.matchOperands(t.args, v, isShared, mayRepeat, b)
}

// applies finishes a rule whose pattern has matched, and leaves its results on the stack.
func (s *Selector) applies(r *rule, b *bindings) bool {
	for i := range r.conditions {
		if s.evaluate(&r.conditions[i], b); s.pop().number == 0 {
			return false
		}
	}
	for _, load := range b.loads[:b.count] {
		s.values[load].isFolded = true
	}
	for i := range r.results {
		s.evaluate(&r.results[i], b)
	}
	return true
}

func (s *Selector) pop() item {
	top := s.stack[len(s.stack)-1]
	s.stack = s.stack[:len(s.stack)-1]
	return top
}

func (s *Selector) selectByRule(v ssa.Value) {
	var b bindings
	rules := s.rules.byOp[s.f.Op(v)]
	for i := range rules {
		r := &rules[i]
		if b.count = 0; (r.typ == wasm.Void || r.typ == s.f.Type(v)) && s.matchOperands(r.pattern, v, false, false, &b) && s.applies(r, &b) {
			if s.f.Type(v) != wasm.Void {
				s.alias(s.regOf(v), s.register(s.pop(), classOf(s.f.Type(v))))
			}
			return
		}
	}
	panic(fmt.Sprintf("no rule selects %v", s.f.Op(v)))
}

// evaluate pushes what a term stands for, which may be any number of items.
func (s *Selector) evaluate(t *term, b *bindings) {
	switch t.kind {
	case variable, constantVariable:
		s.stack = append(s.stack, b.items[t.index])
		return
	case number:
		s.stack = append(s.stack, item{number: t.index, isNumber: true})
		return
	case pinned:
		s.stack = append(s.stack, item{reg: mach.VReg(t.index), isReg: true})
		return
	case root:
		s.stack = append(s.stack, item{value: s.root})
		return
	}
	base := len(s.stack)
	for i := range t.args {
		s.evaluate(&t.args[i], b)
	}
	switch args := s.stack[base:]; t.kind {
	case negation:
		args[len(args)-1].number ^= 1
	case function:
		s.stack = append(s.stack[:base], item{number: t.apply(args[0].number, args[len(args)-1].number), isNumber: true})
	case helper:
		s.applyHelper(t.index, base)
	default:
		result, hasResult := s.emitInstruction(int(t.index), args)
		if s.stack = s.stack[:base]; hasResult {
			s.stack = append(s.stack, item{reg: result, isReg: true})
		}
	}
}

func (s *Selector) applyHelper(index int64, base int) {
	var args [2]item
	var b bindings
	copy(args[:], s.stack[base:])
	s.stack = s.stack[:base]
	for i := range s.rules.byHelper[index] {
		r, matches := &s.rules.byHelper[index][i], true
		b.count = 0
		for n := 0; n < len(r.pattern) && matches; n++ {
			t := &r.pattern[n]
			matches = (t.kind != operator || s.f.Op(args[n].value) == wasm.Op(t.index)) && s.match(t, args[n], true, &b)
		}
		if matches && s.applies(r, &b) {
			return
		}
	}
	panic("no rule for the helper " + helpers[index] + " applies")
}

// register returns a register that has an item.
func (s *Selector) register(it item, class mach.Class) mach.VReg {
	if it.isReg {
		return it.reg
	} else if it.isNumber && it.number == 0 && class == mach.Integer && s.rules.target.HasZero {
		return 0
	} else if it.value != ssa.NoValue {
		return s.demand(it.value)
	}
	constant := s.out.NewValue(mach.Value{Bits: uint64(it.number), Class: class, IsConstant: true})
	s.emit(mach.Inst{Op: mach.Constant}, mach.Operand{V: constant, Role: mach.Defined})
	return constant
}

var roles = [128]mach.Role{'d': mach.Defined, 't': mach.Tied, 'l': mach.Late, 'a': mach.Anywhere, 'k': mach.Anywhere | mach.Late}

func (s *Selector) emitInstruction(index int, args []item) (result mach.VReg, hasResult bool) {
	const lowerCase = 'a' - 'A'
	spec := &s.rules.target.Instructions[index]
	var storage [8]mach.Operand
	in, operands, numbers := mach.Inst{Op: mach.FirstTargetOp + mach.Op(index), Clobbers: spec.Clobbers}, storage[:0], 0
	for _, letter := range []byte(spec.Shape) {
		o, class := mach.Operand{Role: roles[letter|lowerCase]}, mach.Class(mach.Truth(letter&lowerCase == 0))
		switch letter | lowerCase {
		case 'i', 'c', 'o', 'b', 's':
			in.Imm[numbers], numbers, args = args[0].number, numbers+1, args[1:]
			continue
		case 'd':
			result, hasResult = s.out.NewValue(mach.Value{Class: class}), true
			o.V = result
		default:
			o.V, args = s.register(args[0], class), args[1:]
		}
		if spec.Fixed != nil {
			o.Role, o.Fixed, in.Clobbers = o.Role|mach.Moved, spec.Fixed[len(operands)].Loc(), in.Clobbers|1<<spec.Fixed[len(operands)]
		}
		operands = append(operands, o)
	}
	if len(args) > 0 {
		panic("a rule gives too much to " + spec.Name)
	}
	s.emit(in, operands...)
	return result, hasResult
}
