// Package isel selects machine instructions by a target's rules, and lays out the blocks.
// docs/selection.md describes the rules.
//
// Selection covers each expression tree greedily, from its root, with the first rule that matches:
//
//	v2 = i32.load offset=8 v0            cmp.mi.32  [base+v0+8], 5
//	v3 = i32.const 5               →     j          e, b1, b2
//	v4 = i32.eq v2, v3
//	br_if v4 -> b1, b2
//
// Blocks and instructions are taken backwards, so that all users of a value are seen before it. A value without
// effects is then selected only if some user has demanded it in a register. Above, none of v2, v3 and v4 was.
//
//	rules.go     reads a target's rules
//	match.go     matches a rule's pattern, and says what may be folded into another instruction
//	evaluate.go  turns a rule's results into instructions
//	vectors.go   the functions that rules for vectors apply, with shuffles.go, and the folding of their loads
//	constants.go  where vector constants are loaded
//	calls.go     the calling convention
//	order.go     the order of the blocks
//	layout.go    puts the blocks together, splits edges, and estimates how often each block runs
package isel

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// valueState is what selection knows of a value of the IR.
type valueState struct {
	// reg is its virtual register, or 0 until it needs one.
	reg   mach.VReg
	uses  int32
	block ssa.Block
	// epoch counts the effects before it, other than loads. A load may move down to any instruction of its epoch.
	epoch int32
	// isDemanded says that some instruction reads its register.
	isDemanded bool
	// lowUses counts those of its uses that read only the low half of its register.
	lowUses int32
	// isFolded marks a load that has become part of another instruction.
	isFolded bool
}

// span is a part of a slice.
type span struct{ first, end int32 }

// Selector keeps its working storage from one function to the next. Its zero value is ready for use.
type Selector struct {
	rules *Rules
	f     *ssa.Func
	out   mach.Func
	// usesCABI picks the functions that take their arguments as C passes them.
	usesCABI func(function uint32) bool

	values []valueState
	// aliases has, by virtual register, one more than the register that it stands for, or 0.
	aliases []mach.VReg
	// reversed has the instructions of each block, last first, in the span that blockSpans gives.
	reversed   []mach.Inst
	blockSpans []span

	// root is the value being selected for, and stack has the items of the terms being evaluated.
	root  ssa.Value
	stack []item
	// operands collects those of a call, an entry or a return.
	operands []mach.Operand

	hasVectors bool
	vectorConstants
	blockOrder
	layout
}

// Select returns the code of a legal function, valid until the next call. The index is the function's own.
func (s *Selector) Select(rules *Rules, f *ssa.Func, index uint32, usesCABI func(function uint32) bool) *mach.Func {
	s.rules = rules
	s.f = f
	s.usesCABI = usesCABI
	s.reset()
	s.graph.Compute(f)
	s.findLoopDepths(f)
	s.surveyValues()
	if s.hasVectors {
		s.prepareVectors()
	}

	// In postorder, a block comes after all those that it dominates, and so after all uses of its values.
	for _, b := range slices.Backward(s.graph.Order()) {
		first := len(s.reversed)
		s.selectBlock(b)
		if b == ssa.Entry {
			s.selectEntry(usesCABI(index))
		}
		s.blockSpans[b] = span{first: int32(first), end: int32(len(s.reversed))}
	}

	s.layOut()
	s.resolveAliases()
	return &s.out
}

func (s *Selector) reset() {
	s.values = dense.Zeroed(s.values, s.f.NumValues())
	s.aliases = s.aliases[:0]
	s.hasVectors = false
	s.reversed = s.reversed[:0]
	s.blockSpans = dense.Zeroed(s.blockSpans, s.f.NumBlocks())
	s.out = mach.Func{
		Insts:    s.out.Insts[:0],
		Operands: s.out.Operands[:0],
		Blocks:   s.out.Blocks[:0],
		Loops:    s.out.Loops[:0],
		Values:   s.out.Values[:0],
		Vectors:  s.out.Vectors[:0],
	}
	// The first virtual registers are the pinned ones.
	for r := range mach.Reg(mach.NumRegs) {
		s.out.NewValue(mach.Value{Class: r.Class()})
	}
}

// surveyValues finds what matching needs to know of each value: its uses, its block and its epoch.
func (s *Selector) surveyValues() {
	f := s.f
	epoch := int32(0)
	for _, b := range s.graph.Order() {
		f.EachOperand(b, func(v *ssa.Value) { s.values[*v].uses++ })
		for _, param := range f.Params(b) {
			s.hasVectors = s.hasVectors || f.Type(param) == wasm.V128
		}
		for _, v := range f.Code(b) {
			s.hasVectors = s.hasVectors || f.Type(v) == wasm.V128
			for i, arg := range f.Args(v) {
				if f.Op(arg) == wasm.I32WrapI64 && readsLowHalf(f, v, i) {
					s.values[arg].lowUses++
				}
			}
			s.values[v].block = b
			s.values[v].epoch = epoch
			if endsEpoch(f.Op(v)) {
				epoch++
			}
		}
	}
}

// endsEpoch picks what no load may move past: a write, which may change what it reads,
// and any other effect, such as a trap, which must not overtake its own.
// Loads may pass one another, since all that fail raise the same trap.
func endsEpoch(op wasm.Op) bool {
	info := op.Info()
	isLoad := op.IsAccess() && info.Effects&wasm.Writes == 0
	return info.Effects != 0 && !isLoad
}

