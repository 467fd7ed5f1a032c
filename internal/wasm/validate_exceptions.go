package wasm

import "slices"

// exception checks the instructions of exception handling, in both of its forms.
func (v *Validator) exception(in *Instr) {
	switch in.Op {
	case Throw:
		v.popAll(v.caught(Clause{Tag: uint32(in.Imm)})...)
		v.endReachableCode()
	case ThrowRef:
		v.pop(ExnRef)
		v.endReachableCode()
	case TryTable:
		for _, clause := range in.Clauses {
			if got, want := v.caught(clause), v.labelTypes(uint64(clause.Label)); !slices.Equal(got, want) {
				v.fail("a clause passes %v to a label that takes %v", got, want)
			}
		}
		v.open(in)
	case Catch, CatchAll:
		if open := v.frames[len(v.frames)-1].op; open != Try && open != Catch {
			v.fail("there is no open try")
		}
		closed := v.close()
		v.enter(in.Op, FuncType{v.caught(Clause{Tag: uint32(in.Imm), All: in.Op == CatchAll}), closed.Results})
	case Delegate:
		closed := v.close()
		if v.push(closed.Results...); closed.op != Try {
			v.fail("there is no open try")
		}
		v.exists("label", in.Imm, len(v.frames))
	case Rethrow:
		if v.exists("label", in.Imm, len(v.frames)) {
			if op := v.frames[len(v.frames)-1-int(in.Imm)].op; op != Catch && op != CatchAll {
				v.fail("label %d is not a catch", in.Imm)
			}
		}
		v.endReachableCode()
	}
}

func (v *Validator) caught(clause Clause) []ValType {
	if !clause.All && !v.exists("tag", uint64(clause.Tag), len(v.m.Tags)) {
		return nil
	}
	return v.m.Caught(clause)
}
