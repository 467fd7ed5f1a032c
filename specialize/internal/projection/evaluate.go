package projection

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// evaluate runs one instruction on abstract values. It returns false if the path has forked or failed.
func (p *Projector) evaluate(v ssa.Value) (proceed bool) {
	f := p.generic.f
	switch op := f.Op(v); op {
	case wasm.I32Const, wasm.I64Const, wasm.F32Const, wasm.F64Const:
		p.env[v] = constantOf(f.Imm(v))
	case wasm.Call:
		return p.call(v)
	case wasm.CallIndirect:
		p.noteDispatch(v, f.Args(v)[len(f.Args(v))-1])
		p.keepThrower(v)
	case wasm.Outcome: // its try gives it a value
	case wasm.Select:
		return p.choose(v)
	case wasm.GlobalGet:
		if global := p.generic.program.globals[f.Imm(v)]; global.isKnown() {
			p.env[v] = global
		} else {
			p.keep(v)
		}
	default:
		if info := op.Info(); info.Size != 0 {
			return p.access(v, info)
		} else if info.Effects&(wasm.Reads|wasm.Writes) != 0 {
			p.keep(v)
		} else {
			p.compute(v, op)
		}
	}
	return true
}

// keep leaves an instruction for run time.
func (p *Projector) keep(v ssa.Value) { p.keepAs(v, opaqueFrom(v)) }

func (p *Projector) keepAs(v ssa.Value, result value) {
	if p.out != nil {
		result.code = p.copyInstruction(v)
	}
	p.env[v] = result
}

// blame returns the unknown value that explains why an instruction's result is unknown.
// An opaque operand comes first, because no split could make up for it.
func (p *Projector) blame(v ssa.Value, operands []ssa.Value) value {
	culprit, found, tainted := opaqueFrom(v), false, taint(0)
	for _, arg := range operands {
		operand := p.env[arg]
		if !operand.isKnown() && (!found || culprit.kind != opaque) {
			culprit, found = operand, true
		}
		tainted |= operand.residue()
	}
	culprit.taint = tainted
	return culprit
}

func (p *Projector) compute(v ssa.Value, op wasm.Op) {
	args := p.generic.f.Args(v)
	if len(args) == 1 || len(args) == 2 {
		result, ok := p.fold(op, p.env[args[0]], p.env[args[len(args)-1]])
		if ok && result.needsCode() {
			p.keepAs(v, result)
			return
		} else if ok {
			p.env[v] = result
			return
		}
	}
	p.keepAs(v, p.blame(v, args))
}

func (p *Projector) fold(op wasm.Op, left, right value) (value, bool) {
	switch {
	case !left.isKnown() || !right.isKnown():
		return value{}, false
	case left.kind != constant || right.kind != constant:
		if result, ok := p.foldPointers(op, left, right); ok {
			return result, true
		}
		if left, right = p.addressOf(left), p.addressOf(right); left.kind != constant || right.kind != constant {
			return value{}, false
		}
	}
	bits, ok := ssa.Eval(op, left.bits, right.bits)
	return constantOf(bits), ok
}

// access evaluates a load or a store.
func (p *Projector) access(v ssa.Value, info *wasm.OpInfo) (proceed bool) {
	f := p.generic.f
	args, imm := f.Args(v), f.Immediates(v)
	address := p.env[args[0]]
	if address.kind == pointer && imm.Aux == 0 {
		isScalarLoad := info.Effects&wasm.Writes == 0 && info.Result != wasm.V128
		if loaded := p.bytesAt(address, imm.Imm, info.Size); loaded != nil && isScalarLoad {
			p.env[v] = decodeLoad(f.Op(v), loaded)
			return true
		}
		if p.buffers[address.source].param == noAddress {
			return p.fail(v, "cannot be folded, and its buffer is a specialization global, which has no run-time address",
				"make only scalar loads inside the buffer, or pass it as a parameter")
		}
	}
	p.keepAs(v, loadedFrom(v, address))
	return true
}

// loadedFrom returns the unknown result of a load. A split that would make its address known is still to blame.
func loadedFrom(load ssa.Value, address value) value {
	result := opaqueFrom(load)
	switch {
	case address.isCurable():
		result = address
	case address.kind == constant:
		result.bits = addressConstant
	case address.kind == pointer:
		result.bits = addressOutsideBuffer
	case address.taint&lostPointer != 0:
		result.bits = addressLost
	}
	if result.taint = 0; address.residue()&^fromFrame != 0 {
		result.taint = fromBytecode
	}
	return result
}

// choose evaluates a select.
func (p *Projector) choose(v ssa.Value) (proceed bool) {
	args := p.generic.f.Args(v)
	ifTrue, ifFalse := p.env[args[0]], p.env[args[1]]
	if p.splits.selects[v] && !p.isAdrift() {
		return p.splitSelect(v, ifTrue, ifFalse, p.env[args[2]])
	}
	switch truth, known := p.truth(p.env[args[2]]); {
	case known && truth, !ifTrue.needsCode() && ifTrue.equals(ifFalse):
		p.env[v] = ifTrue
	case known:
		p.env[v] = ifFalse
	case ifTrue.kind == opaque || ifFalse.kind == opaque:
		p.keepAs(v, p.blame(v, args[:2]))
	default:
		p.keepAs(v, value{kind: selected, source: int32(v), taint: ifTrue.residue() | ifFalse.residue()})
	}
	return true
}
