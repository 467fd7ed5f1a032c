package projection

// Once an address in the frame has escaped, any call or store might change the PC's slot. Almost none
// does, but WebAssembly does not say where one variable ends and the next begins. So after each, the
// slots that specialization needs are checked at run time. If one has changed, the function goes on in
// the adrift context: a single copy of the interpreter, in which contexts and splits do nothing.

import (
	"math"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

const adriftSite site = math.MaxInt32

func (p *Projector) isAdrift() bool { return p.contexts.all[p.context].key.site == adriftSite }

// write evaluates a call, or another instruction that may write, other than a store to a slot.
func (p *Projector) write(v ssa.Value) (proceed bool) {
	f := p.generic.f
	id, args := p.generic.intrinsicAt(v), f.Args(v)
	if id != intrinsics.None && usesOf(id) != usesMemory && id.Plain() != intrinsics.SetsGlobal {
		if p.isAdrift() && usesOf(id) != usesActivation {
			p.keepAs(v, p.blame(v, args))
			return true
		}
		return p.evaluate(v)
	}
	mayWriteFrame := false
	if f.Op(v).Info().Size != 0 {
		mayWriteFrame, args = p.isTainted(args[:1]), args[1:]
	}
	if p.lend(args); id != intrinsics.None && p.isAdrift() {
		p.keep(v)
	} else if !p.evaluate(v) {
		return false
	}
	if f.Op(v) == wasm.Call && id == intrinsics.None || f.Op(v) == wasm.CallIndirect {
		return p.returnFromCall(v)
	}
	if mayWriteFrame || p.virtual.hasEscaped() && f.Op(v) != wasm.GlobalSet {
		return p.clobber(v)
	}
	return true
}

// lend notes that operands go where they cannot be followed.
func (p *Projector) lend(operands []ssa.Value) {
	if p.isTainted(operands) || !p.virtual.frame[stackPointerCell].value.isFrameAddress() {
		p.escape()
	}
}

func (p *Projector) returnFromCall(v ssa.Value) (proceed bool) {
	if p.virtual.hasEscaped() {
		return p.clobber(v)
	}
	reserved := p.virtual.reserved()
	p.virtual.frame = slices.DeleteFunc(p.virtual.frame, func(c cell) bool { return c.offset() < -reserved })
	return true
}

// clobber forgets every slot, except those that it then checks.
func (p *Projector) clobber(v ssa.Value) (proceed bool) {
	state, code := &p.virtual, p.generic.f.Code(p.block)
	// The copy of the interpreter could not read a buffer that has no address.
	canCheck := !p.isAdrift() && code[len(code)-2] == v && p.generic.f.Op(code[len(code)-1]) == wasm.Br &&
		!slices.ContainsFunc(p.buffers, func(b buffer) bool { return b.param == noAddress })
	var checked []cell
	for i, c := range state.frame {
		if !c.isSlot() {
			continue
		}
		isBytecode := c.value.kind == pointer && !c.value.isFrameAddress()
		if canCheck && !c.value.needsCode() && c.offset() >= -state.reserved()-wasm.RedZone && (c.load == wasm.I32Load || c.load == wasm.I64Load) &&
			(isBytecode && c.offset() >= -state.reserved() || p.splits.guards[c.index]) {
			checked = append(checked, c)
		}
		state.frame[i] = c.forgotten()
	}
	if checked == nil {
		return true
	}
	only, _ := p.generic.f.Edges(p.block)
	adrift := fork{edge: only, context: p.contexts.child(rootContext, adriftSite, 0, constantOf(0))}
	p.forks = append(p.forks, adrift, fork{edge: only, context: p.context})
	forks := p.forks[len(p.forks)-2:]
	p.part(wasm.BrIf, p.anyChanged(checked), forks)
	p.markUnlikely()

	for _, c := range checked {
		state.frame = put(state.frame, c)
	}
	forks[1].virtual = state.storeIn(&p.saved)
	// Adrift, intrinsics have their plain meaning, so nothing may be pending.
	state.copyFrom(forks[0].virtual.in(p.saved))
	p.current = forks[0].residual
	p.sync()
	forks[0].virtual = state.storeIn(&p.saved)
	return false
}

func (p *Projector) anyChanged(cells []cell) (changed ssa.Value) {
	for i, c := range cells {
		typ, differs := c.load.Info().Result, wasm.I32Ne
		if typ == wasm.I64 {
			differs = wasm.I64Ne
		}
		loaded := p.emit(c.load, wasm.Immediates{}, p.slotAddress(c))
		if test := p.emit(differs, wasm.Immediates{}, loaded, p.codeOf(c.value, typ)); i == 0 {
			changed = test
		} else {
			changed = p.emit(wasm.I32Or, wasm.Immediates{}, changed, test)
		}
	}
	return changed
}
