package isel

// Calls use C's registers. What does not fit goes through the instance, so that a tail call never needs
// more of the stack than its caller had. Only the functions that C calls, or that are C's, use the stack for that.

import (
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// placer gives each of a list of values its place in turn.
type placer struct {
	regs     [2][]mach.Reg
	overflow mach.Area
	words    int
}

func (p *placer) next(typ wasm.ValType) mach.Loc {
	if regs := &p.regs[classOf(typ)]; len(*regs) > 0 {
		r := (*regs)[0]
		*regs = (*regs)[1:]
		return r.Loc()
	}
	p.words++
	return p.overflow.At(p.words - 1)
}

func (s *Selector) enter(speaksC bool) {
	p := placer{regs: s.rules.target.Arguments, overflow: mach.Overflow}
	if s.operands = s.operands[:0]; speaksC {
		p.overflow = mach.Incoming
	}
	for _, param := range s.f.Params(ssa.Entry) {
		s.define(param, p.next(s.f.Type(param)))
	}
	s.emit(mach.Inst{Op: mach.Enter}, s.operands...)
}

func (s *Selector) define(v ssa.Value, from mach.Loc) {
	if s.values[v].isDemanded {
		s.operands = append(s.operands, mach.Operand{V: s.regOf(v), Fixed: from, Role: mach.Defined | mach.Moved})
	}
}

func (s *Selector) pass(values []ssa.Value, p *placer) {
	for _, v := range values {
		s.operands = append(s.operands, s.moved(v, p.next(s.f.Type(v))))
	}
}

func (s *Selector) leave(results []ssa.Value) {
	s.operands = s.operands[:0]
	s.pass(results, &placer{regs: s.rules.target.Results, overflow: mach.Overflow})
	s.emit(mach.Inst{Op: mach.Return}, s.operands...)
}

func (s *Selector) call(v ssa.Value, following []ssa.Value) {
	f, target := s.f, s.rules.target
	in := mach.Inst{Op: mach.TailCall, Imm: [3]int64{mach.ByPointer}}
	op, args, p := f.Op(v), f.Args(v), placer{regs: target.Arguments, overflow: mach.Overflow}
	if s.operands = s.operands[:0]; op == wasm.Call || op == wasm.CallIndirect {
		in.Op, in.Clobbers, s.out.Calls = mach.Call, target.Allocatable&^target.CalleeSaved, true
		s.defineResults(v, following)
	}
	if op == wasm.Call || op == wasm.ReturnCall {
		if in.Imm[0] = int64(f.Imm(v)); s.speaksC(uint32(f.Imm(v))) {
			p.overflow = mach.Outgoing
		}
		s.pass(args, &p)
	} else {
		s.pass(args[:len(args)-1], &p)
		s.operands = append(s.operands, s.moved(args[len(args)-1], target.Callee.Loc()))
	}
	if p.overflow == mach.Outgoing {
		s.out.Outgoing = max(s.out.Outgoing, p.words)
	}
	s.emit(in, s.operands...)
}

func (s *Selector) defineResults(call ssa.Value, following []ssa.Value) {
	p, types := placer{regs: s.rules.target.Results, overflow: mach.Overflow}, s.f.Callee(call).Results
	if len(types) == 1 {
		s.define(call, p.next(types[0]))
		return
	}
	var places []mach.Loc
	for _, typ := range types {
		places = append(places, p.next(typ))
	}
	for ; s.f.Op(following[0]) == wasm.Pick; following = following[1:] {
		s.define(following[0], places[s.f.Imm(following[0])])
	}
}
