package projection

// The interpreter's dispatch, and what to do when it does not fold.
//
// With an unknown opcode every handler is possible, at this PC and at each one after it. The request would run into a
// limit in the end, but slowly and with no useful reason. So the dispatch is found by its shape, and watched.
//
// A computed goto reads its target from a table, which C calls constant and WebAssembly does not. A lenient attempt
// takes the entry in the snapshot as a guess:
//
//	target = load table+4*opcode            br_if (load table+12) != 7, deoptimized, next
//	br_table target                 =>      next:  handler 7

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// These were chosen by judgement, not measured.
const (
	// opcodeReach is how many bytes before or after the PC a load may be, and still be taken for that of an opcode.
	opcodeReach = 16
	// A dispatch with wideDispatch edges may be undecided at maxUndecidedPCs, before the request fails.
	wideDispatch    = 16
	maxUndecidedPCs = 32
)

// findDispatch marks each branch in a loop that dominates half of the blocks in loops, and the loads from which those
// get their operands. The homes and the graph must be up to date.
func (g *generic) findDispatch() {
	var dominators ssa.Dominators
	dominators.Compute(&g.graph)
	isInLoop := g.findLoopBlocks()
	dominated := make([]int32, g.f.NumBlocks())
	for _, b := range slices.Backward(dominators.Preorder()[1:]) {
		if isInLoop[b] {
			dominated[b]++
		}
		dominated[dominators.Parent(b)] += dominated[b]
	}

	g.isDispatch = map[ssa.Value]bool{}
	var operands []ssa.Value
	for _, b := range g.graph.Order() {
		branch := g.f.Terminator(b)
		isBranch := g.f.Op(branch) == wasm.BrIf || g.f.Op(branch) == wasm.BrTable
		if isBranch && isInLoop[b] && 2*dominated[b] >= dominated[ssa.Entry] {
			g.isDispatch[branch] = true
			operands = append(operands, g.f.Args(branch)[0])
		}
	}
	g.isTableLoad = map[ssa.Value]bool{}
	g.traceBack(operands, func(v ssa.Value) (goOn bool) {
		// A load from a fixed address reads a variable, and no table.
		if g.f.IsAccess(v) && !g.f.IsConst(g.f.Args(v)[0]) && g.f.Memory(v) == 0 && g.f.Type(v) == wasm.I32 {
			g.isTableLoad[v] = true
		}
		return !g.f.IsAccess(v) && g.isSimplyDerived(v)
	})
}

// traceBack visits some values once each, and the inputs of those for which the visitor says so.
func (g *generic) traceBack(work []ssa.Value, visit func(ssa.Value) (goOn bool)) {
	seen := map[ssa.Value]bool{}
	for len(work) > 0 {
		v := dense.Pop(&work)
		if seen[v] {
			continue
		}
		seen[v] = true
		if visit(v) {
			work = append(work, g.inputsOf(v)...)
		}
	}
}

// isSimplyDerived picks the values that are chosen among others, or computed from just one other.
func (g *generic) isSimplyDerived(v ssa.Value) bool {
	op := g.f.Op(v)
	args := g.f.Args(v)
	if op == wasm.Param || op == wasm.Select {
		return true
	}
	isPure := op.Info().Effects&(wasm.Reads|wasm.Writes) == 0
	return isPure && (len(args) == 1 || len(args) == 2 && slices.ContainsFunc(args, g.f.IsConst))
}

