package isel

// The rules are interpreted. Reading them resolves every name to a number, so that matching compares no strings.

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/rulelang"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// termKind says what a term is, and so what its index means.
type termKind uint8

const (
	// These may be in a pattern or after it.
	variable         termKind = iota // x: the index is its place among the rule's bindings
	constantVariable                 // #c: the same, and it matches only a number
	number                           // 12, or a condition's name: the index is the number
	helper                           // (test x): the index is into helperNames

	// This may only be in a pattern.
	operator // (i32.add x y): the index is the wasm.Op

	// These may only be in results and conditions.
	instruction // (add.32 x y): the index is into the target's table
	function    // (fits #c 32)
	ofVector    // (splat 8 #c)
	ofValue     // (is_mask x)
	binding     // (let t x) gives nothing, and names x for the later results: the index is as for a variable
	pinned      // base: the index is the register
	negation    // (not c) flips the condition that ends its argument
	root        // it: the value being selected for
)

// These bound a rule, so that matching needs no allocation. Raise one if a rule needs more.
const (
	maxVariables   = 7
	maxFoldedLoads = 2
	maxHelperArgs  = 2
)

// A helper has rules of its own, which several others share.
var helperNames = [...]string{"test", addressHelper: "address", "permute"}

const addressHelper = 1

// numberFunction takes one or two numbers. If it is given one, it gets that twice.
type numberFunction = func(a, b int64) int64

// sharedFunctions are those that every target's rules may apply.
var sharedFunctions = map[string]numberFunction{
	"plus":  func(a, b int64) int64 { return a + b },
	"minus": func(a, b int64) int64 { return a - b },
	"mask":  func(a, b int64) int64 { return a & b },
	"shl":   func(a, b int64) int64 { return a << b },
	"shr":   func(a, b int64) int64 { return int64(uint64(a) >> b) },
	"equal": func(a, b int64) int64 { return mach.Truth(a == b) },
	"below": func(a, b int64) int64 { return mach.Truth(uint64(a) < uint64(b)) },
	"fits":  func(a, width int64) int64 { return mach.Truth(mach.Fits(a, uint(width))) },
}

type term struct {
	kind termKind
	// typ is the type that a value must have to match, unless it is void.
	typ wasm.ValType
	// isRepeat marks a variable that is bound already, and so must match the same again.
	// In the results, it marks each use of a variable that has several.
	isRepeat bool
	index    int64
	apply    numberFunction
	ofVector *vectorFunction
	ofValue  func(f *ssa.Func, v ssa.Value) bool
	args     []term
}

type rule struct {
	// pattern has the operands of the operator or the helper under which the rule is filed.
	pattern []term
	// typ is the type that the operator must have, unless it is void. Only a select needs one.
	typ        wasm.ValType
	conditions []term
	results    []term
}

// Rules is a target's rules, ready to match. It is safe for concurrent use.
type Rules struct {
	target *mach.Target
	// Each list is in the order of the file.
	byOp             [wasm.NumOps][]rule
	byHelper         [len(helperNames)][]rule
	gainsByExtension [wasm.NumOps]bool
	// withVectors returns the rules for a function that has vectors.
	// There are many, so they are read only once some function needs them.
	withVectors func() *Rules
}

// Compile reads a target's rules. They are part of the program, so it panics on a mistake in them.
func Compile(target *mach.Target) *Rules {
	rules := mustCompile(target, target.Rules)
	rules.withVectors = sync.OnceValue(func() *Rules { return mustCompile(target, target.Vectors.Rules, target.Rules) })
	return rules
}

func mustCompile(target *mach.Target, texts ...string) *Rules {
	rules := &Rules{target: target}
	for _, text := range texts {
		if err := rules.addAll(text); err != nil {
			panic(fmt.Sprintf("the rules of %s: %v", target.Name, err))
		}
	}
	return rules
}

// Has reports whether some rule selects an operator. For one that gives a vector, it has the rules for those read.
func (r *Rules) Has(op wasm.Op) bool { return len(r.including(op).byOp[op]) > 0 }

