package projection

import (
	"fmt"

	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// Diagnosis says why a request failed, or why part of its dispatch survived.
type Diagnosis struct {
	Problem, Advice string
	// Trail starts at the instruction with the problem. If that needed a value, it then leads
	// back through the instructions that computed it, to where it stopped being known.
	Trail []Step

	limit   option.Name
	guessed bool
}

// Step is an instruction of the module.
type Step struct {
	What     string
	Function uint32
	// Offset counts from the start of the function's body. It is 0 if the place is not known.
	Offset uint32
}

func (d *Diagnosis) Error() string { return d.Problem + "; " + d.Advice }

// Limit names the option that would have to be raised, such as "Limits.Blocks". It is empty if no limit was reached.
func (d *Diagnosis) Limit() string { return string(d.limit) }

// Guessed reports whether the failure may depend on parts of the snapshot that were read for a guess.
func (d *Diagnosis) Guessed() bool { return d.guessed }

// orRaise says that a limit was reached, adds that to the advice, and returns d.
func (d *Diagnosis) orRaise(limit option.Name) *Diagnosis {
	d.limit = limit
	d.Advice += ", or raise " + string(limit)
	return d
}

// diagnose describes a problem at an instruction. The problem is the rest of a sentence whose subject is v.
func (p *Projector) diagnose(v ssa.Value, problem, advice string) *Diagnosis {
	return &Diagnosis{
		Problem: p.mention(v) + " " + problem,
		Advice:  advice,
		Trail:   []Step{p.generic.step(v, p.generic.nameOf(v))},
	}
}

// fail notes that the request cannot pass an instruction, and returns false to end the path.
func (p *Projector) fail(v ssa.Value, problem, advice string) (proceed bool) {
	if p.isFirstFailure() {
		p.failure = p.diagnose(v, problem, advice)
	}
	return false
}

// isFirstFailure is called where a path fails. It reports whether the caller is to give the run's failure.
func (p *Projector) isFirstFailure() bool {
	p.suspectTables()
	if p.failure != nil {
		return false
	}
	// The plain copy of an interpreter knows no register's index, for one. What matters then is why it was needed.
	if p.generic.isLenient && p.isDeoptimized() {
		p.failure = errUnhelpful
		return false
	}
	p.growth.failedAfterOpcode = p.growth.unknownOpcode != nil
	return true
}

// noteLoss is given each unknown value that was needed. It asks for a split, and leaves clues for the next attempt.
func (p *Projector) noteLoss(unknown value) {
	if p.isDeoptimized() || p.building() {
		return
	}
	p.splits.want(unknown)
	p.clues.lostValue = true
	if unknown.kind != opaque || unknown.source == 0 || p.generic.followsFrame {
		return
	}
	source := p.generic.cluesFrom(ssa.Value(unknown.source))
	p.clues.inFrame = p.clues.inFrame || source.inFrame
	p.clues.fromCall = p.clues.fromCall || source.fromCall
}

// needConstant returns the bits of one of v's operands. If that is not a constant, it fails the request.
func (p *Projector) needConstant(v ssa.Value, what string, operand ssa.Value) (bits uint64, ok bool) {
	if p.env[operand].kind != constant {
		return 0, p.failUnknown(v, what, operand)
	}
	return p.env[operand].bits, true
}

// failUnknown fails at an instruction that needs to know more of an operand. If a context split or a frame check
// would help, it asks for that, and the next run of the analysis may get further.
func (p *Projector) failUnknown(v ssa.Value, what string, operand ssa.Value) (proceed bool) {
	// Only the first failure is reported, but every one may ask for a split.
	got := p.env[operand]
	p.noteLoss(got)
	if got.isKnown() {
		// It is a pointer where a constant is needed, or the reverse.
		problem := fmt.Sprintf("needs %s, but gets %s", what, describe(got))
		return p.fail(v, problem, "check the operand that it is given")
	}
	if p.isFirstFailure() {
		p.failure = p.explainUnknown(v, fmt.Sprintf("needs %s, but gets", what), operand)
	}
	return false
}

// lineOperand is the position of the source line among the operands of the intrinsics that carry one.
var lineOperand = map[intrinsics.ID]int{
	intrinsics.AssertConst32:       1,
	intrinsics.AssertConstMemory:   1,
	intrinsics.AssertSpecialized:   0,
	intrinsics.AbortSpecialization: 0,
}

// mention names an instruction and its place, with the source line if it carries one.
func (p *Projector) mention(v ssa.Value) string {
	g := p.generic
	text := g.nameOf(v) + " at " + g.locate(v)
	position, hasLine := lineOperand[g.intrinsicAt(v)]
	if !hasLine {
		return text
	}
	if line := p.env[g.f.Args(v)[position]]; line.kind == constant {
		text += fmt.Sprintf(" (line %d)", line.bits)
	}
	return text
}

// nameOf says what an instruction is, as the guest's author would know it.
func (g *generic) nameOf(v ssa.Value) string {
	op := g.f.Op(v)
	callee := g.f.Imm(v)
	if op == wasm.Try {
		op = g.f.Attempt(v).Op
		callee = g.f.Attempt(v).Imm
	}
	switch {
	case op == wasm.Param:
		return "a join"
	case op != wasm.Call && op != wasm.ReturnCall:
		return op.String()
	case g.program.intrinsics[callee] != intrinsics.None:
		return g.program.intrinsics[callee].String()
	}
	return "the call to " + g.program.FunctionName(uint32(callee))
}

func (g *generic) step(v ssa.Value, what string) Step {
	at := g.originOf(v)
	return Step{What: what, Function: at.function, Offset: at.offset}
}

func (g *generic) locate(v ssa.Value) string {
	at := g.originOf(v)
	return fmt.Sprintf("%s+%#x", g.program.FunctionName(at.function), at.offset)
}

func describe(v value) string {
	switch v.kind {
	case constant:
		return fmt.Sprint(v.bits)
	case pointer, widened:
		return fmt.Sprintf("buffer %d%+d", v.source, int64(v.bits))
	}
	return "a run-time value"
}
