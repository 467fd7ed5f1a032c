package opt

// The library prepares the callees that the inline pass chooses among.

import (
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Both numbers are judgements, and were not tuned by measurement.
const (
	// maxCalleeBytes bounds the bodies that are worth lifting to see whether they should be inlined.
	maxCalleeBytes = 400
	// branchSaving is how many instructions are expected to go with a branch whose condition becomes a constant.
	branchSaving = 6
)

// Library offers a module's small functions for inlining. It is safe for concurrent use,
// and the module must be valid and stay as it is.
type Library struct {
	module   *ssa.Module
	lift     func(function uint32, f *ssa.Func) error
	optimize func(*ssa.Func) error
	callees  inline.Cache[uint32, *callee]
	// prepareOnce is the method prepare, bound once so that looking up a callee allocates nothing.
	prepareOnce func(uint32) (*callee, error)
}

// callee is a function that could be inlined, with what the inline pass needs to judge that.
type callee struct {
	inline.Callee
	weight int
	// isLeaf says that it makes no calls, except on paths that end in a trap.
	isLeaf bool
	// savings gives, for each parameter, the instructions that are expected to go if its argument is a constant.
	savings []int
}

// NewLibrary returns a library that prepares each function when it is first asked for.
func NewLibrary(module *ssa.Module) *Library {
	return NewLibraryFunc(module, func(f *ssa.Func) error {
		return new(Optimizer).RunPasses(f, Options{}, pass.Callee.Names()...)
	})
}

// NewLibraryFunc is like [NewLibrary], but simplifies each function by calling optimize in place of the usual passes.
// That may be called by several goroutines at once, and must keep every trap. An error from it fails each run of the
// inline pass that considers the function.
func NewLibraryFunc(module *ssa.Module, optimize func(f *ssa.Func) error) *Library {
	l := &Library{module: module, optimize: optimize}
	l.lift = func(function uint32, f *ssa.Func) error {
		_, err := f.Lift(module, function)
		return err
	}
	l.prepareOnce = l.prepare
	return l
}

// Lifting returns a library like l that calls lift in place of [ssa.Func.Lift]. That can mark the branches which a
// profile found unlikely. It may be called by several goroutines at once.
func (l *Library) Lifting(lift func(function uint32, f *ssa.Func) error) *Library {
	other := NewLibraryFunc(l.module, l.optimize)
	other.lift = lift
	return other
}

// Offers reports whether a function could be inlined. Nothing else about a callee affects the passes but its type.
func (l *Library) Offers(function uint32) bool {
	c, _ := l.find(function)
	return c != nil
}

// find returns nil if a function cannot be inlined.
func (l *Library) find(function uint32) (*callee, error) {
	if l == nil || int(function) >= len(l.module.Funcs) {
		return nil, nil
	}
	// The size in bytes rules out most functions without the cost of lifting them.
	if source := &l.module.Funcs[function]; source.Imported || len(source.Body) > maxCalleeBytes {
		return nil, nil
	}
	return l.callees.Get(function, l.prepareOnce)
}

func (l *Library) prepare(function uint32) (*callee, error) {
	c := &callee{isLeaf: true}
	f := &c.Func
	if err := l.lift(function, f); err != nil {
		return nil, nil // A function that the IR cannot express can still be called.
	}
	if err := l.optimize(f); err != nil {
		return nil, err
	}
	doomed := new(ssa.Temperature).Doomed(f, c.Seal())
	if doomed[ssa.Entry] {
		return nil, nil // A function that always traps is never worth a copy.
	}
	// One walk checks that every instruction can be inlined, and measures the function.
	for _, b := range c.Blocks {
		for _, v := range f.Code(b) {
			// A function that uses a global may have a frame, and then the caller's own would not be recognized.
			op := f.Op(v)
			if !inline.CanInline(op) || op == wasm.GlobalGet || op == wasm.GlobalSet {
				return nil, nil
			}
			// A residual caller may drop its own unused loads. The callee is ordinary code, whose traps all stay.
			if f.IsAccess(v) && !isStore(f, v) {
				f.Keep(v)
			}
		}
		c.weight += Weight(f, b)
		if !doomed[b] && hasCall(f, b) {
			c.isLeaf = false
		}
	}
	c.estimateSavings()
	return c, nil
}

// estimateSavings credits each parameter with the instructions that depend on nothing else but constants.
func (c *callee) estimateSavings() {
	f := &c.Func
	c.savings = make([]int, len(f.Params(ssa.Entry)))
	// deciders gives the parameter, counted from 1, that alone decides each value. It is 0 if there is none.
	deciders := make([]int, f.NumValues())
	for i, param := range f.Params(ssa.Entry) {
		deciders[param] = i + 1
	}
	for _, b := range c.Blocks {
		for _, v := range f.Code(b) {
			decider := soleDecider(f, v, deciders)
			if decider == 0 {
				continue
			}
			// A pure instruction would fold to a constant, and so may decide others in its turn.
			if isPure(f, v) {
				deciders[v] = decider
				c.savings[decider-1]++
			} else if isBranch(f.Op(v)) {
				c.savings[decider-1] += branchSaving
			}
		}
	}
}

// soleDecider returns the parameter that decides all the operands of v that are not constants, or 0.
func soleDecider(f *ssa.Func, v ssa.Value, deciders []int) int {
	decider := 0
	for _, arg := range f.Args(v) {
		differs := decider != 0 && decider != deciders[arg]
		if !f.IsConst(arg) && (deciders[arg] == 0 || differs) {
			return 0
		}
		// A constant has the decider 0, so it leaves the one found so far.
		decider = max(decider, deciders[arg])
	}
	return decider
}
