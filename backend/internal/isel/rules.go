// Package isel selects machine instructions by a target's rules, and lays out the blocks.
//
// A rule's pattern is a tree of operators, or one of the helpers test and address applied to patterns. Its result is a
// list of terms: instructions, helpers, functions of numbers, conditions, and what the pattern bound. The first rule that
// matches is used. docs/native.md has the details.
package isel

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/rulelang"
	"github.com/futamura/futamura/internal/wasm"
)

type termKind uint8

const (
	variable termKind = iota
	constantVariable
	number
	pinned
	operator
	helper
	instruction
	function
	// negation flips the condition that ends its argument, and root is the value being selected for.
	negation
	root
)

const maxVariables = 7

var helpers = []string{"test", "address"}

type term struct {
	kind termKind
	typ  wasm.ValType // that a match must have, unless it is void
	// isRepeat marks a variable that is bound already.
	isRepeat bool
	index    int64 // a variable, a number, a register, an operator, a helper or an instruction
	apply    func(a, b int64) int64
	args     []term
}

type rule struct {
	pattern, conditions, results []term
	typ                          wasm.ValType
}

// Rules is a target's rules, ready to match. It is safe for concurrent use.
type Rules struct {
	target   *mach.Target
	byOp     [wasm.NumOps][]rule
	byHelper [2][]rule
}

var sharedFunctions = map[string]func(a, b int64) int64{
	"plus":  func(a, b int64) int64 { return a + b },
	"minus": func(a, b int64) int64 { return a - b },
	"mask":  func(a, b int64) int64 { return a & b },
	"below": func(a, b int64) int64 { return mach.Truth(uint64(a) < uint64(b)) },
	"fits":  func(a, width int64) int64 { return mach.Truth(mach.Fits(a, uint(width))) },
}

// Compile panics on a mistake in the rules.
func Compile(target *mach.Target) *Rules {
	written, err := rulelang.Read(target.Rules)
	if err != nil {
		panic(err)
	}
	rules := &Rules{target: target}
	for _, w := range written {
		p := parser{target: target, Rule: w}
		head := p.term(true)
		p.expect("=>")
		r := rule{pattern: head.args, typ: head.typ}
		for len(p.Tokens) > 0 && p.Tokens[0] != "if" {
			r.results = append(r.results, p.term(false))
		}
		for len(p.Tokens) > 0 {
			p.expect("if")
			r.conditions = append(r.conditions, p.term(false))
		}
		if head.kind == helper {
			rules.byHelper[head.index] = append(rules.byHelper[head.index], r)
		} else {
			rules.byOp[head.index] = append(rules.byOp[head.index], r)
		}
	}
	return rules
}

// Has reports whether some rule selects an operator.
func (r *Rules) Has(op wasm.Op) bool { return len(r.byOp[op]) > 0 }

type parser struct {
	rulelang.Rule
	target *mach.Target
	bound  []string
}

func (p *parser) check(ok bool, format string, args ...any) {
	if !ok {
		panic(fmt.Sprintf("%s rules, line %d: %s: %s", p.target.Name, p.Line, p.Name, fmt.Sprintf(format, args...)))
	}
}

func (p *parser) next() (token string) {
	p.check(len(p.Tokens) > 0, "the rule ends too soon")
	token, p.Tokens = p.Tokens[0], p.Tokens[1:]
	return token
}

func (p *parser) expect(token string) { p.check(p.next() == token, "expected %s", token) }

func typeNamed(name string) wasm.ValType {
	if i := slices.IndexFunc(wasm.ValTypes[:], func(t wasm.ValType) bool { return t.String() == name }); i >= 0 {
		return wasm.ValTypes[i]
	}
	return wasm.Void
}

func (p *parser) term(inPattern bool) term {
	token := p.next()
	if token != "(" {
		return p.leaf(token, inPattern)
	}
	t := p.head(p.next(), inPattern)
	for p.check(len(p.Tokens) > 0, "a bracket is open"); p.Tokens[0] != ")"; p.check(len(p.Tokens) > 0, "a bracket is open") {
		t.args = append(t.args, p.term(inPattern))
	}
	p.next()
	return t
}

func (p *parser) head(name string, inPattern bool) term {
	if i := slices.Index(helpers, name); i >= 0 {
		return term{kind: helper, index: int64(i)}
	}
	if prefix, rest, _ := strings.Cut(name, "."); inPattern && rest == "select" {
		return term{kind: operator, index: int64(wasm.Select), typ: typeNamed(prefix)}
	} else if op, ok := wasm.OpByName(name); inPattern {
		p.check(ok, "there is no operator %s", name)
		return term{kind: operator, index: int64(op)}
	}
	for _, functions := range []map[string]func(a, b int64) int64{sharedFunctions, p.target.Functions} {
		if apply := functions[name]; apply != nil {
			return term{kind: function, apply: apply}
		}
	}
	if name == "not" {
		return term{kind: negation}
	}
	i := slices.IndexFunc(p.target.Instructions, func(in mach.Instruction) bool { return in.Name == name })
	p.check(i >= 0, "there is no instruction %s", name)
	return term{kind: instruction, index: int64(i)}
}

func (p *parser) leaf(token string, inPattern bool) term {
	name, typ, _ := strings.Cut(token, ":")
	if value, err := strconv.ParseInt(name, 0, 64); err == nil {
		return term{kind: number, index: value}
	}
	if at := slices.Index(p.bound, name); at >= 0 || inPattern {
		t := term{kind: variable, typ: typeNamed(typ), isRepeat: at >= 0, index: int64(at)}
		if at < 0 {
			t.index, p.bound = int64(len(p.bound)), append(p.bound, name)
			p.check(len(p.bound) <= maxVariables, "it has too many variables")
		}
		if name[0] == '#' {
			t.kind = constantVariable
		}
		return t
	}
	if r, ok := p.target.Pinned[name]; ok {
		return term{kind: pinned, index: int64(r)}
	} else if name == "it" {
		return term{kind: root}
	}
	condition := slices.Index(p.target.ConditionNames, name)
	p.check(condition >= 0, "%s is not defined", name)
	return term{kind: number, index: int64(condition)}
}
