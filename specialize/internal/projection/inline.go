package projection

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// loopPolicy says what to do with a helper that loops in a context of its own, inside another's.
type loopPolicy uint8

const (
	inlineNestedLoops loopPolicy = iota
	callNestedLoops
)

const (
	// Past these, further helpers stay calls.
	maxInlinedValues = 2 << 20
	maxInlineDepth   = 64
	// These bound the ordinary callees that are inlined in order to follow the frame into them.
	maxFollowedBytes  = 4096
	maxFollowedDepth  = 6
	maxFollowedValues = 1 << 18
)

// instance is one inlined copy of a function.
type instance struct {
	function   uint32
	caller     *instance
	depth      int
	entry, end ssa.Block
	exits
	// tails holds the entries of the instances that share this exit. A tail call to one is a jump.
	tails map[uint32]ssa.Block
	// inContext and inLoop say that it or a caller uses contexts, and loops in one.
	inContext, inLoop bool
}

// exits is where control goes when it leaves an instance.
type exits struct {
	// exit receives the results. It is NoBlock if a return leaves the generic function.
	exit     ssa.Block
	handlers []ssa.Handler
}

type lifted struct {
	f       ssa.Func
	offsets []uint32
}

type inliner struct {
	g      *generic
	policy loopPolicy
	lifted map[uint32]*lifted
	work   []*instance
	err    error
}

// inlineHelpers builds g.f from a function and the helpers that it calls.
func inlineHelpers(g *generic, function uint32, policy loopPolicy) error {
	in := inliner{g: g, policy: policy, lifted: map[uint32]*lifted{}}
	module := g.program.module
	g.f.Reset(module, module.FuncType(function))
	g.f.Jump(ssa.Entry, in.instantiate(function, &instance{}, exits{exit: ssa.NoBlock}, nil), g.f.Params(ssa.Entry)...)
	for len(in.work) > 0 && in.err == nil {
		next := dense.Pop(&in.work)
		for b := next.entry; b < next.end; b++ {
			in.expand(next, b)
		}
	}
	return in.err
}

// instantiate copies a function in, and returns its entry.
func (in *inliner) instantiate(function uint32, caller *instance, to exits, tails map[uint32]ssa.Block) ssa.Block {
	g, source := in.g, in.lifted[function]
	if source == nil {
		source = new(lifted)
		in.lifted[function], g.functions = source, append(g.functions, function)
		var err error
		if source.offsets, err = source.f.Lift(g.program.module, function); err != nil {
			in.err = err
		}
	}
	entry, base := g.f.Splice(&source.f)
	g.origins = append(g.origins, make([]origin, int(base)-len(g.origins))...)
	for _, offset := range source.offsets {
		g.origins = append(g.origins, origin{function, offset})
	}

	facts, depth := g.program.calls.facts[function], caller.depth
	if tails == nil {
		tails, depth = map[uint32]ssa.Block{}, depth+1
	}
	tails[function] = entry
	g.hasNestedLoop = g.hasNestedLoop || caller.inLoop && facts.loopsInContext()
	in.work = append(in.work, &instance{
		function: function, caller: caller, depth: depth, entry: entry, end: ssa.Block(g.f.NumBlocks()), exits: to, tails: tails,
		inContext: caller.inContext || facts.uses&usesContexts != 0, inLoop: caller.inLoop || facts.loopsInContext(),
	})
	return entry
}

func (in *inliner) shouldInline(caller *instance, callee uint32) bool {
	all := in.g.program.calls.facts
	facts := all[callee]
	// A generic function with no contexts of its own is a wrapper. Follow it to its interpreter.
	leadsToInterpreter := !caller.inContext && facts.distance != 0 && facts.distance < all[caller.function].distance
	isHelper := facts.uses != 0 && !facts.isIntrinsic && !facts.isInterpreter
	if !isHelper && !leadsToInterpreter && !in.mayUseFrame(caller, callee) || in.policy == callNestedLoops && caller.inLoop && facts.loopsInContext() {
		return false
	}
	for above := caller; above.caller != nil; above = above.caller {
		if above.function == callee {
			return false
		}
	}
	return caller.depth < maxInlineDepth && in.g.f.NumValues() < maxInlinedValues
}