// GainsByExtension reports whether some rule for an operator is only for processors with the target's extension.
func (r *Rules) GainsByExtension(op wasm.Op) bool { return r.including(op).gainsByExtension[op] }

func (r *Rules) including(op wasm.Op) *Rules {
	if op.Info().Result == wasm.V128 && r.target.Vectors != nil {
		return r.withVectors()
	}
	return r
}

func (r *Rules) addAll(text string) error {
	written, err := rulelang.Parse(text)
	if err != nil {
		return err
	}
	for _, w := range written {
		if err := r.add(&w); err != nil {
			return w.Locate(err)
		}
	}
	return nil
}

func (r *Rules) add(written *rulelang.Rule) error {
	if written.Arrow != rulelang.Replaces {
		return fmt.Errorf("selection keeps no alternatives; use %s", rulelang.Replaces)
	}
	// The pattern is resolved first, because it binds the variables that the rest may use.
	names := resolver{target: r.target}
	head, err := names.head(written.Pattern)
	if err != nil {
		return err
	}
	// The conditions are evaluated before the results, and so cannot use what those bind.
	conditions, err := resolveAll(written.Conditions, names.result)
	if err != nil {
		return err
	}
	results, err := resolveAll(written.Results, names.result)
	if err != nil {
		return err
	}
	markRepeats(results)

	// The rule is filed under its pattern's head, so matching starts at the operands.
	added := rule{pattern: head.args, typ: head.typ, conditions: conditions, results: results}
	if head.kind == helper {
		r.byHelper[head.index] = append(r.byHelper[head.index], added)
	} else {
		r.byOp[head.index] = append(r.byOp[head.index], added)
		if slices.ContainsFunc(written.Conditions, func(t rulelang.Term) bool { return t.Name == extendedTest }) {
			r.gainsByExtension[head.index] = true
		}
	}
	return nil
}

// markRepeats finds the variables that some results use more than once. No load that is bound to one may be folded.
func markRepeats(results []term) {
	var first [maxVariables]*term
	var visit func(terms []term)
	visit = func(terms []term) {
		for i := range terms {
			t := &terms[i]
			visit(t.args)
			switch {
			case t.kind != variable:
			case first[t.index] == nil:
				first[t.index] = t
			default:
				first[t.index].isRepeat = true
				t.isRepeat = true
			}
		}
	}
	visit(results)
}

// resolver gives meaning to the names in one rule.
type resolver struct {
	target *mach.Target
	// variables has those that the pattern has bound so far.
	variables []string
}

func resolveAll(written []rulelang.Term, resolve func(rulelang.Term) (term, error)) ([]term, error) {
	var terms []term
	for _, w := range written {
		t, err := resolve(w)
		if err != nil {
			return nil, err
		}
		terms = append(terms, t)
	}
	return terms, nil
}

// head resolves a whole pattern. Only here may a pattern name a helper.
func (r *resolver) head(written rulelang.Term) (term, error) {
	if !written.IsApplication {
		return term{}, errors.New("a pattern must start with an operator or a helper")
	}
	index := slices.Index(helperNames[:], written.Name)
	if index < 0 {
		return r.pattern(written)
	}
	if len(written.Args) > maxHelperArgs {
		return term{}, fmt.Errorf("a helper takes at most %d arguments", maxHelperArgs)
	}
	args, err := resolveAll(written.Args, r.pattern)
	return term{kind: helper, index: int64(index), args: args}, err
}

func (r *resolver) pattern(written rulelang.Term) (term, error) {
	if !written.IsApplication {
		return r.patternLeaf(written.Name)
	}
	t := term{kind: operator}
	op, exists := wasm.OpByName(written.Name)
	if typeName, isSelect := strings.CutSuffix(written.Name, ".select"); isSelect {
		// Selects of all types have one operator, so rules write the type before it.
		op = wasm.Select
		t.typ, exists = typeNamed(typeName)
	}
	if !exists {
		return t, fmt.Errorf("there is no operator %s", written.Name)
	}
	t.index = int64(op)

	var err error
	t.args, err = resolveAll(written.Args, r.pattern)
	return t, err
}

