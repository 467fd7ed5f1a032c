package projection

// What each intrinsic does in specialized code. docs/guest-interface.md gives the same from the guest's side.

import (
	"fmt"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// evaluateCall evaluates a direct call. The helpers have been inlined, so it is to an intrinsic or it stays a call.
func (p *Projector) evaluateCall(v ssa.Value) (proceed bool) {
	g := p.generic
	args := g.f.Args(v)
	id := g.program.intrinsics[g.f.Imm(v)]
	if id != intrinsics.None && p.isDeoptimized() && p.evaluatePlainly(v, id) {
		return true
	}
	switch id {
	case intrinsics.PushContext, intrinsics.UpdateContext:
		return p.enterContext(v, id, args[0])
	case intrinsics.PopContext:
		p.context = p.contexts.pop(p.context)
	case intrinsics.SpecializeValue:
		return p.splitValue(v, args)
	case intrinsics.ReadSpecializationGlobal:
		return p.readGlobal(v, args[0])
	case intrinsics.ReadReg, intrinsics.WriteReg:
		return p.accessRegister(v, id, args)
	case intrinsics.PushStack:
		p.virtual.stack = append(p.virtual.stack, p.deferredStore(0, args))
	case intrinsics.PopStack:
		p.popStack(v, args[0])
	case intrinsics.ReadStack, intrinsics.WriteStack:
		return p.accessStack(v, id, args)
	case intrinsics.ReadLocal, intrinsics.WriteLocal:
		return p.accessLocal(v, id, args)
	case intrinsics.SyncStack:
		p.sync()
	case intrinsics.AssertConst32, intrinsics.AssertConstMemory, intrinsics.AssertSpecialized:
		return p.assert(v, id, args[0])
	case intrinsics.AbortSpecialization:
		return p.abortIf(v, p.env[args[1]])
	case intrinsics.AssumeConstMemory, intrinsics.AssumeConstMemoryTransitive:
		p.env[v] = p.env[args[0]]
	case intrinsics.Print:
		p.print(args)
	case intrinsics.IsSpecialized:
		p.env[v] = constantOf(1)
	case intrinsics.Constant:
		p.declareConstant(v, p.env[args[0]], p.env[args[1]])
	case intrinsics.Cold:
		p.markCold() // The branches that lead to it were marked when the function was prepared.
	case intrinsics.TraceLine, intrinsics.ContextBucket:
		// These leave nothing.
	default:
		// This is an ordinary function, or an intrinsic whose plain meaning holds in specialized code too.
		if !p.prepareToCall(v, uint32(g.f.Imm(v))) {
			return false
		}
		p.residualizeMayThrow(v)
	}
	return true
}

// prepareToCall readies the state for a call to code that is not specialized, where intrinsics have their
// plain meaning. It fails the request if that meaning would be wrong.
func (p *Projector) prepareToCall(v ssa.Value, callee uint32) (proceed bool) {
	switch p.generic.program.roles[callee].needs() {
	case needsInlining:
		return p.fail(v,
			"reaches virtual registers, specialization globals or is.specialized, "+
				"but is recursive or too large to inline",
			"move those intrinsics into its caller")
	case needsSync:
		p.sync()
	}
	return true
}

// enterContext evaluates push.context and update.context. The path goes on to the end of its block,
// and there enters a node in the new context.
func (p *Projector) enterContext(v ssa.Value, id intrinsics.ID, operand ssa.Value) (proceed bool) {
	key := p.env[operand]
	switch {
	case !key.isKnown() && p.generic.isLenient && p.mayDeoptimize():
		p.giveUpOnPC(v, operand)
		return true
	case !key.isKnown():
		return p.failUnknown(v, "a known PC", operand)
	case p.hasRunOff(key):
		return p.failOnOpcode()
	}
	if p.generic.isOutermostPush[v] {
		p.context = rootContext
	}
	p.growth.intrinsic = v
	switch {
	case id == intrinsics.PushContext:
		p.context = p.contexts.push(p.context, key)
	case p.generic.usesPhases:
		p.context = p.updateWithPhase(key)
	default:
		p.context = p.contexts.update(p.context, key)
	}
	return true
}

func (p *Projector) readGlobal(v, operand ssa.Value) (proceed bool) {
	index, ok := p.needConstant(v, "a constant index", operand)
	if !ok {
		return false
	}
	if index >= uint64(len(p.globals)) || !p.globals[index].isKnown() {
		return p.fail(v, fmt.Sprintf("reads global %d, for which the request gives no value", index),
			"pass it among the request's leading arguments, and count it in the number of globals")
	}
	p.env[v] = p.globals[index]
	return true
}

// accessRegister evaluates read.reg(index) and write.reg(index, value).
func (p *Projector) accessRegister(v ssa.Value, id intrinsics.ID, args []ssa.Value) (proceed bool) {
	index, ok := p.needConstant(v, "a constant index", args[0])
	if !ok {
		return false
	}
	if id == intrinsics.ReadReg {
		p.env[v] = p.virtual.register(index)
	} else {
		p.virtual.registers = put(p.virtual.registers, cell{index: index, value: p.env[args[1]]})
	}
	return true
}

// popStack evaluates pop.stack(address). A store that is popped while it is deferred is never made.
func (p *Projector) popStack(v, address ssa.Value) {
	p.read(v, p.virtual.stackAt(0), address)
	if len(p.virtual.stack) > 0 {
		dense.Pop(&p.virtual.stack)
	}
}

// accessStack evaluates read.stack(address, depth) and write.stack(address, depth, value).
func (p *Projector) accessStack(v ssa.Value, id intrinsics.ID, args []ssa.Value) (proceed bool) {
	depth, ok := p.needConstant(v, "a constant depth", args[1])
	if !ok {
		return false
	}
	switch deferred := p.virtual.stackAt(depth); {
	case id == intrinsics.ReadStack:
		p.read(v, deferred, args[0])
	case deferred != nil:
		*deferred = p.deferredStore(0, args)
	default:
		// The virtual stack can have no gaps, so a write below it is made at once.
		p.emitStores(p.deferredStore(0, args))
	}
	return true
}

// accessLocal evaluates read.local(address, index) and write.local(address, index, value).
func (p *Projector) accessLocal(v ssa.Value, id intrinsics.ID, args []ssa.Value) (proceed bool) {
	index, ok := p.needConstant(v, "a constant index", args[1])
	if !ok {
		return false
	}
	if id == intrinsics.ReadLocal {
		p.read(v, find(p.virtual.locals, index), args[0])
	} else {
		p.virtual.locals = put(p.virtual.locals, p.deferredStore(index, args))
	}
	return true
}

// deferredStore makes the cell for an intrinsic whose first operand is an address and whose last is a value.
func (p *Projector) deferredStore(index uint64, args []ssa.Value) cell {
	return cell{index: index, value: p.env[args[len(args)-1]], address: p.operand(args[0])}
}

// read gives v the value of a deferred store if there is one, and otherwise loads it.
func (p *Projector) read(v ssa.Value, deferred *cell, address ssa.Value) {
	if deferred != nil {
		p.env[v] = deferred.value
		return
	}
	loaded := opaqueFrom(v)
	loaded.code = p.emitLoad(p.operand(address))
	p.env[v] = loaded
}

// sync makes the deferred stores and forgets their values, since other code may then change them in memory.
func (p *Projector) sync() {
	p.emitDeferredStores()
	p.virtual.stack = p.virtual.stack[:0]
	p.virtual.locals = p.virtual.locals[:0]
}

// assert evaluates the three assertions, given the first operand.
func (p *Projector) assert(v ssa.Value, id intrinsics.ID, operand ssa.Value) (proceed bool) {
	switch {
	case id == intrinsics.AssertConst32 && !p.env[operand].isKnown():
		return p.failUnknown(v, "a constant or a buffer pointer", operand)
	case id == intrinsics.AssertConstMemory && p.env[operand].kind != pointer:
		return p.failUnknown(v, "a buffer pointer", operand)
	case id == intrinsics.AssertSpecialized && p.context == rootContext:
		return p.fail(v, "is reached in the root context", "call push.context before it")
	}
	return true
}

// abortIf evaluates abort.specialization. It fails the request unless its operand is known to be zero.
func (p *Projector) abortIf(v ssa.Value, isFatal value) (proceed bool) {
	if isFatal.equals(constantOf(0)) {
		return true
	}
	p.splits.want(isFatal) // A context split may show that it is zero on every path.
	return p.fail(v, "is reached, so the guest has asked for this request to be interpreted",
		"support what the guest found at that line, or make no request for such code")
}

// print evaluates print(message, line, value). It waits for the builder, which sees each node once, in its final state.
func (p *Projector) print(args []ssa.Value) {
	if !p.building() {
		return
	}
	message := p.env[args[0]]
	p.prints = append(p.prints, Print{
		Message:    uint32(message.bits),
		HasMessage: message.kind == constant,
		Line:       describe(p.env[args[1]]),
		Value:      describe(p.env[args[2]]),
	})
}
