package rules

import (
	"fmt"
	"go/format"
	"slices"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

const header = `// Code generated from rules.txt by go generate. DO NOT EDIT.

package opt

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// applyRules returns the class that replaces a node, or else NoValue, having offered r any alternatives.
func (e *egraph) applyRules(node ssa.Value, r *alternatives) ssa.Value {
	switch a := e.f.Args(node); e.f.Op(node) {
`

// Generate returns the Go source that applies the rules, with each overlap noted where it matters.
func Generate(all []Rule) ([]byte, error) {
	overlaps, err := Overlaps(all)
	if err != nil {
		return nil, err
	}
	var roots []wasm.Op
	for _, r := range all {
		roots = append(roots, r.Pattern.Op)
	}
	slices.Sort(roots)
	var dispatch, functions strings.Builder
	for _, op := range slices.Compact(roots) {
		fmt.Fprintf(&dispatch, "case wasm.%s:\nreturn e.rewrite%[1]s(a, r)\n", goName(op.String()))
		fmt.Fprintf(&functions, "\nfunc (e *egraph) rewrite%s(a []ssa.Value, r *alternatives) ssa.Value {\n", goName(op.String()))
		for _, r := range all {
			if r.Pattern.Op == op {
				functions.WriteString(comment(r, overlaps) + generateRule(r))
			}
		}
		functions.WriteString("return ssa.NoValue\n}\n")
	}
	return format.Source([]byte(header + dispatch.String() + "}\nreturn ssa.NoValue\n}\n" + functions.String()))
}

func comment(r Rule, overlaps [][2]string) string {
	text, separator := "// "+r.Name, ", overlapped by "
	for _, pair := range overlaps {
		if pair[1] == r.Name {
			text, separator = text+separator+pair[0], ", "
		}
	}
	return text + "\n"
}

func goName(name string) (identifier string) {
	for _, word := range strings.FieldsFunc(name, func(r rune) bool { return r == '.' || r == '_' }) {
		identifier += strings.ToUpper(word[:1]) + word[1:]
	}
	return identifier
}

// matcher writes one rule as nested tests and loops.
type matcher struct {
	code  strings.Builder
	depth int
	// classes gives each variable's class, as a Go expression.
	classes map[string]string
}

func (m *matcher) open(format string, args ...any) {
	fmt.Fprintf(&m.code, format+" {\n", args...)
	m.depth++
}

func generateRule(r Rule) string {
	m := matcher{classes: map[string]string{}}
	if r.Pattern.Op == wasm.Select {
		m.open("if e.f.Type(a[0]) == %s", goType(r.Pattern.Type))
	}
	m.matchArgs(r.Pattern, "a")
	for _, condition := range r.Conditions {
		m.open("if %s != 0", m.bitsOf(condition))
	}
	if r.Replaces {
		fmt.Fprintf(&m.code, "return %s\n", m.classOf(r.Result))
	} else {
		fmt.Fprintf(&m.code, "r.offer(%s)\n", m.classOf(r.Result))
	}
	return m.code.String() + strings.Repeat("}\n", m.depth)
}

// matchArgs tests the leaves first, because they are cheap.
func (m *matcher) matchArgs(t *Term, args string) {
	for _, wantOperators := range []bool{false, true} {
		for i, arg := range t.Args {
			if (arg.Kind == Operator) == wantOperators {
				m.match(arg, fmt.Sprintf("%s[%d]", args, i))
			}
		}
	}
}

func (m *matcher) match(t *Term, class string) {
	switch earlier, seen := m.classes[t.Name]; {
	case t.Kind == Operator:
		n := m.depth
		m.open("for b%d, rest%[1]d := e.find(%s, wasm.%s); b%[1]d != nil; b%[1]d, rest%[1]d = e.find(rest%[1]d, wasm.%[3]s)", n, class, goName(t.Op.String()))
		m.matchArgs(t, fmt.Sprint("b", n))
	case t.Kind == Literal:
		m.open("if e.f.IsConst(%s) && e.f.Imm(%[1]s) == %#x", class, t.Bits)
	case seen:
		m.open("if %s == %s", class, earlier)
	default:
		if m.classes[t.Name] = class; t.Kind == Constant {
			m.open("if e.f.IsConst(%s)", class)
		}
	}
}

func goType(typ wasm.ValType) string { return "wasm." + goName(typ.String()) }

func (m *matcher) bitsOf(t *Term) string {
	switch t.Kind {
	case Literal:
		return fmt.Sprintf("%#x", t.Bits)
	case Constant:
		return fmt.Sprintf("e.f.Imm(%s)", m.classes[t.Name])
	case MayBits:
		return fmt.Sprintf("e.info[%s].may", m.classes[t.Args[0].Name])
	}
	second := "0"
	if len(t.Args) > 1 {
		second = m.bitsOf(t.Args[1])
	}
	return fmt.Sprintf("evaluate(wasm.%s, %s, %s)", goName(t.Op.String()), m.bitsOf(t.Args[0]), second)
}

func (m *matcher) classOf(t *Term) string {
	if t.Kind == Variable || t.Kind == Constant {
		return m.classes[t.Name]
	} else if t.IsConstant() {
		return fmt.Sprintf("e.constant(%s, %s)", goType(t.Type), m.bitsOf(t))
	}
	text := fmt.Sprintf("e.build(wasm.%s, %s", goName(t.Op.String()), goType(t.Type))
	for _, arg := range t.Args {
		text += ", " + m.classOf(arg)
	}
	return text + ")"
}