// patternLeaf resolves a number, or a variable with an optional type, as in x:i32.
func (r *resolver) patternLeaf(word string) (term, error) {
	if value, err := strconv.ParseInt(word, 0, 64); err == nil {
		return term{kind: number, index: value}, nil
	}
	t := term{kind: variable}
	if word[0] == '#' {
		t.kind = constantVariable
	}
	name, typeName, hasType := strings.Cut(word, ":")
	if hasType {
		typ, exists := typeNamed(typeName)
		if !exists {
			return t, fmt.Errorf("there is no type %s", typeName)
		}
		t.typ = typ
	}

	// Variables are numbered in the order of their first appearance.
	t.isRepeat = slices.Contains(r.variables, name)
	if !t.isRepeat {
		r.variables = append(r.variables, name)
	}
	if len(r.variables) > maxVariables {
		return t, fmt.Errorf("a rule may have at most %d variables", maxVariables)
	}
	t.index = int64(slices.Index(r.variables, name))
	return t, nil
}

func typeNamed(name string) (typ wasm.ValType, exists bool) {
	for _, typ := range wasm.ValTypes {
		if typ.String() == name {
			return typ, true
		}
	}
	return wasm.Void, false
}

// result resolves a term that is evaluated: a result or a condition.
func (r *resolver) result(written rulelang.Term) (term, error) {
	if !written.IsApplication {
		return r.resultLeaf(written.Name)
	}
	if written.Name == "let" {
		return r.binding(written.Args)
	}
	t, err := r.applied(written.Name)
	if err != nil {
		return t, err
	}
	t.args, err = resolveAll(written.Args, r.result)
	return t, err
}

// binding resolves the name and the term after a let.
func (r *resolver) binding(written []rulelang.Term) (term, error) {
	if len(written) != 2 || written[0].IsApplication || slices.Contains(r.variables, written[0].Name) {
		return term{}, errors.New("let takes a new name and a term")
	}
	// The term is resolved first, so that it cannot use the name.
	args, err := resolveAll(written[1:], r.result)
	if err != nil {
		return term{}, err
	}
	name, err := r.patternLeaf(written[0].Name)
	return term{kind: binding, index: name.index, args: args}, err
}

// applied resolves the word after an opening bracket.
func (r *resolver) applied(name string) (term, error) {
	if index := slices.Index(helperNames[:], name); index >= 0 {
		return term{kind: helper, index: int64(index)}, nil
	}
	if apply := sharedFunctions[name]; apply != nil {
		return term{kind: function, apply: apply}, nil
	}
	if apply := r.target.Functions[name]; apply != nil {
		return term{kind: function, apply: apply}, nil
	}
	if apply, exists := vectorFunctions[name]; exists {
		return term{kind: ofVector, ofVector: &apply}, nil
	}
	if test := valueTests[name]; test != nil {
		return term{kind: ofValue, ofValue: test}, nil
	}
	if name == "not" {
		return term{kind: negation}, nil
	}
	for index := range r.target.Instructions {
		if r.target.Instructions[index].Name == name {
			return term{kind: instruction, index: int64(index)}, nil
		}
	}
	return term{}, fmt.Errorf("there is no instruction %s", name)
}

func (r *resolver) resultLeaf(name string) (term, error) {
	// The first meaning that fits wins, so a variable hides a register or a condition of the same name.
	if value, err := strconv.ParseInt(name, 0, 64); err == nil {
		return term{kind: number, index: value}, nil
	}
	if index := slices.Index(r.variables, name); index >= 0 {
		return term{kind: variable, index: int64(index)}, nil
	}
	if reg, isPinned := r.target.Pinned[name]; isPinned {
		return term{kind: pinned, index: int64(reg)}, nil
	}
	if name == "it" {
		return term{kind: root}, nil
	}
	if condition := slices.Index(r.target.ConditionNames, name); condition >= 0 {
		return term{kind: number, index: int64(condition)}, nil
	}
	return term{}, fmt.Errorf("%s is not defined", name)
}
