// Package rules reads the optimizer's rule language, and turns rules into Go and into proof obligations.
package rules

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/futamura/futamura/internal/rulelang"
	"github.com/futamura/futamura/internal/wasm"
)

// Rule is one rule at one width.
type Rule struct {
	Name            string
	Pattern, Result *Term
	Conditions      []*Term
	// Replaces says that the result stands in for what matched, and is not just an alternative.
	Replaces bool
}

// Kind is a kind of term.
type Kind uint8

// The kinds of term.
const (
	Operator Kind = iota
	Variable
	Constant // a variable that matches only constants
	Literal
	MayBits // the bits that may be set in its argument
)

// Term is a typed expression.
type Term struct {
	Kind Kind
	Type wasm.ValType
	Op   wasm.Op
	Args []*Term
	Name string
	Bits uint64
}

// IsConstant reports whether a term's value is known when its rule is applied.
func (t *Term) IsConstant() bool {
	for _, arg := range t.Args {
		if t.Kind == Operator && !arg.IsConstant() {
			return false
		}
	}
	return t.Kind != Variable && t.Op != wasm.Select
}

// firstLaterOpcode is i32.extend8_s. The output may use no feature that the input did not.
const firstLaterOpcode = 0xc0

var variable = regexp.MustCompile(`^#?[a-z]+$`)

// Parse reads and type-checks a file of rules.
func Parse(text string) (all []Rule, err error) {
	written, err := rulelang.Read(text)
	for _, r := range written {
		p := parser{tokens: r.Tokens}
		if all = append(all, p.rule(r.Name)); p.err != nil {
			return nil, fmt.Errorf("line %d: %s: %w", r.Line, r.Name, p.err)
		}
	}
	return all, err
}

type parser struct {
	tokens    []string
	err       error
	bound     map[string]wasm.ValType
	inPattern bool
}

func (p *parser) check(ok bool, format string, args ...any) {
	if !ok && p.err == nil {
		p.tokens, p.err = nil, fmt.Errorf(format, args...)
	}
}

func (p *parser) next() string {
	if p.check(len(p.tokens) > 0, "the rule ends too soon"); p.err != nil {
		return ""
	}
	first := p.tokens[0]
	p.tokens = p.tokens[1:]
	return first
}

func (p *parser) rule(name string) Rule {
	p.bound, p.inPattern = map[string]wasm.ValType{}, true
	r := Rule{Name: name, Pattern: p.term(wasm.Void)}
	p.check(r.Pattern.Kind == Operator, "a pattern must start with an operator")
	arrow := p.next()
	p.check(arrow == "=>" || arrow == "~>", "expected => or ~>, found %q", arrow)
	p.inPattern = false
	r.Replaces, r.Result = arrow == "=>", p.term(r.Pattern.Type)
	for len(p.tokens) > 0 {
		p.check(p.next() == "if", "expected if")
		condition := p.term(wasm.I32)
		p.check(condition.IsConstant(), "a condition may use only constants and bits")
		r.Conditions = append(r.Conditions, condition)
	}
	return r
}

// term reads a term that must have the wanted type, unless that is void.
func (p *parser) term(want wasm.ValType) *Term {
	t := &Term{Type: want, Name: p.next()}
	switch {
	case t.Name == "(":
		p.application(t)
	case variable.MatchString(t.Name):
		if t.Kind = Variable; t.Name[0] == '#' {
			t.Kind = Constant
		}
		if _, ok := p.bound[t.Name]; !ok {
			p.check(p.inPattern, "%s is not in the pattern", t.Name)
			p.bound[t.Name] = want
		}
		t.Type = p.bound[t.Name]
	default:
		var err error
		t.Kind = Literal
		t.Bits, err = parseLiteral(t.Name, want)
		p.check(err == nil, "%q is not an %v", t.Name, want)
	}
	p.check(want == wasm.Void || t.Type == want, "%s has type %v, where %v is needed", t.Name, t.Type, want)
	return t
}

func (p *parser) application(t *Term) {
	var params []wasm.ValType
	switch t.Name = p.next(); t.Name {
	case "bits":
		t.Kind, params = MayBits, []wasm.ValType{t.Type}
	case "i32.select":
		t.Op, t.Type, params = wasm.Select, wasm.I32, []wasm.ValType{wasm.I32, wasm.I32, wasm.I32}
	case "i64.select":
		t.Op, t.Type, params = wasm.Select, wasm.I64, []wasm.ValType{wasm.I64, wasm.I64, wasm.I32}
	default:
		t.Op, _ = wasm.OpByName(t.Name)
		info := t.Op.Info()
		p.check(info.Fixed && info.Effects == 0 && info.Imm == wasm.ImmNone, "%s is not a pure operator", t.Name)
		p.check(p.inPattern || info.Prefix == 0 && info.Code < firstLaterOpcode, "%s is not in WebAssembly 1.0, so a rule may not introduce it", t.Name)
		t.Type, params = info.Result, info.Params
	}
	for _, typ := range params {
		t.Args = append(t.Args, p.term(typ))
	}
	p.check(t.Kind != MayBits || !p.inPattern && t.Args[0].Kind == Variable, "bits takes a variable, outside the pattern")
	p.check(p.next() == ")", "%s takes %d operands", t.Name, len(params))
}

func parseLiteral(text string, typ wasm.ValType) (uint64, error) {
	width := map[wasm.ValType]int{wasm.I32: 32, wasm.I64: 64}[typ]
	if width == 0 {
		return 0, errors.ErrUnsupported
	}
	if signed, err := strconv.ParseInt(text, 0, width); err == nil {
		return uint64(signed) << (64 - width) >> (64 - width), nil
	}
	return strconv.ParseUint(text, 0, width)
}