func (s *Selector) selectBlock(b ssa.Block) {
	f := s.f
	// The jumps are made by the layout, which comes too late to demand their arguments.
	first, end := f.Edges(b)
	for e := first; e < end; e++ {
		for _, arg := range f.EdgeArgs(e) {
			s.movedOperand(arg, mach.Nowhere)
		}
	}

	code := f.Code(b)
	for i, v := range slices.Backward(code) {
		state := &s.values[v]
		// An instruction with an effect stays even if nothing reads it, as a load must for its trap.
		isUnneeded := !state.isDemanded && f.Op(v).Info().Effects == 0
		if state.isFolded || isUnneeded {
			continue
		}
		// One value's instructions are emitted forwards.
		start := len(s.reversed)
		s.selectValue(v, code[i+1:])
		slices.Reverse(s.reversed[start:])

		// The constants for the loops that follow go just before the terminator.
		if s.hasVectors && i == len(code)-1 {
			for _, constant := range s.hoisted[b] {
				s.defineVectorConstant(constant)
			}
		}
	}
}

// selectValue handles the operators that are the same on every target, and leaves the others to the rules.
func (s *Selector) selectValue(v ssa.Value, following []ssa.Value) {
	f := s.f
	switch f.Op(v) {
	case wasm.Br:
		// The layout makes the jump.
	case wasm.Pick:
		// The call defines its results.
	case wasm.I32Const, wasm.I64Const, wasm.F32Const, wasm.F64Const:
		s.emit(mach.Inst{Op: mach.Constant}, mach.Operand{V: s.regOf(v), Role: mach.Defined})
	case wasm.BrTable:
		// The jump through the table needs a register to work in. Asking for it as a result gets one allocated.
		temporary := mach.Operand{V: s.out.NewValue(mach.Value{Class: mach.Integer}), Role: mach.Defined}
		index := mach.Operand{V: s.demand(f.Args(v)[0])}
		s.emit(mach.Inst{Op: mach.Switch}, temporary, index)
	case wasm.Unreachable:
		s.emit(mach.Inst{Op: mach.Trap, Imm: [mach.MaxImmediates]int64{int64(f.Imm(v))}})
	case wasm.Return:
		s.selectReturn(f.Args(v))
	case wasm.Call, wasm.CallIndirect, wasm.ReturnCall, wasm.ReturnCallIndirect:
		s.selectCall(v, following)
	case wasm.I32WrapI64:
		if s.values[v].lowUses < s.values[v].uses || f.IsConst(f.Args(v)[0]) {
			s.selectByRule(v)
			return
		}
		s.alias(s.regOf(v), s.demand(f.Args(v)[0]))
	case wasm.NativeSetBase:
		s.out.SetsBase = true
		s.selectByRule(v)
	case wasm.NativeSetStack:
		s.out.SetsStack = true
		s.selectByRule(v)
	default:
		s.selectByRule(v)
	}
}

func (s *Selector) emit(in mach.Inst, operands ...mach.Operand) {
	in.First = int32(len(s.out.Operands))
	s.out.Operands = append(s.out.Operands, operands...)
	in.End = int32(len(s.out.Operands))
	s.reversed = append(s.reversed, in)
}

func classOf(typ wasm.ValType) mach.Class {
	switch typ {
	case wasm.F32, wasm.F64:
		return mach.Float
	case wasm.V128:
		return mach.Vector
	}
	return mach.Integer
}

// regOf returns a value's virtual register, without demanding that anything define it.
func (s *Selector) regOf(v ssa.Value) mach.VReg {
	state := &s.values[v]
	if state.reg != 0 {
		return state.reg
	}
	value := mach.Value{Class: classOf(s.f.Type(v))}
	if s.f.IsConst(v) {
		value.IsConstant = true
		value.Bits = s.f.Imm(v)
		value.IsSingle = s.f.Type(v) == wasm.F32
	}
	state.reg = s.out.NewValue(value)
	return state.reg
}

// demand returns a value's virtual register, and has the value selected when its turn comes.
func (s *Selector) demand(v ssa.Value) mach.VReg {
	s.values[v].isDemanded = true
	return s.regOf(v)
}

// movedOperand returns an operand that is copied to a location.
// A constant is not demanded for that, since it can be made right there.
func (s *Selector) movedOperand(v ssa.Value, to mach.Loc) mach.Operand {
	if s.f.Op(v) == wasm.V128Const {
		constant := s.newVectorConstant(s.vectorItem(s.f.Wide(v)).number)
		return mach.Operand{V: constant, Fixed: to, Role: mach.Moved}
	}
	if !s.f.IsConst(v) {
		s.values[v].isDemanded = true
	}
	return mach.Operand{V: s.regOf(v), Fixed: to, Role: mach.Moved}
}

// alias has all uses of one register read another. A value's users are selected
// before it, and so name its register before a rule says where its result is.
func (s *Selector) alias(v, other mach.VReg) {
	for int(v) >= len(s.aliases) {
		s.aliases = append(s.aliases, 0)
	}
	s.aliases[v] = other + 1
}

// resolveAliases follows chains, which arise where a rule's result is just one of its operands.
func (s *Selector) resolveAliases() {
	for i := range s.out.Operands {
		o := &s.out.Operands[i]
		for int(o.V) < len(s.aliases) && s.aliases[o.V] != 0 {
			o.V = s.aliases[o.V] - 1
		}
	}
}
