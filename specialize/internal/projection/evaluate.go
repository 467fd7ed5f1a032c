package projection

// The transfer functions. Each instruction is either folded, which gives it a known value and leaves no code,
// or residualized, which copies it into the residual function.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// evaluate runs one instruction, other than a terminator, on abstract values.
func (p *Projector) evaluate(v ssa.Value) (proceed bool) {
	f := p.generic.f
	switch op := f.Op(v); op {
	case wasm.I32Const, wasm.I64Const, wasm.F32Const, wasm.F64Const:
		p.env[v] = constantOf(f.Imm(v))
	case wasm.Call:
		return p.evaluateCall(v)
	case wasm.CallIndirect:
		args := f.Args(v)
		p.noteDispatch(v, args[len(args)-1])
		p.residualizeMayThrow(v)
	case wasm.Outcome:
		// The try that ends this block gives it a value.
	case wasm.Select:
		return p.evaluateSelect(v)
	case wasm.GlobalGet:
		if global := p.generic.program.globals[f.Imm(v)]; global.isKnown() {
			p.env[v] = global
		} else {
			p.residualize(v)
		}
	default:
		switch info := op.Info(); {
		case op.IsAccess(), wasm.IsAtomic(op):
			return p.evaluateAccess(v, info)
		case info.Effects&(wasm.Reads|wasm.Writes) != 0:
			p.residualize(v)
		default:
			p.evaluateOperator(v, op)
		}
	}
	return true
}

// residualize leaves an instruction for run time. Its result is opaque.
func (p *Projector) residualize(v ssa.Value) { p.residualizeAs(v, opaqueFrom(v)) }

// residualizeAs leaves an instruction for run time, and says what is known of its result all the same.
func (p *Projector) residualizeAs(v ssa.Value, result value) {
	if p.building() {
		result.code = p.copyInstruction(v)
	}
	p.env[v] = result
}

// unknownResult returns the value of an instruction that cannot be folded. It inherits the cause of an unknown
// operand, if there is one. An opaque operand is preferred, because no context split could make up for it.
func (p *Projector) unknownResult(v ssa.Value, operands []ssa.Value) value {
	result := opaqueFrom(v)
	foundOpaque := false
	var taints taint
	for _, arg := range operands {
		operand := p.env[arg]
		if !operand.isKnown() && !foundOpaque {
			result = operand
			foundOpaque = operand.kind == opaque
		}
		taints |= operand.derivedTaint()
	}
	result.taint = taints
	return result
}

// evaluateOperator evaluates an instruction whose result depends only on its operands.
func (p *Projector) evaluateOperator(v ssa.Value, op wasm.Op) {
	args := p.generic.f.Args(v)
	var result value
	folded := false
	if len(args) == 1 || len(args) == 2 {
		// A unary operator gets its operand twice, and ignores the second.
		result, folded = p.fold(op, p.env[args[0]], p.env[args[len(args)-1]])
	}
	switch {
	case !folded:
		p.residualizeAs(v, p.unknownResult(v, args))
	case result.needsCode():
		p.residualizeAs(v, result) // It is widened, so its high half must still be computed.
	default:
		p.env[v] = result
	}
}

// fold applies an operator to known operands. One that would trap is not folded, so the trap stays.
func (p *Projector) fold(op wasm.Op, left, right value) (result value, folded bool) {
	if !left.isKnown() || !right.isKnown() {
		return value{}, false
	}
	if left.kind != constant || right.kind != constant {
		// Folding as pointers comes first, since a result that is still a pointer can be loaded through.
		if result, folded := p.foldPointers(op, left, right); folded {
			return result, true
		}
		left = p.asConstant(left)
		right = p.asConstant(right)
		if left.kind != constant || right.kind != constant {
			return value{}, false
		}
	}
	bits, folded := ssa.Eval(op, left.bits, right.bits)
	return constantOf(bits), folded
}

// evaluateAccess evaluates a load, a store or an atomic operator.
// Only a plain scalar load from inside a buffer is folded.
func (p *Projector) evaluateAccess(v ssa.Value, info *wasm.OpInfo) (proceed bool) {
	f := p.generic.f
	address := p.env[f.Args(v)[0]]
	if address.kind == pointer && f.Memory(v) == 0 {
		// An atomic load may trap on its alignment, which is not known of a buffer.
		isScalarLoad := f.IsAccess(v) && info.Effects&wasm.Writes == 0 && info.Result != wasm.V128
		if loaded := p.bytesAt(address, f.Imm(v), info.Size); loaded != nil && isScalarLoad {
			p.env[v] = constantOf(ssa.EvalLoad(f.Op(v), loaded))
			return true
		}
		if p.bufferOf(address).kind == inGlobal {
			return p.fail(v,
				"cannot be folded, and its buffer is a specialization global, which has no run-time address",
				"make only plain scalar loads inside the buffer, or pass it as a parameter")
		}
	}
	if p.splits.guessesTables && p.generic.isTableLoad[v] && p.guessEntry(v, address) {
		return false
	}
	p.residualizeAs(v, p.unknownLoad(v, address))
	return true
}

// unknownLoad returns the result of a load that is not folded, with a record of why.
func (p *Projector) unknownLoad(load ssa.Value, address value) value {
	g := p.generic
	result := opaqueFrom(load)
	switch {
	case address.isRecoverable() && (!g.isLenient || address.taint != 0 || g.followsFrame || g.isTableLoad[load]):
		// The split that would make the address known might let the load fold too. A lenient attempt can do without the
		// value, and so asks only where there is some sign of that.
		result = address
	case address.kind == opaque && address.bits == addressOutsideBuffer && g.isTableLoad[load]:
		result = address // The opcode is the cause, and not the table that it indexes.
	case address.kind == constant:
		result.bits = addressConstant
	case address.kind == pointer:
		result.bits = addressOutsideBuffer
	case address.taint&fromPointer != 0:
		result.bits = addressMoved
	}

	// What is loaded does not point where its address does, so it has none of the address's taints.
	result.taint = 0
	if address.derivedTaint()&(fromPointer|fromBytecode) != 0 {
		result.taint = fromBytecode
	}
	return result
}

func (p *Projector) evaluateSelect(v ssa.Value) (proceed bool) {
	args := p.generic.f.Args(v)
	ifTrue := p.env[args[0]]
	ifFalse := p.env[args[1]]
	condition := p.env[args[2]]
	if p.splits.selects[v] && !p.isDeoptimized() {
		return p.splitSelect(v, ifTrue, ifFalse, condition)
	}

	truth, isDecided := p.truth(condition)
	// Unknown values are "equal" when only their causes are, so this holds just for those that are wholly known.
	areEqual := !ifTrue.needsCode() && ifTrue.equals(ifFalse)
	hasOpaqueArm := ifTrue.kind == opaque || ifFalse.kind == opaque
	switch {
	case areEqual, isDecided && truth:
		p.env[v] = ifTrue
	case isDecided:
		p.env[v] = ifFalse
	case hasOpaqueArm && (!p.generic.isLenient || ifTrue.kind == ifFalse.kind):
		// A split here would leave one path with an opaque value, and only a lenient attempt has a use for the other.
		// The condition is not the cause.
		p.residualizeAs(v, p.unknownResult(v, args[:2]))
	default:
		// Each arm is known or could be made so. The select is left for run time, and is named as the place to split
		// should its result ever be needed.
		taints := ifTrue.derivedTaint() | ifFalse.derivedTaint()
		p.residualizeAs(v, value{kind: selected, source: int32(v), taint: taints})
	}
	return true
}
