package projection

// Building the residual function, once the analysis has settled.
//
// A known value has no code of its own. Wherever a residual instruction uses one, the constant or the pointer is
// written again just before it, and the optimizer later merges the repeats. So only unknown values cross edges.
//
// The walk calls the emit methods and codeOf in both modes. While analyzing, they do nothing.

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// builder is the part of a [Projector] that only building uses.
type builder struct {
	// out is the residual function. It is nil while analyzing.
	out *ssa.Func
	// current is the block of out where the current path's code goes.
	current ssa.Block
	// frameTop is the stack pointer on entry, if the frame is followed.
	frameTop ssa.Value
	// ready is a stack of the nodes that an edge has reached, and that have not been visited.
	ready []nodeID
	// operands is scratch space for the operands of one instruction or edge.
	operands []ssa.Value

	// The rest is for the [Report].
	prints           []Print
	callOrigins      []CallOrigin
	blockContexts    []contextID // by residual block
	survivors, notes []Diagnosis
	isSurvivor       map[ssa.Value]bool // by instruction of the generic function
}

// build writes the residual function. It visits a node only after some edge into it, and so after every
// node that dominates it. The code of each value that the node inherits is therefore there already.
func (p *Projector) build(out *ssa.Func) error {
	p.startBuilding(out, p.generic.f.Signature())
	p.countIncoming()

	// The entry node's variables are the function's parameters.
	entryValues := p.valuesOf(&p.graph.nodes[entryNode])
	for i, param := range out.Params(ssa.Entry) {
		entryValues[i].code = param
	}
	if p.generic.followsFrame {
		p.frameTop = p.emitStackPointer()
	}

	p.ready = append(p.ready[:0], entryNode)
	return p.finishBuilding()
}

func (p *Projector) startBuilding(out *ssa.Func, signature wasm.FuncType) {
	out.Reset(p.generic.f.Module(), signature)
	p.out = out
	p.current = ssa.Entry
	p.prints = nil
	p.callOrigins = nil
	p.blockContexts = append(p.blockContexts[:0], rootContext)
	p.survivors = nil
	p.notes = nil
	p.isSurvivor = emptied(p.isSurvivor)
	// The analysis has dealt with any opcode that it did not know, and which it met first depends on its order.
	p.growth.unknownOpcode = nil
}

// finishBuilding visits the nodes that are ready, and those that they lead to.
func (p *Projector) finishBuilding() error {
	for len(p.ready) > 0 {
		if err := p.checkLimits(); err != nil {
			return err
		}
		p.visit(dense.Pop(&p.ready))
	}
	if p.failure != nil {
		return p.failure
	}
	return p.checkLimits()
}

// countIncoming counts each node's edges from nodes that can be reached. Some cannot: an early visit, which knew
// more than the last one, may have led to a context that the last one does not.
func (p *Projector) countIncoming() {
	g := &p.graph
	p.ready = append(p.ready[:0], entryNode)
	for len(p.ready) > 0 {
		from := &g.nodes[dense.Pop(&p.ready)]
		for _, id := range g.successorsOf(from) {
			g.nodes[id].incoming++
			// The count doubles as the mark of a node that has been reached, so each node's edges are counted once.
			if g.nodes[id].incoming == 1 {
				p.ready = append(p.ready, id)
			}
		}
	}
}

// newBlock adds a residual block that belongs to a context.
func (p *Projector) newBlock(c contextID) ssa.Block {
	p.blockContexts = append(p.blockContexts, c)
	return p.out.NewBlock()
}

// emit adds an instruction without immediates to the current path.
func (p *Projector) emit(op wasm.Op, args ...ssa.Value) ssa.Value {
	return p.emitWith(op, wasm.Immediates{}, args...)
}

func (p *Projector) emitWith(op wasm.Op, imm wasm.Immediates, args ...ssa.Value) ssa.Value {
	if !p.building() {
		return ssa.NoValue
	}
	code := p.out.At(p.current)
	return code.OpWith(op, imm, args...)
}