// mayUseFrame picks the small functions that could be given the address of the interpreter's state.
func (in *inliner) mayUseFrame(caller *instance, callee uint32) bool {
	module, facts := in.g.program.module, in.g.program.calls.facts[callee]
	return in.g.followsFrame && !module.Funcs[callee].Imported && !facts.hasLoop && facts.distance == 0 &&
		len(module.Funcs[callee].Body) <= maxFollowedBytes && slices.Contains(module.FuncType(callee).Params, wasm.I32) &&
		caller.depth < maxFollowedDepth && in.g.f.NumValues() < maxFollowedValues
}

// expand inlines the calls in one block of an instance, connects its returns, and puts what may throw under its handlers.
func (in *inliner) expand(at *instance, b ssa.Block) {
	f, throwers := in.g.f, in.g.program.throwers
	for {
		i := slices.IndexFunc(f.Code(b), func(v ssa.Value) bool {
			op := f.Op(v)
			return op == wasm.Call && in.shouldInline(at, uint32(f.Imm(v))) ||
				(op == wasm.Call || op == wasm.CallIndirect) && at.handlers != nil && throwers.MayThrow(op, f.Imm(v))
		})
		if i < 0 {
			break
		}
		c, rest := in.callAt(f.Code(b)[i]), f.OpenCall(b, i)
		in.place(at, b, c, rest, at.handlers)
		b = rest
	}
	switch terminator := f.Terminator(b); f.Op(terminator) {
	case wasm.Return:
		if at.exit != ssa.NoBlock {
			f.Jump(f.Reopen(b), at.exit, f.Args(terminator)...)
		}
	case wasm.ReturnCall, wasm.ReturnCallIndirect:
		in.expandTailCall(at, b, terminator)
	case wasm.Try:
		returned, handlers := f.OpenTry(b)
		in.place(at, b, in.callAt(terminator), returned, ssa.Enclose(handlers, at.handlers))
	case wasm.Throw, wasm.ThrowRef:
		in.place(at, f.Reopen(b), in.callAt(terminator), ssa.NoBlock, at.handlers)
	}
}

// call is a call or a throw that is to be placed anew.
type call struct {
	ssa.Attempt
	args   []ssa.Value
	origin origin
}

func (in *inliner) callAt(v ssa.Value) call {
	f := in.g.f
	c := call{ssa.Attempt{Op: f.Op(v), Immediates: f.Immediates(v)}, f.Args(v), in.g.origins[v]}
	switch c.Op {
	case wasm.Try:
		c.Attempt = f.Attempt(v)
	case wasm.ReturnCall:
		c.Op = wasm.Call
	case wasm.ReturnCallIndirect:
		c.Op = wasm.CallIndirect
	}
	return c
}

// place ends b with a call, or with its callee's code. A return goes to rest.
func (in *inliner) place(at *instance, b ssa.Block, c call, rest ssa.Block, handlers []ssa.Handler) {
	g := in.g
	if c.Op == wasm.Call && in.shouldInline(at, uint32(c.Imm)) {
		g.f.Jump(b, in.instantiate(uint32(c.Imm), at, exits{rest, handlers}, nil), c.args...)
		return
	}
	if !g.program.throwers.MayThrow(c.Op, c.Imm) {
		handlers = nil
	}
	if next := g.f.EndWithTry(b, c.Op, c.Immediates, c.args, handlers); rest == ssa.NoBlock {
		g.f.Terminate(next, wasm.Unreachable, 0)
	} else {
		g.f.Jump(next, rest, g.f.Params(next)...)
	}
	for len(g.origins) < g.f.NumValues() {
		g.origins = append(g.origins, c.origin)
	}
}

func (in *inliner) expandTailCall(at *instance, b ssa.Block, tail ssa.Value) {
	f, callee, isIntrinsic := in.g.f, uint32(in.g.f.Imm(tail)), false
	if f.Op(tail) == wasm.ReturnCall {
		facts := in.g.program.calls.facts[callee]
		// Going back to a function that pushes a context starts a new activation.
		if entry, ok := at.tails[callee]; ok && !facts.pushes {
			f.Jump(f.Reopen(b), entry, f.Args(tail)...)
			return
		}
		if in.shouldInline(at, callee) {
			f.Jump(f.Reopen(b), in.instantiate(callee, at, at.exits, at.tails), f.Args(tail)...)
			return
		}
		isIntrinsic = facts.isIntrinsic
	}
	exit := at.exit
	if exit == ssa.NoBlock && !isIntrinsic {
		return
	} else if exit == ssa.NoBlock {
		exit = f.NewBlock(f.Signature().Results...)
		f.Terminate(exit, wasm.Return, 0, f.Params(exit)...)
	}
	in.place(at, f.Reopen(b), in.callAt(tail), exit, at.handlers)
}
