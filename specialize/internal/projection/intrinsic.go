package projection

import (
	"fmt"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// call evaluates a direct call. It returns false if the path has forked or failed.
func (p *Projector) call(v ssa.Value) (proceed bool) {
	g := p.generic
	args := g.f.Args(v)
	switch id := g.program.intrinsics[g.f.Imm(v)]; id {
	case intrinsics.PushContext, intrinsics.UpdateContext, intrinsics.PopContext:
		return p.changeContext(v, id, args)
	case intrinsics.SpecializeValue:
		return p.need(v, "a constant range", args[1], args[2]) &&
			p.splitValue(v, p.env[args[0]], uint32(p.env[args[1]].bits), uint32(p.env[args[2]].bits))
	case intrinsics.ReadSpecializationGlobal:
		return p.need(v, "a constant index", args[0]) && p.readGlobal(v, p.env[args[0]].bits)
	case intrinsics.ReadReg, intrinsics.WriteReg:
		return p.accessRegister(v, id, args)
	case intrinsics.PushStack, intrinsics.PopStack, intrinsics.ReadStack, intrinsics.WriteStack:
		return p.accessStack(v, id, args)
	case intrinsics.ReadLocal, intrinsics.WriteLocal:
		return p.accessLocal(v, id, args)
	case intrinsics.SyncStack:
		p.sync()
	case intrinsics.AssertConst32, intrinsics.AssertConstMemory, intrinsics.AssertSpecialized, intrinsics.AbortSpecialization:
		return p.assert(v, id, args)
	case intrinsics.AssumeConstMemory, intrinsics.AssumeConstMemoryTransitive:
		p.env[v] = p.env[args[0]]
	case intrinsics.Print:
		p.print(args)
	case intrinsics.IsSpecialized:
		p.env[v] = constantOf(1)
	case intrinsics.Constant:
		p.declareConstant(v, p.env[args[0]], p.env[args[1]])
	case intrinsics.TraceLine, intrinsics.ContextBucket, intrinsics.Cold:
	default:
		return p.callOut(v)
	}
	return true
}

// callOut keeps a call to code that is not specialized, where intrinsics have their plain meaning.
func (p *Projector) callOut(v ssa.Value) (proceed bool) {
	if proceed = p.prepareFor(v, uint32(p.generic.f.Imm(v))); proceed {
		p.keepThrower(v)
	}
	return proceed
}

func (p *Projector) prepareFor(v ssa.Value, callee uint32) (proceed bool) {
	switch p.generic.program.calls.hazard(callee) {
	case needsActivation:
		return p.fail(v, "reaches virtual registers, specialization globals or is.specialized, but is recursive or too large to inline",
			"move those intrinsics into its caller")
	case needsMemory:
		p.sync()
	}
	return true
}

func (p *Projector) changeContext(v ssa.Value, id intrinsics.ID, args []ssa.Value) (proceed bool) {
	if id == intrinsics.PopContext {
		p.context = p.contexts.pop(p.context)
		return true
	}
	key := p.env[args[0]]
	if !key.isKnown() {
		return p.failUnknown(v, "a known PC", args[0])
	}
	if p.generic.outermost[v] {
		p.context = rootContext
	}
	if p.contexts.noteSite(v, true); id == intrinsics.PushContext {
		p.context = p.contexts.push(p.context, key)
	} else {
		p.context = p.contexts.update(p.context, key)
	}
	return true
}

func (p *Projector) readGlobal(v ssa.Value, index uint64) (proceed bool) {
	if index >= uint64(len(p.globals)) || !p.globals[index].isKnown() {
		return p.fail(v, fmt.Sprintf("reads global %d, for which the request gives no value", index),
			"pass it among the request's leading arguments, and count it in the number of globals")
	}
	p.env[v] = p.globals[index]
	return true
}

func (p *Projector) accessRegister(v ssa.Value, id intrinsics.ID, args []ssa.Value) (proceed bool) {
	if !p.need(v, "a constant index", args[0]) {
		return false
	}
	if index := p.env[args[0]].bits; id == intrinsics.ReadReg {
		p.env[v] = p.virtual.register(index)
	} else {
		p.virtual.registers = put(p.virtual.registers, cell{index: index, value: p.env[args[1]]})
	}
	return true
}

func (p *Projector) accessStack(v ssa.Value, id intrinsics.ID, args []ssa.Value) (proceed bool) {
	state := &p.virtual
	switch id {
	case intrinsics.PushStack:
		state.stack = append(state.stack, p.pendingStore(0, args))
		return true
	case intrinsics.PopStack:
		if p.read(v, state.slot(0), args[0]); len(state.stack) > 0 {
			dense.Pop(&state.stack)
		}
		return true
	}
	if !p.need(v, "a constant depth", args[1]) {
		return false
	}
	switch slot := state.slot(p.env[args[1]].bits); {
	case id == intrinsics.ReadStack:
		p.read(v, slot, args[0])
	case slot != nil:
		*slot = p.pendingStore(0, args)
	default:
		p.store(p.pendingStore(0, args))
	}
	return true
}

func (p *Projector) accessLocal(v ssa.Value, id intrinsics.ID, args []ssa.Value) (proceed bool) {
	if !p.need(v, "a constant index", args[1]) {
		return false
	}
	if index := p.env[args[1]].bits; id == intrinsics.ReadLocal {
		p.read(v, find(p.virtual.locals, index), args[0])
	} else {
		p.virtual.locals = put(p.virtual.locals, p.pendingStore(index, args))
	}
	return true
}

// pendingStore makes the cell for an intrinsic whose first operand is an address and whose last is a value.
func (p *Projector) pendingStore(index uint64, args []ssa.Value) cell {
	return cell{index: index, value: p.env[args[len(args)-1]], address: p.operand(args[0])}
}

// read gives v the value of a pending store if there is one, and otherwise loads it.
func (p *Projector) read(v ssa.Value, pending *cell, address ssa.Value) {
	if pending != nil {
		p.env[v] = pending.value
		return
	}
	loaded := opaqueFrom(v)
	loaded.code = p.load(p.operand(address))
	p.env[v] = loaded
}

func (p *Projector) sync() {
	p.storePending()
	p.virtual.stack, p.virtual.locals = p.virtual.stack[:0], p.virtual.locals[:0]
}

func (p *Projector) storePending() {
	p.store(p.virtual.stack...)
	p.store(p.virtual.locals...)
}

func (p *Projector) assert(v ssa.Value, id intrinsics.ID, args []ssa.Value) (proceed bool) {
	first := p.env[args[0]]
	switch {
	case id == intrinsics.AssertConst32 && !first.isKnown():
		return p.failUnknown(v, "a constant or a buffer pointer", args[0])
	case id == intrinsics.AssertConstMemory && first.kind != pointer:
		return p.failUnknown(v, "a buffer pointer", args[0])
	case id == intrinsics.AssertSpecialized && p.context == rootContext:
		return p.fail(v, "is reached in the root context", "call push.context before it")
	case id == intrinsics.AbortSpecialization && !p.env[args[1]].equals(constantOf(0)):
		p.splits.want(p.env[args[1]])
		return p.fail(v, "is reached, so the guest has asked for this request to be interpreted",
			"support what the guest found at that line, or make no request for such code")
	}
	return true
}

func (p *Projector) print(args []ssa.Value) {
	if p.out != nil {
		message := p.env[args[0]]
		p.prints = append(p.prints, Print{
			Message: uint32(message.bits), HasMessage: message.kind == constant,
			Line: describe(p.env[args[1]]), Value: describe(p.env[args[2]]),
		})
	}
}
