package ssa

import (
	"fmt"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

// Parse reads the text form of a function, and of any attached to it, in the index spaces of module.
// It checks the syntax and that every name is defined once; [Func.Verify] checks the rest.
func Parse(module *wasm.Module, text string) (*Func, error) {
	p := newParser(module)
	first := p.f
	lines := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimPrefix(text, "\uFEFF"))
	for i, line := range strings.Split(lines, "\n") {
		line, _, _ = strings.Cut(line, ";")
		tokens := strings.Fields(punctuation.Replace(line))
		if len(tokens) == 0 {
			continue
		}
		if p.hasHeader && tokens[0] == "func" {
			if err := p.finish(); err != nil {
				return nil, err
			}
			p = newParser(module)
			first.Attach(p.f)
		}
		p.line, p.tokens = i+1, tokens
		if p.statement(); p.err != nil {
			return nil, p.err
		}
	}
	if err := p.finish(); err != nil {
		return nil, err
	}
	return first, nil
}

func newParser(module *wasm.Module) *parser {
	p := &parser{f: new(Func), line: 1, current: NoBlock, values: map[string]*symbol{}, blocks: map[string]*symbol{}}
	p.f.Reset(module, wasm.FuncType{})
	return p
}

func (p *parser) finish() error {
	if p.current == NoBlock {
		p.fail("expected a function with at least one block")
	}
	for _, s := range p.symbols {
		if p.line = s.line; !s.defined {
			p.fail("%q is not defined", s.name)
		}
	}
	for _, param := range p.f.Params(Entry) {
		p.f.signature.Params = append(p.f.signature.Params, p.f.Type(param))
	}
	return p.err
}

// Commas only help the eye.
var punctuation = strings.NewReplacer(",", " ", "(", " ( ", ")", " ) ", ":", " : ", "=", " = ", "->", " -> ")

// symbol is the name of a value or a block, which may be used before it is defined.
type symbol struct {
	name    string
	id      int32
	line    int
	defined bool
}

type parser struct {
	f              *Func
	line           int
	tokens         []string
	err            error
	hasHeader      bool
	current        Block
	values, blocks map[string]*symbol
	symbols        []*symbol
}

func (p *parser) fail(format string, args ...any) {
	if p.tokens = nil; p.err == nil {
		p.err = fmt.Errorf("line %d: %s", p.line, fmt.Sprintf(format, args...))
	}
}

func (p *parser) next() string {
	if len(p.tokens) == 0 {
		p.fail("the line ends too soon")
		return ""
	}
	token := p.tokens[0]
	p.tokens = p.tokens[1:]
	return token
}

func (p *parser) accept(token string) bool {
	found := len(p.tokens) > 0 && p.tokens[0] == token
	if found {
		p.next()
	}
	return found
}

func (p *parser) expect(want string) {
	if got := p.next(); got != want {
		p.fail("expected %q, found %q", want, got)
	}
}

// list reads the items between parentheses, if there are any.
func (p *parser) list(item func()) {
	for open := p.accept("("); open && !p.accept(")") && p.err == nil; {
		item()
	}
}

func (p *parser) symbol(table map[string]*symbol, defining bool, create func() int32) int32 {
	name := p.next()
	s := table[name]
	if s == nil {
		s = &symbol{name: name, id: create(), line: p.line}
		table[name], p.symbols = s, append(p.symbols, s)
	}
	if defining && s.defined {
		p.fail("%q is defined twice", name)
	}
	s.defined = s.defined || defining
	return s.id
}

func (p *parser) value(defining bool) Value {
	return Value(p.symbol(p.values, defining, func() int32 { return int32(p.newValue()) }))
}

func (p *parser) newValue() Value { return p.f.NewValue(wasm.Param, wasm.Void, wasm.Immediates{}) }

func (p *parser) block(defining bool) Block {
	return Block(p.symbol(p.blocks, defining, func() int32 {
		if len(p.blocks) == 0 {
			return int32(Entry)
		}
		return int32(p.f.NewBlock())
	}))
}

func (p *parser) valType() wasm.ValType {
	name := p.next()
	for _, typ := range append(wasm.ValTypes[:], wasm.Void) {
		if typ.String() == name {
			return typ
		}
	}
	p.fail("unknown type %q", name)
	return wasm.Void
}

// definition reads "name: type".
func (p *parser) definition() Value {
	v := p.value(true)
	p.expect(":")
	p.f.insts[v].typ = p.valType()
	return v
}

func (p *parser) statement() {
	switch {
	case !p.hasHeader:
		p.hasHeader = true
		p.expect("func")
		for hasResults := p.accept("->"); hasResults && len(p.tokens) > 0; {
			p.f.signature.Results = append(p.f.signature.Results, p.valType())
		}
	case p.tokens[len(p.tokens)-1] == ":":
		p.current = p.block(true)
		p.list(func() { p.f.AddParam(p.current, p.definition()) })
		p.expect(":")
	case p.current == NoBlock:
		p.fail("expected a block's label")
	default:
		p.instruction()
	}
	if len(p.tokens) > 0 {
		p.fail("unexpected %q", p.tokens[0])
	}
}

func (p *parser) instruction() {
	var v Value
	if len(p.tokens) > 1 && p.tokens[1] == ":" {
		v = p.definition()
		p.expect("=")
	} else {
		v = p.newValue()
	}
	p.f.insts[v].kept = p.accept("kept")
	isTry, name := p.accept("try"), p.next()
	op, ok := wasm.OpByName(name)
	if !ok || op == wasm.Try {
		p.fail("unknown operator %q", name)
	}
	imm := p.immediates(op, p.f.Type(v))
	var args []Value
	var clauses []wasm.Clause
	for len(p.tokens) > 0 && p.tokens[0] != "->" {
		if clause, ok := p.clause(); ok && isTry {
			clauses = append(clauses, clause)
		} else if ok {
			p.fail("only a try has clauses")
		} else {
			args = append(args, p.value(false))
		}
	}
	if isTry {
		op, imm = wasm.Try, p.f.AddAttempt(Attempt{op, imm, clauses})
	}
	if len(args) > wasm.MaxParams+1 {
		p.fail("too many operands")
	}
	p.f.Rewrite(v, op, imm, args...)
	if p.f.Append(p.current, v); p.accept("->") {
		p.edges()
	}
}

func (p *parser) edges() {
	var targets []Block
	var args [][]Value
	for len(p.tokens) > 0 {
		targets, args = append(targets, p.block(false)), append(args, nil)
		p.list(func() { args[len(args)-1] = append(args[len(args)-1], p.value(false)) })
	}
	first := p.f.NewEdges(p.current, len(targets))
	for i, target := range targets {
		p.f.SetEdge(first+Edge(i), target, args[i]...)
	}
}
