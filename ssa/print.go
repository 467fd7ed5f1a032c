package ssa

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

// String returns the text form that [Parse] reads; docs/ir.md describes it.
// Only reachable blocks appear, and names are given in order, so equal functions print alike.
func (f *Func) String() string {
	p := printer{f: f, numbers: make([]int32, f.NumValues())}
	p.graph.Compute(f)
	p.numberValues()
	p.printf("func")
	for i, typ := range f.signature.Results {
		p.printf("%s%v", separator(i, " -> "), typ)
	}
	for rank, b := range p.graph.order {
		p.printf("\nb%d", rank)
		for i, param := range f.Params(b) {
			p.printf("%s%s: %v", separator(i, "("), p.name(param), f.Type(param))
		}
		p.closeList(f.Params(b))
		p.printf(":")
		for _, v := range f.Code(b) {
			p.instruction(v)
		}
		p.edges(b)
	}
	p.printf("\n")
	for _, callee := range f.attached {
		p.printf("%v", callee)
	}
	return p.text.String()
}

type printer struct {
	f       *Func
	graph   Graph
	numbers []int32 // one more than each value's number
	text    strings.Builder
}

func (p *printer) printf(format string, args ...any) { fmt.Fprintf(&p.text, format, args...) }

func separator(position int, first string) string {
	if position == 0 {
		return first
	}
	return ", "
}

func (p *printer) closeList(values []Value) {
	if len(values) > 0 {
		p.printf(")")
	}
}

func (p *printer) numberValues() {
	var count int32
	number := func(v Value) {
		if p.numbers[v] == 0 {
			count++
			p.numbers[v] = count
		}
	}
	for _, b := range p.graph.order {
		for _, param := range p.f.Params(b) {
			number(param)
		}
		for _, v := range p.f.Code(b) {
			if p.f.Op(v) == wasm.Pick {
				number(p.f.Args(v)[0])
			}
			if p.f.Type(v) != wasm.Void {
				number(v)
			}
		}
	}
}

func (p *printer) name(v Value) string {
	if p.numbers[v] == 0 {
		return "undefined"
	}
	return "v" + strconv.Itoa(int(p.numbers[v]-1))
}

func (p *printer) instruction(v Value) {
	f := p.f
	p.printf("\n    ")
	if p.numbers[v] != 0 {
		p.printf("%s: %v = ", p.name(v), f.Type(v))
	}
	if f.IsKept(v) {
		p.printf("kept ")
	}
	plain := Attempt{Op: f.Op(v), Immediates: f.Immediates(v)}
	if plain.Op == wasm.Try {
		p.printf("try ")
		plain = f.Attempt(v)
	}
	p.printf("%v", plain.Op)
	p.immediates(plain.Op, plain.Immediates)
	for i, arg := range f.Args(v) {
		p.printf("%s%s", separator(i, " "), p.name(arg))
	}
	for _, clause := range plain.Clauses {
		if p.printf(" %s", clauseNames[wasm.Clause{All: clause.All, Ref: clause.Ref}]); !clause.All {
			p.printf(" %d", clause.Tag)
		}
	}
}

var clauseNames = map[wasm.Clause]string{{}: "catch", {Ref: true}: "catch_ref", {All: true}: "catch_all", {All: true, Ref: true}: "catch_all_ref"}

func (p *printer) immediates(op wasm.Op, imm wasm.Immediates) {
	switch op.Info().Imm {
	case wasm.ImmLabel:
		if imm.Imm == Unlikely {
			p.printf(" unlikely")
		}
	case wasm.ImmIndex:
		p.printf(" %d", imm.Imm)
	case wasm.ImmIndexPair:
		p.printf(" %d %d", imm.Imm, imm.Aux)
	case wasm.ImmI32, wasm.ImmI64, wasm.ImmF32, wasm.ImmF64:
		p.printf(" %s", formatConst(op.Info().Result, imm.Imm))
	case wasm.ImmWide:
		p.printf(" %x", p.f.wides[imm.Imm])
	case wasm.ImmMemArg, wasm.ImmMemLane, wasm.ImmLane:
		p.attribute("memory", uint64(imm.Aux), 0)
		p.attribute("offset", imm.Imm, 0)
		p.attribute("align", 1<<imm.Align, uint64(max(op.Info().Size, 1)))
		p.attribute("lane", uint64(imm.Lane), 0)
	}
}

func (p *printer) attribute(name string, value, usual uint64) {
	if value != usual {
		p.printf(" %s=%d", name, value)
	}
}

func formatConst(typ wasm.ValType, bits uint64) string {
	if (typ == wasm.F32 || typ == wasm.F64) && math.IsNaN(toFloat(typ, bits)) {
		return fmt.Sprintf("bits=%#x", bits)
	}
	return wasm.FormatNumber(typ, bits)
}

func (p *printer) edges(b Block) {
	first, end := p.f.Edges(b)
	for e := first; e < end; e++ {
		p.printf("%sb%d", separator(int(e-first), " -> "), p.graph.rank[p.f.Target(e)])
		for i, arg := range p.f.EdgeArgs(e) {
			p.printf("%s%s", separator(i, "("), p.name(arg))
		}
		p.closeList(p.f.EdgeArgs(e))
	}
}
