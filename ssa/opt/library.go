package opt

import (
	"sync"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxCalleeBytes bounds the bodies that are worth lifting to see whether they should be inlined.
const maxCalleeBytes = 400

// Library offers a module's small functions for inlining. It is safe for concurrent use,
// and the module must be valid and stay as it is.
type Library struct {
	module  *wasm.Module
	callees sync.Map // from an index to a func() *callee
}

// callee is a function that is ready to be copied.
type callee struct {
	f      ssa.Func
	blocks []ssa.Block // the reachable ones
	weight int
	isLeaf bool
	// savings gives the instructions that are expected to go if each parameter is a constant.
	savings []int
}

// NewLibrary returns a library that prepares each function when it is first asked for.
func NewLibrary(module *wasm.Module) *Library { return &Library{module: module} }

// Offers reports whether a function could be inlined. Nothing else about a callee affects the passes but its type.
func (l *Library) Offers(function uint32) bool { return l.find(function) != nil }

func (l *Library) find(function uint32) *callee {
	if l == nil || int(function) >= len(l.module.Funcs) || l.module.Funcs[function].Imported || len(l.module.Funcs[function].Body) > maxCalleeBytes {
		return nil
	}
	prepare, ok := l.callees.Load(function)
	if !ok {
		prepare, _ = l.callees.LoadOrStore(function, sync.OnceValue(func() *callee { return l.prepare(function) }))
	}
	return prepare.(func() *callee)()
}

// prepare refuses a function with a tail call, which would need more stack once inlined,
// one that uses a global, because it may have a frame of its own, and one with a handler.
func (l *Library) prepare(function uint32) *callee {
	c, o := &callee{isLeaf: true}, new(Optimizer)
	f := &c.f
	if _, err := f.Lift(l.module, function); err != nil || o.RunPasses(f, Options{}, "params", "fold", "deadcode", "blocks", "orient", "deadcode") != nil {
		return nil
	}
	c.blocks = o.cfg().Order()
	c.savings = make([]int, len(f.Params(ssa.Entry)))
	// from gives the parameter, counted from 1, that alone decides a value.
	from, doomed := make([]int, f.NumValues()), o.doomedBlocks()
	for i, param := range f.Params(ssa.Entry) {
		from[param] = i + 1
	}
	for _, b := range o.cfg().Order() {
		for _, v := range f.Code(b) {
			if op := f.Op(v); op == wasm.ReturnCall || op == wasm.ReturnCallIndirect || op == wasm.GlobalGet || op == wasm.GlobalSet || op == wasm.Try {
				return nil
			}
			if c.noteSaving(v, from); f.Op(v).Info().Size != 0 && !isStore(f, v) {
				f.Keep(v) // the callee is ordinary code, whose traps all stay
			}
		}
		if c.weight += Weight(f, b); !doomed[b] && hasCall(f, b) {
			c.isLeaf = false
		}
	}
	if doomed[ssa.Entry] {
		return nil
	}
	return c
}

func (c *callee) noteSaving(v ssa.Value, from []int) {
	const perBranch = 6
	f, decider := &c.f, 0
	for _, arg := range f.Args(v) {
		if !f.IsConst(arg) && (from[arg] == 0 || decider != 0 && decider != from[arg]) {
			return
		}
		decider = max(decider, from[arg])
	}
	switch op := f.Op(v); {
	case decider == 0:
	case isPure(f, v):
		from[v] = decider
		c.savings[decider-1]++
	case op == wasm.BrIf || op == wasm.BrTable:
		c.savings[decider-1] += perBranch
	}
}
