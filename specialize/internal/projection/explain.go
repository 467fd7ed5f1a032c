package projection

// An unknown value remembers the instruction or the join where knowledge was lost. That record chooses the context
// splits, and it also explains a failure: an explanation names the place, says why, and shows a shortest chain of
// instructions from there to the use. Nothing in this file changes the residual function.

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// These keep explanations short enough to read.
const (
	maxTrailSteps = 6
	maxSurvivors  = 5
)

const (
	splitAdvice   = "if it has few possible values, enumerate them with specialize.value"
	contextAdvice = "call update.context with the PC on each path that changes it, before the paths meet"
)

// reason is why a value is unknown, as a clause that follows the name of an instruction, and what to do about it.
type reason struct{ why, advice string }

// Why a load was not folded. An opaque value whose source is a load has one of these as its bits.
const (
	addressUnknown uint64 = iota
	addressConstant
	addressOutsideBuffer
	addressMoved
)

var loadCauses = [...]reason{
	addressUnknown: {
		why:    "whose address is only known at run time",
		advice: "pass the data as a buffer argument and keep the PC in a local variable, not in memory; " + splitAdvice,
	},
	addressConstant: {
		why:    "whose address is constant but whose memory is not",
		advice: "pass that memory as a buffer argument, or read it through futamura.constant; " + splitAdvice,
	},
	addressOutsideBuffer: {
		why:    "which reads outside its buffer",
		advice: "give the request, or futamura.constant, the whole length in bytes",
	},
	addressMoved: {
		why:    "whose address is a buffer pointer moved by a run-time amount",
		advice: "make that amount known: " + splitAdvice,
	},
}

// explainUnknown describes a problem with an instruction's unknown operand.
// The problem is the part of the sentence between the instruction and the operand.
func (p *Projector) explainUnknown(v ssa.Value, problem string, operand ssa.Value) *Diagnosis {
	g := p.generic
	root, what, cause := p.rootCause(p.env[operand])
	problem = fmt.Sprintf("%s a value that depends on %s at %s, %s", problem, what, g.locate(root), cause.why)
	d := p.diagnose(v, problem, cause.advice)
	for _, between := range g.chain(operand, root) {
		d.Trail = append(d.Trail, g.step(between, g.nameOf(between)))
	}
	d.Trail = append(d.Trail, g.step(root, what+", "+cause.why))
	return d
}

// rootCause returns the place where a value stopped being known, a name for that place, and the reason.
func (p *Projector) rootCause(unknown value) (root ssa.Value, what string, cause reason) {
	g := p.generic
	switch unknown.kind {
	case joined:
		// Point at the block's parameter if the variable is one, and otherwise at the block's start.
		b := ssa.Block(unknown.source)
		root = g.f.Code(b)[0]
		if unknown.family == familySSA && g.home[unknown.bits] == b {
			root = ssa.Value(unknown.bits)
		}
		return root, "a join", reason{why: "where different known values meet", advice: contextAdvice}
	case clobbered:
		// The value names the slot but not the write, so this points at the use.
		return g.f.Code(p.block)[0], "a slot of the frame", reason{
			why:    "which was not set on every path, or may since have been overwritten",
			advice: "keep the PC in a local variable whose address is never taken, and build with optimization",
		}
	}

	root = ssa.Value(unknown.source)
	if i := slices.Index(g.f.Params(ssa.Entry), root); i >= 0 {
		return root, fmt.Sprintf("run-time parameter %d", i), reason{
			why:    "for which the request has no value",
			advice: "give the request a constant or a buffer for it; " + splitAdvice,
		}
	}
	return root, g.nameOf(root), g.whyNotFolded(unknown)
}

// whyNotFolded gives the reason for an unknown value whose source is an instruction.
func (g *generic) whyNotFolded(unknown value) reason {
	source := ssa.Value(unknown.source)
	switch op := g.f.Op(source); {
	case unknown.kind == selected:
		return reason{why: "which picks one of two known values at run time", advice: contextAdvice}
	case op.IsAccess() && unknown.bits == addressConstant && g.isTableLoad[source] && g.isIndexedByLoad(source):
		return reason{
			why:    "which reads a dispatch table that is not declared constant",
			advice: "read the table through futamura.constant",
		}
	case op.IsAccess():
		return loadCauses[unknown.bits]
	case g.intrinsicAt(source).Plain() == intrinsics.Loads:
		return reason{
			why:    "whose slot has no deferred store and so is loaded from memory",
			advice: "keep the value in a variable or a virtual register; " + splitAdvice,
		}
	case op == wasm.Try:
		return reason{
			why:    "whose result or exception is only known at run time",
			advice: "keep the value in a local variable, which a handler can still see; " + splitAdvice,
		}
	case op == wasm.Call || op == wasm.CallIndirect:
		return reason{
			why:    "whose result is only known at run time",
			advice: "compute the value in the interpreter, or have the callee inlined; " + splitAdvice,
		}
	case op == wasm.GlobalGet:
		return reason{
			why:    "which reads a mutable or imported global",
			advice: "keep the value in a local variable, and pass it in the request",
		}
	}
	return reason{
		why:    "which cannot be folded",
		advice: "only add constants to a buffer pointer or subtract them; " + splitAdvice,
	}
}