// watchBranch is given each branch that the analysis cannot decide. It reports whether the path is worth following.
func (p *Projector) watchBranch(branch ssa.Value) (proceed bool) {
	g := p.generic
	lastPushed := p.contexts.all[p.context].lastPushed
	if lastPushed == rootContext {
		return true // There is no PC that could run away.
	}
	operand := g.f.Args(branch)[0]
	unknown := p.env[operand]
	isSwitch := g.isDispatch[branch] && g.f.Op(branch) == wasm.BrTable
	first, end := g.f.Edges(p.block)
	isWide := isSwitch && end-first >= wideDispatch

	isLoaded := g.isLoaded(unknown)
	isOverrun := isLoaded && unknown.bits == addressOutsideBuffer
	readsTable := isLoaded && unknown.bits == addressConstant && g.isTableLoad[ssa.Value(unknown.source)]
	readsAtPC := isLoaded && unknown.bits == addressConstant && p.isNearPC(ssa.Value(unknown.source))
	if p.growth.unknownOpcode == nil && (isWide || isOverrun || readsTable || readsAtPC) {
		p.growth.unknownOpcode = p.explainUnknown(branch, "does not know the opcode, and gets", operand)
	}
	if readsTable {
		p.growth.sawTable = true
	}

	switch {
	case isSwitch && (isOverrun || readsTable):
		return p.failOnOpcode()
	case isSwitch && g.isLenient && p.splits.wouldGrant(unknown):
		// A compiler puts such a switch before a loop that has several entries. The next run will do better.
		return p.failUnknown(branch, "a known opcode", operand)
	case isWide && lastPushed != p.growth.lastUndecided:
		p.noteLoss(unknown)
		p.growth.lastUndecided = lastPushed
		p.growth.undecidedPCs++
	}
	return true
}

// isNearPC reports whether a load is at the innermost key that was pushed, which is taken to be the PC.
func (p *Projector) isNearPC(load ssa.Value) bool {
	f := p.generic.f
	address := p.env[f.Args(load)[0]].bits + f.Imm(load)
	fromPC := int64(address - p.contexts.all[p.contexts.all[p.context].lastPushed].key.bits)
	return -opcodeReach <= fromPC && fromPC <= opcodeReach
}

// hasRunOff reports whether a key is a PC that an unknown opcode has led well outside its buffer.
func (p *Projector) hasRunOff(key value) bool {
	if p.growth.unknownOpcode == nil || key.kind != pointer || key.isFrameAddress() {
		return false
	}
	offset := int64(key.bits)
	return offset < -opcodeReach || offset > int64(p.bufferOf(key).size)+opcodeReach
}

// suspectTables is called where a run fails. If it has read a dispatch table, the failure may be in a handler that
// never runs. A lenient attempt will then guess the table in its next run.
func (p *Projector) suspectTables() {
	if p.growth.sawTable && p.bytecodeSize > 0 && p.mayDeoptimize() {
		p.clues.lostValue = true
		p.splits.wantsTables = p.generic.isLenient
	}
}

// failOnOpcode ends a path for the first unknown opcode of this run.
func (p *Projector) failOnOpcode() (proceed bool) {
	p.clues.lostValue = true
	p.suspectTables()
	// Whatever else has gone wrong after it was probably in a handler that never runs.
	if p.failure == nil || p.growth.failedAfterOpcode {
		p.failure = p.growth.unknownOpcode
	}
	return false
}

// guessEntry evaluates a load from a dispatch table as what the snapshot has there, if the address is known.
// It then ends the path with a check, and reports true.
func (p *Projector) guessEntry(v ssa.Value, address value) (hasForked bool) {
	f := p.generic.f
	address = p.asConstant(address)
	if address.kind != constant || p.isDeoptimized() {
		return false
	}
	contents := p.guessBytes(address.bits+f.Imm(v), uint32(f.Op(v).Info().Size))
	if contents == nil {
		return false
	}
	if p.wantsNote(ssa.NoValue) {
		p.notes = append(p.notes, *p.diagnose(v,
			"reads a dispatch table that is not declared constant, so each entry is checked at run time",
			"read the table through futamura.constant"))
	}

	guess := constantOf(ssa.EvalLoad(f.Op(v), contents))
	p.residualize(v)
	loaded := p.env[v]
	failed, passed := p.forkOnCheck(p.emit(wasm.I32Ne, loaded.code, p.codeOf(guess, wasm.I32)))
	failed.give(v, loaded)
	passed.give(v, guess)
	return true
}

// guessBytes returns some bytes of the snapshot, for a guess that will be checked. It returns nil if there are none.
func (p *Projector) guessBytes(address uint64, size uint32) []byte {
	r := Range{Address: uint32(address), Size: size}
	if uint64(r.Address) != address || !p.heap.Holds(r.Address, size) || p.heap.Rewrites(r.Address, size) {
		return nil
	}
	p.clues.guessed = true
	if !p.isGuessed[r] {
		p.isGuessed[r] = true
		p.guessed = append(p.guessed, r)
	}
	return p.heap.Bytes(r.Address, size)
}