// emitStackPointer reads the global that holds the shadow stack's pointer.
func (p *Projector) emitStackPointer() ssa.Value {
	if !p.building() {
		return ssa.NoValue
	}
	code := p.out.At(p.current)
	return code.Emit(wasm.GlobalGet, wasm.I32, p.generic.stack.Index())
}

// emitOffset adds a constant to a residual value.
func (p *Projector) emitOffset(base ssa.Value, typ wasm.ValType, offset uint64) ssa.Value {
	if offset == 0 {
		return base
	}
	add := wasm.I32Add
	if typ == wasm.I64 {
		add = wasm.I64Add
	}
	return p.emit(add, base, p.emitConstant(offset, typ))
}

func (p *Projector) emitConstant(bits uint64, typ wasm.ValType) ssa.Value {
	return p.emitWith(wasm.ConstOp(typ), wasm.Immediates{Imm: narrow(bits, typ)})
}

// cellAccess is how the cells of the virtual stack and locals are loaded and stored: aligned to 8 bytes.
var cellAccess = wasm.Immediates{Align: 3}

func (p *Projector) emitLoad(address ssa.Value) ssa.Value {
	return p.emitWith(wasm.I64Load, cellAccess, address)
}

func (p *Projector) emitStores(deferred ...cell) {
	for _, c := range deferred {
		p.emitWith(wasm.I64Store, cellAccess, c.address, p.codeOf(c.value, wasm.I64))
	}
}

// emitDeferredStores writes the stack and the locals to memory. They stay in the virtual state too.
func (p *Projector) emitDeferredStores() {
	p.emitStores(p.virtual.stack...)
	p.emitStores(p.virtual.locals...)
}

// markUnlikely says that the br_if which has just ended the current path seldom takes its first edge.
func (p *Projector) markUnlikely() {
	if p.building() {
		opt.MarkUnlikely(p.out, p.current, true)
	}
}

// codeOf returns a residual value that computes an abstract one. For a known value it emits new code.
func (p *Projector) codeOf(v value, typ wasm.ValType) ssa.Value {
	if !p.building() || v.needsCode() {
		return v.code
	}
	v = p.asConstant(v)
	// A specialization global has no address. Its start is taken as 0, so a pointer into it is just its offset.
	if v.kind == constant || p.bufferOf(v).kind == inGlobal {
		return p.emitConstant(v.bits, typ)
	}

	base := p.frameTop
	if b := p.bufferOf(v); b.kind == inParameter {
		base = p.out.Params(ssa.Entry)[b.param]
	}
	// The pointer may have been wrapped or extended since it was passed in.
	switch {
	case p.out.Type(base) == typ:
	case typ == wasm.I32:
		base = p.emit(wasm.I32WrapI64, base)
	default:
		base = p.emit(wasm.I64ExtendI32U, base)
	}
	return p.emitOffset(base, typ, v.bits)
}

// operand returns the residual value for a value of the generic function.
func (p *Projector) operand(v ssa.Value) ssa.Value { return p.codeOf(p.env[v], p.generic.f.Type(v)) }

// operandsOf returns the residual values for an instruction's operands. The slice is good until the next call.
func (p *Projector) operandsOf(v ssa.Value) []ssa.Value {
	p.operands = p.operands[:0]
	for _, arg := range p.generic.f.Args(v) {
		p.operands = append(p.operands, p.operand(arg))
	}
	return p.operands
}

// copyInstruction adds an instruction of the generic function to the current path. It is only for building.
func (p *Projector) copyInstruction(v ssa.Value) ssa.Value {
	copied := p.out.NewLike(p.generic.f, v, p.operandsOf(v)...)
	if g := p.generic; g.f.Op(v) == wasm.CallIndirect && int(v) < len(g.origins) {
		from := CallOrigin{Call: copied, Function: g.origins[v].function, Offset: g.origins[v].offset}
		p.callOrigins = append(p.callOrigins, from)
	}
	return p.out.Append(p.current, copied)
}
