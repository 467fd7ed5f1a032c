package isel

// This runs the file tests that need the native back end's stages. They are those of legalization too.

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/internal/arm64"
	"github.com/futamura/futamura/backend/internal/emit"
	"github.com/futamura/futamura/backend/internal/instance"
	"github.com/futamura/futamura/backend/internal/legalize"
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/backend/internal/regalloc"
	"github.com/futamura/futamura/backend/internal/riscv"
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/backend/internal/x86"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/filetest"
	"github.com/futamura/futamura/ssa"
)

const folder = "../../../testdata/filetests/machine"

// targets is by the name that a step gives.
var targets = map[string]*Rules{
	"x86_64":  Compile(x86.Target()),
	"aarch64": Compile(arm64.Target()),
	"riscv32": Compile(riscv.Target()),
}

func TestFiles(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(folder, "*.txt"))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		cases, err := filetest.ReadFile(path)
		require.NoError(t, err)
		for _, c := range cases {
			t.Run(c.Name, func(t *testing.T) {
				require.Len(t, c.Steps, 2, `the step is "legalize TARGET" or "compile TARGET"`)
				require.Contains(t, targets, c.Steps[1])
				output, err := execute(&c, targets[c.Steps[1]])
				require.NoError(t, c.Judge(output, err), output)
			})
		}
	}
}

// ruleText matches a rule, with its name as a group, and any indented lines in which it goes on.
var ruleText = regexp.MustCompile(`(?m)^(\w+):.*(?:\n .*)*`)

// A rule that stops matching often leaves correct code, by way of a more general rule, so no test of results notices.
// Each rule must therefore have a case, with its name before the title, that fails once the rule is taken away.
func TestEveryRuleHasACaseThatFailsWithoutIt(t *testing.T) {
	for name, rules := range targets {
		requireCases(t, rules, rules.target.Rules, "select_"+name+".txt")
		if vectors := rules.target.Vectors; vectors != nil {
			requireCases(t, rules, vectors.Rules, "select_"+name+"_vectors.txt")
		}
	}
}

func requireCases(t *testing.T, rules *Rules, text, file string) {
	cases, err := filetest.ReadFile(filepath.Join(folder, file))
	require.NoError(t, err)
	written := ruleText.FindAllStringSubmatch(text, -1)
	require.NotEmpty(t, written)

	for _, match := range written {
		rule := match[1]
		without := withoutRule(rules, match[0])
		notices := func(c filetest.Case) bool {
			if !strings.HasPrefix(c.Name, file+"/"+rule+":") {
				return false
			}
			return c.Judge(execute(&c, without)) != nil
		}
		assert.True(t, slices.ContainsFunc(cases, notices),
			"%s needs a case named \"%s: ...\" that fails without that rule", file, rule)
	}
}

func withoutRule(rules *Rules, text string) *Rules {
	target := *rules.target
	target.Rules = strings.Replace(target.Rules, "\n"+text, "", 1)
	if target.Vectors != nil {
		vectors := *target.Vectors
		vectors.Rules = strings.Replace(vectors.Rules, "\n"+text, "", 1)
		target.Vectors = &vectors
	}
	return Compile(&target)
}

// execute runs no optimizer pass, so a case is selected just as it is written.
// It selects by the rules that it is given, but always legalizes for the target's own.
func execute(c *filetest.Case, rules *Rules) (output string, err error) {
	defer fault.Catch(&err, c.Steps[0], c.Name)
	f, err := c.Load()
	if err != nil {
		return "", err
	}
	program, err := newProgram(f, targets[c.Steps[1]])
	if err != nil {
		return "", err
	}
	program.ExpandRelaxed(f)
	legal := new(legalize.Legalizer).Legalize(program, f)
	switch c.Steps[0] {
	case "legalize":
		return nameCalls(legal.String(), program), nil
	case "compile":
		return listing(legal, rules, program)
	}
	return "", fmt.Errorf("there is no step %q", c.Steps[0])
}

