package projection

// Building the residual function. While the analysis runs there is none, and what is called from
// the walk does nothing.
//
// A node with several edges takes its run-time values as block parameters. A node with one
// just inherits them. Constants and buffer pointers are never passed: each use rebuilds them.

import (
	"cmp"
	"errors"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// slotAccess is how virtual stack slots and locals are loaded and stored.
var slotAccess = wasm.Immediates{Align: 3}

var errUnsettled = errors.New("the analysis had not settled")

type builder struct {
	out      *ssa.Func
	current  ssa.Block
	frameTop ssa.Value
	ready    []nodeID
	operands []ssa.Value
	prints   []Print

	blockContexts []contextID // by residual block
	survivors     []Diagnosis
	noted         map[ssa.Value]bool // the instructions that survivors are about
}

func (p *Projector) build(out *ssa.Func) error {
	g := &p.graph
	out.Reset(p.generic.f.Module(), p.generic.f.Signature())
	p.out, p.prints, p.survivors, p.noted = out, nil, nil, emptied(p.noted)
	p.blockContexts = append(p.blockContexts[:0], rootContext)
	p.countIncoming()
	for i, param := range out.Params(ssa.Entry) {
		g.slots[i].code = param
	}
	if global, _ := p.generic.program.StackPointer(); p.generic.followsFrame {
		p.frameTop = out.Append(ssa.Entry, out.NewValue(wasm.GlobalGet, wasm.I32, wasm.Immediates{Imm: uint64(global)}))
	}
	for p.ready = append(p.ready[:0], 0); len(p.ready) > 0; {
		if err := p.checkLimits(); err != nil {
			return err
		}
		p.visit(dense.Pop(&p.ready))
	}
	return cmp.Or(p.failure, p.checkLimits())
}

func (p *Projector) newBlock(c contextID) ssa.Block {
	p.blockContexts = append(p.blockContexts, c)
	return p.out.NewBlock()
}

// countIncoming counts the edges from reachable nodes. Others are left from before a split applied.
func (p *Projector) countIncoming() {
	g := &p.graph
	for p.ready = append(p.ready[:0], 0); len(p.ready) > 0; {
		n := &g.nodes[dense.Pop(&p.ready)]
		for _, id := range g.successors[n.firstSuccessor:][:n.successors] {
			if g.nodes[id].incoming++; g.nodes[id].incoming == 1 {
				p.ready = append(p.ready, id)
			}
		}
	}
}

// jumpTo ends the current path with a jump to a node.
func (p *Projector) jumpTo(c contextID, b ssa.Block) {
	id, ok := p.graph.index[nodeKey(c, b)]
	n := &p.graph.nodes[id]
	isFirst := n.residual == ssa.Entry
	if !ok || n.incoming == 0 || n.incoming == 1 && !isFirst {
		panic(errUnsettled)
	}
	if isFirst {
		n.residual = p.newBlock(c)
		p.ready = append(p.ready, id)
	}
	t := transfer{p: p, node: n, addsParams: isFirst}
	p.operands = p.operands[:0]
	t.passSlots()
	t.passVirtual(n.virtual.in(p.graph.cells))
	p.out.Jump(p.current, n.residual, p.operands...)
}

// transfer carries the walker's state along one edge, in the form that the node expects.
type transfer struct {
	p          *Projector
	node       *node
	addsParams bool
}

func (t transfer) passSlots() {
	p := t.p
	slots, params := p.slotsOf(t.node), len(p.generic.f.Params(t.node.block))
	for i, v := range p.layout.variables.Of(t.node.block) {
		if i < params || !p.layout.isPinned[v] {
			t.pass(&slots[i], p.arriving[i], p.generic.f.Type(v))
		}
	}
}

func (t transfer) passVirtual(expected virtualState) {
	p, state := t.p, &t.p.virtual
	excess := len(state.stack) - len(expected.stack)
	p.store(state.stack[:excess]...)
	for i, pending := range state.stack[excess:] {
		t.passPending(&expected.stack[i], pending)
	}
	for _, pending := range state.locals {
		if to := find(expected.locals, pending.index); to != nil {
			t.passPending(to, pending)
		} else {
			p.store(pending)
		}
	}
	for i := range expected.registers {
		to := &expected.registers[i]
		t.pass(&to.value, state.register(to.index), wasm.I64)
	}
	for i := range expected.frame {
		if to := &expected.frame[i]; to.load != wasm.Invalid {
			t.pass(&to.value, find(state.frame, to.index).value, to.load.Info().Result)
		}
	}
}

func (t transfer) passPending(to *cell, from cell) {
	t.pass(&to.value, from.value, wasm.I64)
	t.passCode(&to.address, from.address)
}

func (t transfer) pass(to *value, from value, typ wasm.ValType) {
	if !to.covers(from) {
		panic(errUnsettled)
	}
	if to.needsCode() {
		t.passCode(&to.code, t.p.codeOf(from, typ))
	}
}

func (t transfer) passCode(to *ssa.Value, from ssa.Value) {
	if t.node.incoming == 1 {
		*to = from
		return
	}
	out := t.p.out
	t.p.operands = append(t.p.operands, from)
	if t.addsParams {
		*to = out.NewValue(wasm.Param, out.Type(from), wasm.Immediates{})
		out.AddParam(t.node.residual, *to)
	}
}

func (p *Projector) emit(op wasm.Op, imm wasm.Immediates, args ...ssa.Value) ssa.Value {
	if p.out == nil {
		return ssa.NoValue
	}
	return p.out.Append(p.current, p.out.NewValue(op, op.Info().Result, imm, args...))
}

// operand returns the residual value for a generic one.
func (p *Projector) operand(v ssa.Value) ssa.Value { return p.codeOf(p.env[v], p.generic.f.Type(v)) }

func (p *Projector) codeOf(v value, typ wasm.ValType) ssa.Value {
	if p.out == nil || v.needsCode() {
		return v.code
	}
	if v = p.addressOf(v); v.kind == constant || p.buffers[v.source].param == noAddress {
		return p.emit(wasm.ConstOp(typ), wasm.Immediates{Imm: narrow(v.bits, typ)})
	}
	base := p.frameTop
	if param := p.buffers[v.source].param; param != inFrame {
		base = p.out.Params(ssa.Entry)[param]
	}
	if baseType := p.out.Type(base); baseType != typ && typ == wasm.I32 {
		base = p.emit(wasm.I32WrapI64, wasm.Immediates{}, base)
	} else if baseType != typ {
		base = p.emit(wasm.I64ExtendI32U, wasm.Immediates{}, base)
	}
	return p.offsetBy(base, typ, v.bits)
}

func (p *Projector) offsetBy(base ssa.Value, typ wasm.ValType, offset uint64) ssa.Value {
	if offset == 0 {
		return base
	}
	add := wasm.I32Add
	if typ == wasm.I64 {
		add = wasm.I64Add
	}
	return p.emit(add, wasm.Immediates{}, base, p.codeOf(constantOf(offset), typ))
}

func (p *Projector) copyInstruction(v ssa.Value) ssa.Value {
	return p.out.Append(p.current, p.out.NewLike(p.generic.f, v, p.operandsOf(v)...))
}

// operandsOf returns the residual values for an instruction's operands, until the next call.
func (p *Projector) operandsOf(v ssa.Value) []ssa.Value {
	p.operands = p.operands[:0]
	for _, arg := range p.generic.f.Args(v) {
		p.operands = append(p.operands, p.operand(arg))
	}
	return p.operands
}

// markUnlikely says so of the br_if that has just ended the current path.
func (p *Projector) markUnlikely() {
	if p.out != nil {
		opt.MarkUnlikely(p.out, p.current, true)
	}
}

func (p *Projector) load(address ssa.Value) ssa.Value {
	return p.emit(wasm.I64Load, slotAccess, address)
}

func (p *Projector) store(pending ...cell) {
	for _, c := range pending {
		p.emit(wasm.I64Store, slotAccess, c.address, p.codeOf(c.value, wasm.I64))
	}
}
