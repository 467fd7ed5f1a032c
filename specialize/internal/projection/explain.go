package projection

// An unknown value remembers the instruction or join where knowledge was lost. An explanation
// names that place, says why, and shows a shortest chain of instructions from there to the use.

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// Why a load was not folded. An opaque value whose source is a load has one of these as its bits.
const (
	addressUnknown uint64 = iota
	addressConstant
	addressOutsideBuffer
	addressLost
)

const (
	maxTrailSteps = 6
	maxSurvivors  = 5
	splitAdvice   = "if it has few possible values, enumerate them with specialize.value"
)

var loadCauses = [...]struct{ why, advice string }{
	addressUnknown: {"whose address is only known at run time",
		"pass the data as a buffer argument and keep the PC in a local variable, not in memory; " + splitAdvice},
	addressConstant: {"whose address is constant but whose memory is not",
		"pass that memory as a buffer argument, or read it through futamura.constant; " + splitAdvice},
	addressOutsideBuffer: {"which reads outside its buffer",
		"give the request, or futamura.constant, the whole length in bytes"},
	addressLost: {"whose address is a buffer pointer moved by a run-time amount",
		"make that amount known: " + splitAdvice},
}

// traceBack explains an instruction's unknown operand.
func (p *Projector) traceBack(v ssa.Value, problem string, operand ssa.Value) *Diagnosis {
	unknown := p.env[operand]
	root, what, why, advice := p.cause(unknown)
	d := p.diagnose(v, fmt.Sprintf("%s a value that depends on %s at %s, %s", problem, what, p.locate(root), why), advice)
	for _, between := range p.chain(operand, root) {
		d.Trail = append(d.Trail, p.step(between, p.nameOf(between)))
	}
	d.Trail = append(d.Trail, p.step(root, what+", "+why))
	return d
}

func (p *Projector) cause(unknown value) (root ssa.Value, what, why, advice string) {
	const contextAdvice = "call update.context with the PC on each path that changes it, before the paths meet"
	f, root := p.generic.f, ssa.Value(unknown.source)
	if unknown.kind == joined {
		b := ssa.Block(unknown.source)
		if root = ssa.Value(unknown.bits); unknown.family != familySSA || p.generic.home[root] != b {
			root = f.Code(b)[0]
		}
		return root, "a join", "where different known values meet", contextAdvice
	}
	if unknown.kind == clobbered {
		return f.Code(p.block)[0], "a slot of the frame", "which was not set on every path, or may since have been overwritten",
			"keep the PC in a local variable whose address is never taken, and build with optimization"
	}
	if i := slices.Index(f.Params(ssa.Entry), root); i >= 0 {
		return root, fmt.Sprintf("run-time parameter %d", i), "for which the request has no value",
			"give the request a constant or a buffer for it; " + splitAdvice
	}
	switch what, info := p.nameOf(root), f.Op(root).Info(); {
	case unknown.kind == selected:
		return root, what, "which picks one of two known values at run time", contextAdvice
	case info.Size != 0:
		return root, what, loadCauses[unknown.bits].why, loadCauses[unknown.bits].advice
	case p.generic.intrinsicAt(root).Plain() == intrinsics.Loads:
		return root, what, "whose slot is not pending and so is loaded from memory",
			"keep the value in a variable or a virtual register; " + splitAdvice
	case f.Op(root) == wasm.Try:
		return root, what, "whose result or exception is only known at run time",
			"keep the value in a local variable, which a handler can still see; " + splitAdvice
	case f.Op(root) == wasm.Call || f.Op(root) == wasm.CallIndirect:
		return root, what, "whose result is only known at run time", "compute the value in the interpreter, or have the callee inlined; " + splitAdvice
	case f.Op(root) == wasm.GlobalGet:
		return root, what, "which reads a mutable or imported global", "keep the value in a local variable, and pass it in the request"
	default:
		return root, what, "which cannot be folded", "only add constants to a buffer pointer or subtract them; " + splitAdvice
	}
}

// chain returns the instructions on a shortest path from an operand back to a root, without the root.
func (p *Projector) chain(operand, root ssa.Value) (between []ssa.Value) {
	g := p.generic
	user := map[ssa.Value]ssa.Value{operand: ssa.NoValue}
	for work := []ssa.Value{operand}; len(work) > 0 && work[0] != root; work = work[1:] {
		for _, input := range g.inputsOf(work[0]) {
			if _, seen := user[input]; !seen {
				user[input], work = work[0], append(work, input)
			}
		}
	}
	for v := user[root]; v != ssa.NoValue; v = user[v] {
		if g.f.Op(v) != wasm.Param && len(between) < maxTrailSteps {
			between = append(between, v)
		}
	}
	slices.Reverse(between)
	return between
}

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

// noteDispatch records a branch or indirect call that stays in a loop although it looks like dispatch:
// it depends on bytecode that was read through a lost pointer, or it is a switch on memory in
// a function that never entered a context.
func (p *Projector) noteDispatch(v, operand ssa.Value) {
	if p.out == nil || !p.options.Explain || p.isAdrift() || len(p.survivors) == maxSurvivors || p.noted[v] || !p.generic.inLoop()[p.block] {
		return
	}
	f, unknown := p.generic.f, p.env[operand]
	switchesOnMemory := f.Op(v) != wasm.BrIf && unknown.kind == opaque && f.Op(ssa.Value(unknown.source)).Info().Size != 0
	if unknown.taint&fromBytecode != 0 || switchesOnMemory && len(p.contexts.all) == 1 {
		p.noted[v] = true
		p.survivors = append(p.survivors, *p.traceBack(v, "still dispatches at run time, on", operand))
	}
}

// noteUnknownOpcode counts a switch on bytes at the PC that are not known. Every opcode is then taken
// to be possible there and at each place after it, without end, so the request is soon given up.
func (p *Projector) noteUnknownOpcode(branch ssa.Value, operand value) {
	const reach, patience = 16, 2000
	f, load := p.generic.f, ssa.Value(operand.source)
	if operand.kind != opaque || f.Op(load).Info().Size == 0 || operand.bits != addressConstant && operand.bits != addressOutsideBuffer {
		return
	}
	innermost := p.contexts.all[p.context].innermost
	if innermost == rootContext || p.env[f.Args(load)[0]].bits+f.Imm(load)-p.contexts.all[innermost].key.bits+reach > 2*reach {
		return
	}
	if p.contexts.unknownOpcodes++; p.contexts.unknownOpcodes == patience {
		p.contexts.runaway = p.traceBack(branch, "does not know the opcode, and gets", f.Args(branch)[0])
	}
}

// labelBlocks names the PC that each residual block belongs to: the key of the outermost pushed context.
func (p *Projector) labelBlocks() []string {
	labels := make([]string, len(p.contexts.all))
	for id, info := range p.contexts.all[1:] {
		key := info.key
		if labels[id+1] = labels[key.parent]; key.site == pushed && labels[key.parent] == "" {
			labels[id+1] = fmt.Sprint(int32(key.bits))
		}
	}
	byBlock := make([]string, len(p.blockContexts))
	for b, c := range p.blockContexts {
		byBlock[b] = labels[c]
	}
	return byBlock
}