// isIndexedByLoad tells a load from a table of words, whose index is the opcode, from the load of that opcode.
func (g *generic) isIndexedByLoad(load ssa.Value) (found bool) {
	g.traceBack([]ssa.Value{g.f.Args(load)[0]}, func(v ssa.Value) (goOn bool) {
		found = found || g.f.IsAccess(v)
		return g.f.Op(v) != wasm.Param && g.isSimplyDerived(v)
	})
	return found
}

// chain returns the instructions on a shortest path from an operand back to a root, without the root.
// It is empty if the value passed through the virtual state, where the operands do not show the way.
func (g *generic) chain(operand, root ssa.Value) (between []ssa.Value) {
	// Search breadth first from the operand, and note from which user each value was reached.
	user := map[ssa.Value]ssa.Value{operand: ssa.NoValue}
	work := []ssa.Value{operand}
	for ; len(work) > 0 && work[0] != root; work = work[1:] {
		for _, input := range g.inputsOf(work[0]) {
			if _, seen := user[input]; !seen {
				user[input] = work[0]
				work = append(work, input)
			}
		}
	}

	// Read the path off from the root's end, so that a long one keeps the steps nearest to the cause.
	for v := user[root]; v != ssa.NoValue; v = user[v] {
		if g.f.Op(v) != wasm.Param && len(between) < maxTrailSteps {
			between = append(between, v)
		}
	}
	slices.Reverse(between)
	return between
}

// inputsOf returns an instruction's operands, or the arguments that a block's parameter is given.
func (g *generic) inputsOf(v ssa.Value) (inputs []ssa.Value) {
	if g.f.Op(v) != wasm.Param {
		return g.f.Args(v)
	}
	position := slices.Index(g.f.Params(g.home[v]), v)
	for _, e := range g.graph.Incoming(g.home[v]) {
		inputs = append(inputs, g.f.EdgeArgs(e)[position])
	}
	return inputs
}

// isLoaded reports whether a value is opaque because of a load.
func (g *generic) isLoaded(v value) bool {
	return v.kind == opaque && g.f.Op(ssa.Value(v.source)).IsAccess()
}

// noteDispatch is given each branch or indirect call that stays in the residual function. It records one that looks
// like the interpreter's dispatch, since the request then succeeds but gains little.
func (p *Projector) noteDispatch(v, operand ssa.Value) {
	if !p.building() || !p.options.Explain {
		return
	}
	if p.isSurvivor[v] || len(p.survivors) == maxSurvivors {
		return
	}
	// Dispatch is in a loop. After deoptimization it is meant to stay.
	g := p.generic
	if p.isDeoptimized() || !g.isInLoop()[p.block] {
		return
	}

	// There are two signs: the operand comes from the bytecode, or the guest switches on a load and has entered no
	// context.
	unknown := p.env[operand]
	dependsOnBytecode := unknown.taint&fromBytecode != 0
	switchesOnMemory := g.f.Op(v) != wasm.BrIf && g.isLoaded(unknown)
	hasNoContexts := p.contexts.count() == 1
	if dependsOnBytecode || switchesOnMemory && hasNoContexts {
		p.isSurvivor[v] = true
		p.survivors = append(p.survivors, *p.explainUnknown(v, "still dispatches at run time, on", operand))
	}
}

// wantsNote reports whether the report needs a note for an instruction. It says so once for each.
func (p *Projector) wantsNote(v ssa.Value) bool {
	if !p.building() || !p.options.Explain || p.isSurvivor[v] || len(p.notes) == maxSurvivors {
		return false
	}
	p.isSurvivor[v] = true
	return true
}

// labelBlocks names the PC that each residual block belongs to: the first key that was pushed in its context.
func (p *Projector) labelBlocks() []string {
	byContext := make([]string, p.contexts.count())
	// A parent comes before its children, so its label is ready. The root has none.
	for c := rootContext + 1; int(c) < len(byContext); c++ {
		key := p.contexts.all[c].key
		byContext[c] = byContext[key.parent]
		if byContext[c] == "" && key.site == pushed {
			byContext[c] = fmt.Sprint(int32(key.bits))
		}
	}
	byBlock := make([]string, len(p.blockContexts))
	for b, c := range p.blockContexts {
		byBlock[b] = byContext[c]
	}
	return byBlock
}
