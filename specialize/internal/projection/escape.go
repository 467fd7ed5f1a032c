package projection

// Writes that may reach the frame, and the frame checks that follow them.
//
// An address in the frame escapes when it goes where the projection cannot follow it: to a callee, to a global or to
// other memory. From then on any call or store might change the PC's slot. Almost none does, but WebAssembly does
// not say where one variable ends and the next begins, so that cannot be proved. It is checked at run time instead:
//
//	call $f
//	br_if (load(slot of the PC) != code+12), deoptimized, specialized
//
// If a slot has changed, the function deoptimizes; see deoptimize.go.

import (
	"math"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

func (s *virtualState) hasEscaped() bool { return find(s.frame, escapedCell) != nil }

func (s *virtualState) escape() {
	s.frame = put(s.frame, cell{index: escapedCell, value: opaqueFrom(ssa.NoValue)})
}

// evaluateWrite evaluates a call, or any other instruction that may write and is not a store to a slot.
func (p *Projector) evaluateWrite(v ssa.Value) (proceed bool) {
	f := p.generic.f
	op := f.Op(v)
	id := p.generic.intrinsicAt(v)
	isIntrinsic := id != intrinsics.None
	if isIntrinsic && usesOf(id) != usesMemory && id.Plain() != intrinsics.SetsGlobal {
		return p.evaluateHarmlessIntrinsic(v, id)
	}

	// Any operand may escape, except for the address of a store.
	handedOver := f.Args(v)
	mayStoreToFrame := false
	if op.IsAccess() {
		address := p.env[handedOver[0]]
		mayStoreToFrame = address.mayPointIntoFrame()
		if address.kind == clobbered && address.bits&resultIndex != 0 {
			p.splits.want(address) // This store is to a slot, if the address is what memcpy or memset returned.
		}
		handedOver = handedOver[1:]
	}
	p.noteEscapes(handedOver)

	if isIntrinsic && p.isDeoptimized() {
		p.residualize(v) // A call that is left gets the intrinsic's plain meaning when the module is linked.
	} else if !p.evaluate(v) {
		return false
	}

	// Then account for what it may have done to the slots.
	if !isIntrinsic {
		p.predictBulk(v)
	}
	isOrdinaryCall := op == wasm.CallIndirect || op == wasm.Call && !isIntrinsic
	// Setting a global can let an address escape, but cannot itself change a slot.
	mayWriteMemory := op != wasm.GlobalSet
	switch {
	case isOrdinaryCall:
		return p.returnFromCall(v)
	// After an escape, an address in the frame can come back from anywhere without its taint, so every write counts.
	case mayStoreToFrame, mayWriteMemory && p.virtual.hasEscaped():
		return p.clobber(v)
	}
	return true
}

// evaluateHarmlessIntrinsic evaluates an intrinsic that neither writes memory nor lets its operands escape.
func (p *Projector) evaluateHarmlessIntrinsic(v ssa.Value, id intrinsics.ID) (proceed bool) {
	// Registers and the like have no usable plain meaning, so they are evaluated even after deoptimization.
	if !p.isDeoptimized() || usesOf(id) == usesActivation {
		return p.evaluate(v)
	}
	// Some return their first operand, so the result has the operands' taints.
	p.residualizeAs(v, p.unknownResult(v, p.generic.f.Args(v)))
	return true
}

// noteEscapes is given the operands that go where they cannot be followed.
func (p *Projector) noteEscapes(operands []ssa.Value) {
	passesAddress := slices.ContainsFunc(operands, func(v ssa.Value) bool { return p.env[v].mayPointIntoFrame() })
	// If the stack pointer is not known, a callee's own frame may lie on top of the slots.
	if passesAddress || !p.virtual.stackPointer().isFrameAddress() {
		p.virtual.escape()
	}
}

// returnFromCall accounts for what a callee may have done to the slots.
func (p *Projector) returnFromCall(v ssa.Value) (proceed bool) {
	if p.virtual.hasEscaped() {
		return p.clobber(v)
	}
	// It could not reach the reserved slots, but its own frame overwrote the red zone.
	bottom := -p.virtual.reserved()
	p.virtual.frame = slices.DeleteFunc(p.virtual.frame, func(c cell) bool { return c.offset() < bottom })
	return true
}

// clobber accounts for an instruction that may have written anywhere in the frame. It forgets every slot,
// except those that specialization needs. For those it ends the path with a frame check.
func (p *Projector) clobber(v ssa.Value) (proceed bool) {
	// First choose the slots to check, while their values are still known.
	var checked []cell
	if p.canCheckAfter(v) {
		checked = p.slotsToCheck()
	}

	// Then forget them all. With nothing to check, the path just goes on.
	for i, c := range p.virtual.frame {
		if c.isSlot() {
			p.virtual.frame[i] = c.forgotten()
		}
	}
	// The result of a call that looks like memcpy may be wanted too; see bulk.go.
	checksResult := p.splits.checkedSlots[resultIndex|uint64(v)] && p.env[v].kind == clobbered
	if checked == nil && !checksResult {
		return true
	}

	// Fork on whether any has changed. Both paths start from the state in which all is forgotten.
	anyChanged := p.emitAnyChanged(checked)
	result := p.env[v]
	var destination value
	if checksResult {
		destination = p.env[p.generic.f.Args(v)[0]]
		anyChanged = p.emitEither(anyChanged, p.emit(wasm.I32Ne, result.code, p.codeOf(destination, wasm.I32)))
	}
	failed, passed := p.forkOnCheck(anyChanged)
	if checksResult {
		failed.give(v, result)
		passed.give(v, destination)
	}

	// Where the check has passed, the checked slots are known again.
	for _, c := range checked {
		p.virtual.frame = put(p.virtual.frame, c)
	}
	passed.virtual = p.virtual.storeIn(&p.forkCells)
	// The path has forked, so it does not proceed. Both forks resume at the block's one edge.
	return false
}

// canCheckAfter reports whether the current path can fork and deoptimize right after an instruction.
func (p *Projector) canCheckAfter(v ssa.Value) bool {
	if p.isDeoptimized() {
		return false
	}
	// A fork starts at an edge. A call with several results is the one write that does not end its block.
	f := p.generic.f
	code := f.Code(p.block)
	endsBlock := code[len(code)-2] == v && f.Op(code[len(code)-1]) == wasm.Br
	return endsBlock && p.mayDeoptimize()
}

// slotsToCheck returns the known slots that are worth a frame check: those that point into a buffer,
// as the PC does, and those that an earlier run of the analysis needed and found clobbered.
func (p *Projector) slotsToCheck() (checked []cell) {
	bottom := -p.virtual.reserved()
	for _, c := range p.virtual.frame {
		// A check compares the whole slot with a value that it builds afresh. Floats are left out, as comparing them
		// does not compare their bits.
		isInteger := c.load == wasm.I32Load || c.load == wasm.I64Load
		isByte := c.load == wasm.I32Load8U && c.value.kind == constant && c.value.bits <= math.MaxUint8
		isComparable := c.isSlot() && (isInteger || isByte && p.generic.isLenient) && !c.value.needsCode()
		if !isComparable || c.offset() < bottom-wasm.RedZone {
			continue
		}
		// A slot in the red zone is checked only on demand. It may be left over from an inlined function
		// that has returned, and the next callee's frame would make the check fail.
		pointsToBytecode := c.value.kind == pointer && !c.value.isFrameAddress()
		isReserved := c.offset() >= bottom
		if pointsToBytecode && isReserved || p.splits.checkedSlots[c.index] {
			checked = append(checked, c)
		}
	}
	return checked
}

// emitAnyChanged returns a condition that holds if any slot in memory differs from its cell.
func (p *Projector) emitAnyChanged(cells []cell) (anyChanged ssa.Value) {
	for _, c := range cells {
		typ := c.load.Info().Result
		differs := wasm.I32Ne
		if typ == wasm.I64 {
			differs = wasm.I64Ne
		}
		loaded := p.emit(c.load, p.emitSlotAddress(c))
		anyChanged = p.emitEither(anyChanged, p.emit(differs, loaded, p.codeOf(c.value, typ)))
	}
	return anyChanged
}

// emitEither joins two conditions, of which the first may be absent.
func (p *Projector) emitEither(first, second ssa.Value) ssa.Value {
	if first == ssa.NoValue {
		return second
	}
	return p.emit(wasm.I32Or, first, second)
}
