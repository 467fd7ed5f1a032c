package projection

import (
	"fmt"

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
}

// Step is an instruction of the module.
type Step struct {
	What     string
	Function uint32
	// Offset counts from the start of the function's body. It is 0 if the place is not known.
	Offset uint32
}

func (d *Diagnosis) Error() string { return d.Problem + "; " + d.Advice }

func (p *Projector) diagnose(v ssa.Value, problem, advice string) *Diagnosis {
	return &Diagnosis{Problem: p.mention(v) + " " + problem, Advice: advice, Trail: []Step{p.step(v, p.nameOf(v))}}
}

// fail notes that the request cannot pass an instruction, and returns false to end the path.
func (p *Projector) fail(v ssa.Value, problem, advice string) (proceed bool) {
	if p.failure == nil {
		p.failure = p.diagnose(v, problem, advice)
	}
	return false
}

// need fails at v unless all the operands are constants.
func (p *Projector) need(v ssa.Value, what string, operands ...ssa.Value) (proceed bool) {
	for _, operand := range operands {
		if p.env[operand].kind != constant {
			return p.failUnknown(v, what, operand)
		}
	}
	return true
}

func (p *Projector) failUnknown(v ssa.Value, what string, operand ssa.Value) (proceed bool) {
	got := p.env[operand]
	if p.splits.want(got); got.isKnown() {
		return p.fail(v, fmt.Sprintf("needs %s, but gets %s", what, describe(got)), "check the operand that it is given")
	}
	if p.failure == nil {
		p.failure = p.traceBack(v, fmt.Sprintf("needs %s, but gets", what), operand)
	}
	return false
}

// lineOperand is the position of the source line among the operands of the intrinsics that carry one.
var lineOperand = map[intrinsics.ID]int{
	intrinsics.AssertConst32: 1, intrinsics.AssertConstMemory: 1,
	intrinsics.AssertSpecialized: 0, intrinsics.AbortSpecialization: 0,
}

func (p *Projector) nameOf(v ssa.Value) string {
	g := p.generic
	op, callee := g.f.Op(v), g.f.Imm(v)
	if op == wasm.Try {
		op, callee = g.f.Attempt(v).Op, g.f.Attempt(v).Imm
	}
	if op == wasm.Param {
		return "a join"
	} else if op != wasm.Call && op != wasm.ReturnCall {
		return op.String()
	}
	if id := g.program.intrinsics[callee]; id != intrinsics.None {
		return id.String()
	}
	return "the call to " + g.program.FunctionName(uint32(callee))
}

// mention names an instruction and its place.
func (p *Projector) mention(v ssa.Value) string {
	text := p.nameOf(v) + " at " + p.locate(v)
	if i, ok := lineOperand[p.generic.intrinsicAt(v)]; ok {
		if line := p.env[p.generic.f.Args(v)[i]]; line.kind == constant {
			text += fmt.Sprintf(" (line %d)", line.bits)
		}
	}
	return text
}

func (p *Projector) step(v ssa.Value, what string) Step {
	at := p.generic.originOf(v)
	return Step{what, at.function, at.offset}
}

func (p *Projector) locate(v ssa.Value) string {
	at := p.generic.originOf(v)
	return fmt.Sprintf("%s+%#x", p.generic.program.FunctionName(at.function), at.offset)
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
