package isel

// Blocks and instructions are taken backwards, so a pure value is selected only if some user has asked for it in a register.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type valueState struct {
	reg   mach.VReg
	uses  int32
	block ssa.Block
	// epoch counts the effects before it, other than loads.
	epoch                int32
	isDemanded, isFolded bool
}

// Selector keeps its working storage from one function to the next.
type Selector struct {
	rules *Rules
	f     *ssa.Func
	out   mach.Func
	// speaksC picks the functions that take their arguments as C passes them.
	speaksC func(function uint32) bool

	values  []valueState
	aliases []mach.VReg // one more than the register that each stands for
	root    ssa.Value
	stack   []item
	// backwards has the instructions of each block in reverse, at the place that spans gives.
	backwards []mach.Inst
	spans     [][2]int32
	operands  []mach.Operand
	layout
}

// Select returns the code of a legal function, valid until the next call.
func (s *Selector) Select(rules *Rules, f *ssa.Func, index uint32, speaksC func(function uint32) bool) *mach.Func {
	s.rules, s.f, s.speaksC, s.backwards, s.aliases = rules, f, speaksC, s.backwards[:0], s.aliases[:0]
	s.out = mach.Func{Insts: s.out.Insts[:0], Operands: s.out.Operands[:0], Blocks: s.out.Blocks[:0], Loops: s.out.Loops[:0], Values: s.out.Values[:0]}
	for r := range mach.Reg(mach.NumRegs) {
		s.out.NewValue(mach.Value{Class: r.Class()})
	}
	s.graph.Compute(f)
	s.countUses()
	s.spans = dense.Zeroed(s.spans, f.NumBlocks())
	for _, b := range slices.Backward(s.graph.Order()) {
		s.spans[b][0] = int32(len(s.backwards))
		if s.selectBlock(b); b == ssa.Entry {
			s.enter(speaksC(index))
		}
		s.spans[b][1] = int32(len(s.backwards))
	}
	s.layOut()
	s.resolveAliases()
	return &s.out
}

func (s *Selector) countUses() {
	f, epoch := s.f, int32(0)
	s.values = dense.Zeroed(s.values, f.NumValues())
	for _, b := range s.graph.Order() {
		f.EachOperand(b, func(v *ssa.Value) { s.values[*v].uses++ })
		for _, v := range f.Code(b) {
			s.values[v].block, s.values[v].epoch = b, epoch
			if info := f.Op(v).Info(); info.Effects&wasm.Writes != 0 || info.Effects != 0 && info.Size == 0 {
				epoch++
			}
		}
	}
}

func classOf(typ wasm.ValType) mach.Class {
	return mach.Class(mach.Truth(typ == wasm.F32 || typ == wasm.F64))
}

func (s *Selector) regOf(v ssa.Value) mach.VReg {
	if state := &s.values[v]; state.reg == 0 {
		value := mach.Value{Class: classOf(s.f.Type(v))}
		if s.f.IsConst(v) {
			value.Bits, value.IsConstant, value.IsSingle = s.f.Imm(v), true, s.f.Type(v) == wasm.F32
		}
		state.reg = s.out.NewValue(value)
	}
	return s.values[v].reg
}

func (s *Selector) demand(v ssa.Value) mach.VReg {
	s.values[v].isDemanded = true
	return s.regOf(v)
}

// moved returns an operand that is copied to a place. A constant needs no register for that.
func (s *Selector) moved(v ssa.Value, to mach.Loc) mach.Operand {
	s.values[v].isDemanded = s.values[v].isDemanded || !s.f.IsConst(v)
	return mach.Operand{V: s.regOf(v), Fixed: to, Role: mach.Moved}
}

func (s *Selector) emit(in mach.Inst, operands ...mach.Operand) {
	in.First, s.out.Operands = int32(len(s.out.Operands)), append(s.out.Operands, operands...)
	in.End = int32(len(s.out.Operands))
	s.backwards = append(s.backwards, in)
}

func (s *Selector) selectBlock(b ssa.Block) {
	f, code := s.f, s.f.Code(b)
	for e, end := f.Edges(b); e < end; e++ {
		for _, arg := range f.EdgeArgs(e) {
			s.moved(arg, 0)
		}
	}
	for i, v := range slices.Backward(code) {
		state, op, start := &s.values[v], f.Op(v), len(s.backwards)
		if state.isFolded || !state.isDemanded && op.Info().Effects == 0 {
			continue
		}
		switch s.root = v; op {
		case wasm.Br, wasm.Pick: // the layout has the one, and the call the other
		case wasm.I32Const, wasm.I64Const, wasm.F32Const, wasm.F64Const:
			s.emit(mach.Inst{Op: mach.Constant}, mach.Operand{V: state.reg, Role: mach.Defined})
		case wasm.BrTable:
			s.emit(mach.Inst{Op: mach.Switch}, mach.Operand{V: s.out.NewValue(mach.Value{}), Role: mach.Defined}, mach.Operand{V: s.demand(f.Args(v)[0])})
		case wasm.Unreachable:
			s.emit(mach.Inst{Op: mach.Trap, Imm: [3]int64{int64(f.Imm(v))}})
		case wasm.Return:
			s.leave(f.Args(v))
		case wasm.Call, wasm.CallIndirect, wasm.ReturnCall, wasm.ReturnCallIndirect:
			s.call(v, code[i+1:])
		default:
			s.out.SetsBase = s.out.SetsBase || op == wasm.NativeSetBase
			s.selectByRule(v)
		}
		slices.Reverse(s.backwards[start:])
	}
}

func (s *Selector) resolveAliases() {
	for i := range s.out.Operands {
		for v := &s.out.Operands[i].V; int(*v) < len(s.aliases) && s.aliases[*v] != 0; {
			*v = s.aliases[*v] - 1
		}
	}
}

// alias has all uses of one register read another.
func (s *Selector) alias(v, other mach.VReg) {
	for int(v) >= len(s.aliases) {
		s.aliases = append(s.aliases, 0)
	}
	s.aliases[v] = other + 1
}