func newProgram(f *ssa.Func, rules *Rules) (*legalize.Program, error) {
	m := f.Module()
	added, err := runtime.Add(m)
	if err != nil {
		return nil, err
	}
	// A case reaches the runtime's intrinsics by importing them.
	for _, imported := range m.Imports {
		if imported.Module == "runtime" {
			added.Functions[imported.Name] = imported.Index
		}
	}
	layout, err := instance.New(m, rules.target)
	if err != nil {
		return nil, err
	}
	program := &legalize.Program{
		Module:     m,
		Target:     rules.target,
		Layout:     layout,
		Runtime:    added,
		Selects:    rules.Has,
		TextSymbol: uint32(len(m.Funcs)),
	}
	program.Prepare()
	// Only the cases that ask for it get two versions.
	if _, asks := m.Export("extended"); asks {
		program.GainsByExtension = rules.GainsByExtension
	}
	return program, nil
}

// symbolName gives the runtime's functions by name, since their indices change with the runtime.
func symbolName(symbol int32, program *legalize.Program) string {
	for name, index := range program.Runtime.Functions {
		if int32(index) == symbol {
			return name
		}
	}
	if uint32(symbol) == program.TextSymbol {
		return "text"
	}
	return fmt.Sprint(symbol)
}

var symbolUse = regexp.MustCompile(`\b(call|native\.address) \d+`)

func nameCalls(text string, program *legalize.Program) string {
	return symbolUse.ReplaceAllStringFunc(text, func(use string) string {
		var op string
		var symbol int32
		_, _ = fmt.Sscan(use, &op, &symbol) // The pattern has matched, so this cannot fail.
		return op + " " + symbolName(symbol, program)
	})
}

// listing selects, allocates, checks the allocation, and emits.
func listing(legal *ssa.Func, rules *Rules, program *legalize.Program) (string, error) {
	target := rules.target
	selected := new(Selector).Select(rules, legal, 0, func(uint32) bool { return false })
	allocation := new(regalloc.Allocator).Allocate(selected, &target.Registers, true)
	if err := regalloc.Check(selected, &target.Registers, allocation); err != nil {
		return "", err
	}
	emitter := emit.Emitter{
		TrapSymbol: int32(program.Runtime.Function("Trap")),
		SymbolName: func(symbol int32) string { return symbolName(symbol, program) },
	}
	code, err := emitter.Emit(target, selected, allocation)
	var text strings.Builder
	for _, line := range code.Listing {
		fmt.Fprintln(&text, line.Text)
	}
	return text.String(), err
}

func TestMistakesInRulesAreReported(t *testing.T) {
	target := &mach.Target{Name: "toy", Instructions: []mach.Instruction{{Name: "add", Shape: "drr"}}}
	for text, want := range map[string]string{
		"r: (i32.frob x y) => (add x y)":           "there is no operator i32.frob",
		"r: (i33.select x y c) => x":               "there is no operator i33.select",
		"r: (i32.add x:i33 y) => (add x y)":        "there is no type i33",
		"r: (i32.add x y) => (sub x y)":            "there is no instruction sub",
		"r: (i32.add x y) => (add x z)":            "z is not defined",
		"r: (i32.add x y) ~> (add x y)":            "selection keeps no alternatives; use =>",
		"r: (i32.add x y) => (let x y) x":          "let takes a new name and a term",
		"r: (i32.add x y) => (let t t) t":          "t is not defined",
		"r: x => x":                                "a pattern must start with an operator or a helper",
		"r: (test x y z) => x":                     "a helper takes at most 2 arguments",
		"r: (native.syscall a b c d e f g h) => a": "a rule may have at most 7 variables",
	} {
		target.Rules = text
		assert.PanicsWithValue(t, "the rules of toy: line 1: r: "+want, func() { Compile(target) })
	}
}

// Each negation is one more application of the helper test, which recurses.
func TestALongChainOfNegationsIsFoldedInParts(t *testing.T) {
	const negations = 3*maxHelperDepth - 1
	body := strings.Repeat(" i32.eqz", negations)
	cases, err := filetest.Parse("chain", `=== negations
		;; run: compile x86_64
		(func (param i32) (result i32) local.get 0`+body+`)
		;; count: 3 set`)
	require.NoError(t, err)
	output, err := execute(&cases[0], targets["x86_64"])
	require.NoError(t, cases[0].Judge(output, err), output)
	// Each set on "equal" negates once, so an odd number of them must be left.
	assert.Equal(t, 1, strings.Count(output, ", e\n")%2, output)
}
