package wasm

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
)

func (v *Validator) call(in *Instr) {
	var callee FuncType
	if in.Op == Call && in.Imm-FirstAttached < uint64(len(v.attached)) {
		callee = v.attached[in.Imm-FirstAttached]
	} else if in.Op == Call || in.Op == ReturnCall {
		if v.exists("function", in.Imm, len(v.m.Funcs)) {
			callee = v.m.FuncType(uint32(in.Imm))
		}
	} else if v.exists("type", in.Imm, len(v.m.Types)) {
		callee = v.m.Types[in.Imm]
		v.tableHolds(uint64(in.Aux), FuncRef)
		v.pop(I32)
	}
	v.popAll(callee.Params...)
	if in.Op == Call || in.Op == CallIndirect {
		v.push(callee.Results...)
		return
	}
	if !slices.Equal(callee.Results, v.frames[0].Results) {
		v.fail("the callee returns %v, not %v", callee.Results, v.frames[0].Results)
	}
	v.endReachableCode()
}

func (v *Validator) control(in *Instr) {
	switch in.Op {
	case Block, Loop, If, Try:
		v.open(in)
	case Else:
		closed := v.close()
		if v.enter(Else, closed.FuncType); closed.op != If {
			v.fail("there is no open if")
		}
	case End:
		closed := v.close()
		if v.push(closed.Results...); closed.op == If && !slices.Equal(closed.Params, closed.Results) {
			v.fail("an if with no else must pass its operands through")
		}
	case BrIf:
		types := v.labelTypes(in.Imm)
		v.pop(I32)
		v.popAll(types...)
		v.push(types...)
	case Br:
		v.popAll(v.labelTypes(in.Imm)...)
		v.endReachableCode()
	case BrTable:
		v.branchTable(in.Labels)
	case Return:
		v.popAll(v.frames[0].Results...)
		v.endReachableCode()
	case Unreachable:
		v.endReachableCode()
	default:
		v.exception(in)
	}
}

func (v *Validator) open(in *Instr) {
	if int64(in.Imm) >= 0 && !v.exists("type", in.Imm, len(v.m.Types)) {
		return
	}
	if in.Op == If {
		v.pop(I32)
	}
	signature := v.m.BlockType(in.Imm)
	v.popAll(signature.Params...)
	v.enter(in.Op, signature)
}

func (v *Validator) enter(op Op, signature FuncType) {
	v.frames = append(v.frames, controlFrame{FuncType: signature, op: op, height: len(v.operands)})
	v.push(signature.Params...)
}

func (v *Validator) close() controlFrame {
	innermost := &v.frames[len(v.frames)-1]
	if v.popAll(innermost.Results...); len(v.operands) != innermost.height {
		v.fail("operands are left over")
	}
	return dense.Pop(&v.frames)
}

func (v *Validator) endReachableCode() {
	innermost := &v.frames[len(v.frames)-1]
	v.operands, innermost.unreachable = v.operands[:innermost.height], true
}

func (v *Validator) labelTypes(depth uint64) []ValType {
	if !v.exists("label", depth, len(v.frames)) {
		return nil
	}
	frame := &v.frames[len(v.frames)-1-int(depth)]
	if frame.op == Loop {
		return frame.Params
	}
	return frame.Results
}

func (v *Validator) branchTable(labels []uint32) {
	v.pop(I32)
	arity, operands := len(v.labelTypes(uint64(labels[len(labels)-1]))), v.operands
	for _, label := range labels {
		types := v.labelTypes(uint64(label))
		if len(types) != arity {
			v.fail("its labels take different numbers of operands")
		}
		v.popAll(types...)
		v.operands = operands
	}
	v.endReachableCode()
}
