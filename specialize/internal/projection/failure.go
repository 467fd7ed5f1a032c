package projection

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// fail notes that the request cannot pass an instruction, and returns false to end the path.
func (p *Projector) fail(v ssa.Value, problem string) (proceed bool) {
	if p.failure == nil {
		p.failure = fmt.Errorf("%s %s", p.mention(v), problem)
	}
	return false
}

// need fails at v unless all the operands are constants.
func (p *Projector) need(v ssa.Value, what string, operands ...ssa.Value) (proceed bool) {
	for _, operand := range operands {
		if p.env[operand].kind != constant {
			return p.failUnknown(v, what, p.env[operand])
		}
	}
	return true
}

func (p *Projector) failUnknown(v ssa.Value, what string, got value) (proceed bool) {
	p.splits.want(got)
	if p.failure != nil {
		return false
	}
	if got.isKnown() {
		return p.fail(v, fmt.Sprintf("needs %s, but gets %s", what, describe(got)))
	}
	return p.fail(v, fmt.Sprintf("needs %s, but gets a value that depends on %s; "+
		"pass that as a constant or buffer argument, or enumerate it with specialize.value", what, p.cause(got)))
}

func (p *Projector) cause(unknown value) string {
	f := p.generic.f
	if unknown.kind == joined {
		return "the join at " + p.generic.locate(f.Code(ssa.Block(unknown.source))[0])
	}
	if i := slices.Index(f.Params(ssa.Entry), ssa.Value(unknown.source)); i >= 0 {
		return fmt.Sprintf("run-time parameter %d", i)
	}
	return p.mention(ssa.Value(unknown.source))
}

// lineOperand is the position of the source line among the operands of the intrinsics that carry one.
var lineOperand = map[intrinsics.ID]int{
	intrinsics.AssertConst32: 1, intrinsics.AssertConstMemory: 1,
	intrinsics.AssertSpecialized: 0, intrinsics.AbortSpecialization: 0,
}

// mention names an instruction and its place.
func (p *Projector) mention(v ssa.Value) string {
	g := p.generic
	name, place := g.f.Op(v).String(), g.locate(v)
	if op := g.f.Op(v); op == wasm.Call || op == wasm.ReturnCall {
		id := g.program.intrinsics[g.f.Imm(v)]
		if name = id.String(); id == intrinsics.None {
			name = "the call to " + g.program.FunctionName(uint32(g.f.Imm(v)))
		}
		if i, ok := lineOperand[id]; ok && p.env[g.f.Args(v)[i]].kind == constant {
			place += fmt.Sprintf(" (line %d)", p.env[g.f.Args(v)[i]].bits)
		}
	}
	return name + " at " + place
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
