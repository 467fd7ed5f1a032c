// Package pass is the table of the optimizer's passes, and of every sequence in which the compiler runs them.
//
// The package holds only data, so that any part of the compiler can name a pass. Package ssa/opt implements the passes,
// and package driver runs a sequence of them.
package pass

import (
	"fmt"
	"slices"
	"strings"
)

// ID identifies a pass.
type ID uint8

// The passes. Each is described at the head of a file in ssa/opt whose name begins with its own.
const (
	Params ID = iota
	Fold
	DeadCode
	Blocks
	Inline
	Switches
	Undispatch
	Mem2Reg
	Memory
	Egraph
	Facts
	Thread
	Stores
	Frame
	Guard
	Unroll
	Version
	Split
	Peel
	Refine
	Orient
	Tails
	Outline
	Address
	Remat

	// Count is the number of passes.
	Count
)

// table describes each pass. The names are released: users give them to flags and to the library.
var table = [Count]struct {
	name string
	// inner is the sequence that the pass runs on the same function as a part of its work, if any.
	inner *Sequence
}{
	Params:     {name: "params"},
	Fold:       {name: "fold"},
	DeadCode:   {name: "deadcode"},
	Blocks:     {name: "blocks"},
	Inline:     {name: "inline"}, // Its callees go through the sequence Callee.
	Switches:   {name: "switches"},
	Undispatch: {name: "undispatch", inner: &UndispatchCleanup},
	Mem2Reg:    {name: "mem2reg"},
	Memory:     {name: "memory"},
	Egraph:     {name: "egraph"},
	Facts:      {name: "facts"},
	Thread:     {name: "thread"},
	Stores:     {name: "stores"},
	Frame:      {name: "frame"},
	Guard:      {name: "guard", inner: &GuardCleanup},
	Unroll:     {name: "unroll"},
	Version:    {name: "version"},
	Split:      {name: "split"},
	Peel:       {name: "peel"},
	Refine:     {name: "refine", inner: &Refinement},
	Orient:     {name: "orient"},
	Tails:      {name: "tails"},
	Outline:    {name: "outline"},
	Address:    {name: "address"},
	Remat:      {name: "remat"}, // It is in no sequence, and runs only if a caller of the library names it.
}

// String returns the name of the pass.
func (id ID) String() string { return table[id].name }

// Inner returns the sequence that the pass runs as a part of its work. For most passes it is empty.
func (id ID) Inner() Sequence {
	if table[id].inner == nil {
		return Sequence{}
	}
	return *table[id].inner
}

// Names returns the names of all passes, sorted.
func Names() []string {
	var names []string
	for id := range Count {
		names = append(names, id.String())
	}
	slices.Sort(names)
	return names
}

// Lookup returns the pass that has a name.
func Lookup(name string) (ID, error) {
	for id := range Count {
		if id.String() == name {
			return id, nil
		}
	}
	return 0, fmt.Errorf("there is no pass named %q; choose among %s", name, strings.Join(Names(), ", "))
}

// Step is one run of a pass in a sequence.
type Step struct {
	Pass ID
	// Required says that the stage after the sequence relies on this step, so it runs even if its pass is disabled.
	Required bool
}

// Sequence is a named list of steps. Its methods never change it.
type Sequence struct {
	// Name says what the sequence is for, in messages and in the names of dumps.
	Name  string
	Steps []Step
}

// Without returns the steps that still run when the named passes are disabled.
func (s Sequence) Without(disabled []string) Sequence {
	if len(disabled) == 0 {
		return s
	}
	s.Steps = slices.DeleteFunc(slices.Clone(s.Steps), func(step Step) bool {
		return !step.Required && slices.Contains(disabled, step.Pass.String())
	})
	return s
}

// Prefix returns the first count steps, or all of them if there are fewer.
func (s Sequence) Prefix(count int) Sequence {
	s.Steps = s.Steps[:min(count, len(s.Steps))]
	return s
}

// Index returns the position of the first step that runs a pass, or -1.
func (s Sequence) Index(id ID) int {
	return slices.IndexFunc(s.Steps, func(step Step) bool { return step.Pass == id })
}

// Has reports whether one of the steps runs a pass. It does not look inside the passes that run others.
func (s Sequence) Has(id ID) bool { return s.Index(id) >= 0 }

// Runs reports whether a pass is one of the steps, or runs inside one.
func (s Sequence) Runs(id ID) bool {
	return slices.ContainsFunc(s.Steps, func(step Step) bool { return step.Pass == id || step.Pass.Inner().Has(id) })
}

// Names returns the name of each step's pass, in order.
func (s Sequence) Names() []string {
	names := make([]string, len(s.Steps))
	for i, step := range s.Steps {
		names[i] = step.Pass.String()
	}
	return names
}
