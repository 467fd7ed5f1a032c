package isel

// Calls use C's registers. What does not fit goes through the instance, so that a tail call never needs
// more of the stack than its caller had. Only the functions that C calls, or that are C's, use the stack for that.
//
// Every argument and result is an operand with a fixed location, and the register allocator makes the moves.

import (
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// convention gives each of a list of values its location in turn.
type convention struct {
	// regs has the registers that are left, by bank.
	regs [mach.NumBanks][]mach.Reg
	// overflow is where the rest go, and words counts those.
	overflow mach.Area
	words    int
}

func (s *Selector) forArguments() convention {
	return convention{regs: s.rules.target.Arguments, overflow: mach.Overflow}
}

func (s *Selector) forResults() convention {
	return convention{regs: s.rules.target.Results, overflow: mach.Overflow}
}

func (c *convention) next(typ wasm.ValType) mach.Loc {
	class := classOf(typ)
	if regs := c.regs[class.Bank()]; len(regs) > 0 {
		c.regs[class.Bank()] = regs[1:]
		return regs[0].Loc()
	}
	// No vector is passed to or from C. The instance's area grows downwards, so there a vector starts in its last word.
	c.words += class.Slots()
	return c.overflow.At(c.words - 1)
}

// receive adds an operand for a value that appears in a location, unless nothing reads the value.
func (s *Selector) receive(v ssa.Value, from mach.Loc) {
	if s.values[v].isDemanded {
		s.operands = append(s.operands, mach.Operand{V: s.regOf(v), Fixed: from, Role: mach.Defined | mach.Moved})
	}
}

// pass adds an operand for each value.
func (s *Selector) pass(values []ssa.Value, c *convention) {
	for _, v := range values {
		s.operands = append(s.operands, s.movedOperand(v, c.next(s.f.Type(v))))
	}
}

func (s *Selector) selectEntry(isCalledByC bool) {
	c := s.forArguments()
	if isCalledByC {
		// C passes on the stack what finds no register.
		c.overflow = mach.Incoming
	}
	s.operands = s.operands[:0]
	for _, param := range s.f.Params(ssa.Entry) {
		s.receive(param, c.next(s.f.Type(param)))
	}
	s.emit(mach.Inst{Op: mach.Enter}, s.operands...)
}

func (s *Selector) selectReturn(results []ssa.Value) {
	c := s.forResults()
	s.operands = s.operands[:0]
	s.pass(results, &c)
	s.emit(mach.Inst{Op: mach.Return}, s.operands...)
}

// selectCall also defines the picks that follow a call with several results.
func (s *Selector) selectCall(v ssa.Value, following []ssa.Value) {
	f := s.f
	target := s.rules.target
	op := f.Op(v)
	s.operands = s.operands[:0]

	// Nothing runs after a tail call, so only an ordinary one has results, and registers that it clobbers.
	in := mach.Inst{Op: mach.TailCall}
	if op == wasm.Call || op == wasm.CallIndirect {
		in.Op = mach.Call
		in.Clobbers = target.Allocatable &^ target.CalleeSaved
		s.out.Calls = true
		s.receiveResults(v, following)
	}

	args := f.Args(v)
	c := s.forArguments()
	switch {
	case op == wasm.CallIndirect || op == wasm.ReturnCallIndirect:
		// Legalization has put the callee's address in place of the index into the table.
		in.Imm[0] = mach.ByPointer
		last := len(args) - 1
		s.pass(args[:last], &c)
		s.operands = append(s.operands, s.movedOperand(args[last], target.Callee.Loc()))
	case s.usesCABI(uint32(f.Imm(v))):
		in.Imm[0] = int64(f.Imm(v))
		// The arguments that find no register go at the bottom of this frame, which must have room for the longest such
		// list.
		c.overflow = mach.Outgoing
		s.pass(args, &c)
		s.out.Outgoing = max(s.out.Outgoing, c.words)
	default:
		in.Imm[0] = int64(f.Imm(v))
		s.pass(args, &c)
	}
	s.emit(in, s.operands...)
}

func (s *Selector) receiveResults(call ssa.Value, following []ssa.Value) {
	c := s.forResults()
	types := s.f.Callee(call).Results
	if len(types) == 1 {
		s.receive(call, c.next(types[0]))
		return
	}
	// Every result has its location, even one that no pick takes.
	var locs []mach.Loc
	for _, typ := range types {
		locs = append(locs, c.next(typ))
	}
	for _, pick := range following {
		if s.f.Op(pick) != wasm.Pick {
			break
		}
		s.receive(pick, locs[s.f.Imm(pick)])
	}
}
