package projection

// Inlining the helpers into the generic function. helpers.go says which functions those are.
//
// The optimizer's inliner may refuse any callee, but this one should not, because a helper's intrinsics work only
// where it is inlined. So it also takes callees with tail calls and with handlers:
//
//   - A tail call to a function that is already in its chain of tail calls becomes a jump. The handlers of a
//     tail-threaded interpreter, each a function that ends by calling the next, thereby become one loop.
//   - In a callee that is inlined under a try, each call that can throw becomes a try with the caller's handlers.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// loopPolicy says what to do with a helper that loops in a context of its own, inside another such loop.
// It may be a part of one instruction, with a known trip count. It may also be a second interpreter, whose
// bytecode is only known at run time. The call graph cannot tell, so a request tries the policies in order.
type loopPolicy uint8

const (
	inlineNestedLoops loopPolicy = iota
	callNestedLoops
)

// These were chosen by judgement, not measured.
const (
	// Past these, further helpers stay calls. Without a bound, inlining can take exponential space.
	maxInlinedValues = 2 << 20
	maxInlineDepth   = 64

	// These bound the ordinary callees that are inlined in order to follow the frame into them:
	// the size of one body, the depth of calls, and the size of the generic function so far.
	maxFollowedBytes  = 4096
	maxFollowedDepth  = 6
	maxFollowedValues = 1 << 18
)

// instance is one inlined copy of a function.
type instance struct {
	function uint32
	blocks   inline.Copy
	// caller is the instance that calls it. The generic function's own has an empty one, whose caller is nil.
	caller *instance
	// depth counts the calls that lead to it, other than tail calls.
	depth int
	continuation
	// inContext says that it or a caller uses contexts, and inContextLoop that one of them loops in one.
	inContext, inContextLoop bool
	// inInterpreter says that it or a caller has the dispatch loop.
	inInterpreter bool
}

// continuation is where control goes when it leaves an instance. A tail call passes its own on to its callee.
type continuation struct {
	// returnTo receives the results. It is [ssa.NoBlock] if a return leaves the generic function.
	returnTo ssa.Block
	// handlers are those that the call is under, innermost first.
	handlers []ssa.Handler
	// tailEntries gives the entry of each instance that shares this continuation, by function.
	tailEntries map[uint32]ssa.Block
}

// lifted is a function in the IR, with the offset in its body that each value came from.
type lifted struct {
	inline.Callee
	offsets []uint32
}

type inliner struct {
	g      *generic
	policy loopPolicy
	lifted map[uint32]*lifted
	// work has the instances whose own calls have not been looked at.
	work []*instance
	// err is the first failure to lift a function.
	err error
}

// inlineHelpers builds g.f from a function and the helpers that it calls.
func inlineHelpers(g *generic, function uint32, policy loopPolicy) error {
	in := inliner{g: g, policy: policy, lifted: map[uint32]*lifted{}}
	module := g.program.module

	// The function itself is inlined too, into an empty one, so that a tail call can jump back to its start.
	g.f.Reset(module, module.FuncType(function))
	entry := in.instantiateCall(function, &instance{}, ssa.NoBlock, nil)
	g.f.Jump(ssa.Entry, entry, g.f.Params(ssa.Entry)...)

	for len(in.work) > 0 && in.err == nil {
		next := dense.Pop(&in.work)
		for b := next.blocks.Entry; b < next.blocks.End; b++ {
			in.expand(next, b)
		}
	}
	return in.err
}

// instantiateCall copies a function in for a call that is not a tail call, and returns its entry.
func (in *inliner) instantiateCall(function uint32, caller *instance, to ssa.Block, handlers []ssa.Handler) ssa.Block {
	next := continuation{returnTo: to, handlers: handlers, tailEntries: map[uint32]ssa.Block{}}
	return in.instantiate(function, caller, caller.depth+1, next)
}

// instantiate copies a function in, queues the copy to be expanded, and returns its entry.
func (in *inliner) instantiate(function uint32, caller *instance, depth int, next continuation) ssa.Block {
	g := in.g
	source := in.lift(function)
	blocks := source.CopyInto(g.f)
	next.tailEntries[function] = blocks.Entry
	if caller.caller != nil {
		g.inlinedCalls[Call{Caller: caller.function, Callee: function}] = true
	}

	// The values that were made since the last copy have no place in the module.
	g.origins = append(g.origins, make([]origin, int(blocks.FirstValue)-len(g.origins))...)
	for _, offset := range source.offsets {
		g.origins = append(g.origins, origin{function: function, offset: offset})
	}

	r := g.program.roles[function]
	if caller.inContextLoop && r.loopsInContext() {
		g.hasNestedLoop = true
	}
	in.work = append(in.work, &instance{
		function:      function,
		blocks:        blocks,
		caller:        caller,
		depth:         depth,
		continuation:  next,
		inContext:     caller.inContext || r.uses&usesContexts != 0,
		inContextLoop: caller.inContextLoop || r.loopsInContext(),
		inInterpreter: caller.inInterpreter || r.loopsInContext() || r.isReentered,
	})
	return blocks.Entry
}

func (in *inliner) lift(function uint32) *lifted {
	if source := in.lifted[function]; source != nil {
		return source
	}
	source := new(lifted)
	offsets, err := source.Func.Lift(in.g.program.module, function)
	if err != nil && in.err == nil {
		in.err = err
	}
	source.offsets = offsets
	in.lifted[function] = source
	in.g.functions = append(in.g.functions, function)
	return source
}

func (in *inliner) shouldInline(caller *instance, callee uint32) bool {
	roles := in.g.program.roles
	r := roles[callee]

	// A generic function with no contexts of its own is a wrapper, and is followed to its interpreter.
	// Only calls that get nearer to one are taken, or most of the engine would be.
	isNearer := r.distance != 0 && r.distance < roles[caller.function].distance
	// A wrapper may also push the context that the loop then updates.
	isGeneric := caller.caller.caller == nil
	hasTheLoop := r.isInterpreter() && !caller.inInterpreter && (r.isReentered || isGeneric)
	leadsToInterpreter := isNearer && (!caller.inContext || hasTheLoop)
	if !r.isHelper() && !leadsToInterpreter && !in.mayUseFrame(caller, callee) {
		return false
	}

	if in.policy == callNestedLoops && caller.inContextLoop && r.loopsInContext() {
		return false
	}
	for above := caller; above.caller != nil; above = above.caller {
		if above.function == callee {
			return false // It is recursive.
		}
	}
	return caller.depth < maxInlineDepth && in.g.f.NumValues() < maxInlinedValues
}

// mayUseFrame picks the small functions that could be given the address of the interpreter's state.
// As calls they would make the frame escape, and one that moves the PC would fail every frame check.
func (in *inliner) mayUseFrame(caller *instance, callee uint32) bool {
	if !in.g.followsFrame || caller.depth >= maxFollowedDepth || in.g.f.NumValues() >= maxFollowedValues {
		return false
	}
	module := in.g.program.module
	r := in.g.program.roles[callee]
	isSmall := !module.Funcs[callee].Imported && len(module.Funcs[callee].Body) <= maxFollowedBytes
	isSimple := !r.hasLoop && r.distance == 0
	return isSmall && isSimple && slices.Contains(module.FuncType(callee).Params, wasm.I32)
}

// expand finishes one block of an instance. It inlines the block's calls, connects its return,
// and puts whatever may throw under the instance's handlers.
func (in *inliner) expand(at *instance, b ssa.Block) {
	f := in.g.f
	// A call must be placed anew if it is to be inlined, or if it may throw to the handlers of this instance.
	needsPlacing := func(v ssa.Value) bool {
		op := f.Op(v)
		if op == wasm.Call && in.shouldInline(at, uint32(f.Imm(v))) {
			return true
		}
		isCall := op == wasm.Call || op == wasm.CallIndirect
		return isCall && at.handlers != nil && in.g.program.throwers.MayThrow(op, f.Imm(v))
	}
	// Each such call divides the block, and the search goes on in the part after it.
	for {
		i := slices.IndexFunc(f.Code(b), needsPlacing)
		if i < 0 {
			break
		}
		c := in.callAt(f.Code(b)[i])
		rest := f.OpenCall(b, i)
		in.place(at, b, c, rest, at.handlers)
		b = rest
	}

	switch terminator := f.Terminator(b); f.Op(terminator) {
	case wasm.Return:
		if at.returnTo != ssa.NoBlock {
			inline.ReturnTo(f, b, at.returnTo)
		}
	case wasm.ReturnCall, wasm.ReturnCallIndirect:
		in.expandTailCall(at, b, terminator)
	case wasm.Try:
		// The callee's own handlers come first, and then those that its call was under.
		returned, handlers := f.OpenTry(b)
		in.place(at, b, in.callAt(terminator), returned, ssa.Enclose(handlers, at.handlers))
	case wasm.Throw, wasm.ThrowRef:
		f.Reopen(b)
		in.place(at, b, in.callAt(terminator), ssa.NoBlock, at.handlers)
	}
}

// call is a call or a throw that has been taken out of its block, to be placed anew.
type call struct {
	ssa.Attempt
	args   []ssa.Value
	origin origin
}

// callAt describes a call, a throw or a try. It makes a tail call a plain one.
func (in *inliner) callAt(v ssa.Value) call {
	f := in.g.f
	attempt := ssa.Attempt{Op: f.Op(v), Immediates: f.Immediates(v)}
	switch attempt.Op {
	case wasm.Try:
		attempt = f.Attempt(v)
	case wasm.ReturnCall:
		attempt.Op = wasm.Call
	case wasm.ReturnCallIndirect:
		attempt.Op = wasm.CallIndirect
	}
	return call{Attempt: attempt, args: f.Args(v), origin: in.g.origins[v]}
}

// place ends the open block b with a call, or with its callee's code. A return goes to rest, if there can be one.
func (in *inliner) place(at *instance, b ssa.Block, c call, rest ssa.Block, handlers []ssa.Handler) {
	g := in.g
	if c.Op == wasm.Call && in.shouldInline(at, uint32(c.Imm)) {
		entry := in.instantiateCall(uint32(c.Imm), at, rest, handlers)
		g.f.Jump(b, entry, c.args...)
		return
	}

	if !g.program.throwers.MayThrow(c.Op, c.Imm) {
		// It needs no try, and can stay a plain call.
		handlers = nil
	}
	returned := g.f.EndWithTry(b, c.Op, c.Immediates, c.args, handlers)
	if rest == ssa.NoBlock {
		g.f.Terminate(returned, wasm.Unreachable, 0)
	} else {
		g.f.Jump(returned, rest, g.f.Params(returned)...)
	}
	// The new instructions stand where the old one stood.
	for len(g.origins) < g.f.NumValues() {
		g.origins = append(g.origins, c.origin)
	}
}

func (in *inliner) expandTailCall(at *instance, b ssa.Block, tail ssa.Value) {
	f := in.g.f
	callsIntrinsic := false
	if f.Op(tail) == wasm.ReturnCall {
		callee := uint32(f.Imm(tail))
		if entry, ok := in.tailTarget(at, callee); ok {
			f.Reopen(b)
			f.Jump(b, entry, f.Args(tail)...)
			return
		}
		callsIntrinsic = in.g.program.roles[callee].isIntrinsic
	}

	// The callee is not inlined. The tail call can stay if it leaves the generic function, unless it is to
	// an intrinsic, which must be an ordinary call for the walk to evaluate it.
	returnTo := at.returnTo
	if returnTo == ssa.NoBlock {
		if !callsIntrinsic {
			return
		}
		returnTo = f.NewBlock(f.Signature().Results...)
		f.Terminate(returnTo, wasm.Return, 0, f.Params(returnTo)...)
	}
	f.Reopen(b)
	in.place(at, b, in.callAt(tail), returnTo, at.handlers)
}

// tailTarget returns the block that a direct tail call can jump to, and inlines the callee if it has to.
func (in *inliner) tailTarget(at *instance, callee uint32) (entry ssa.Block, ok bool) {
	// Going back to a function that pushes a context starts a new activation, so that is not a loop.
	entry, isInChain := at.tailEntries[callee]
	if isInChain && !in.g.program.roles[callee].pushes {
		in.g.inlinedCalls[Call{Caller: at.function, Callee: callee}] = true
		return entry, true
	}
	if in.shouldInline(at, callee) {
		// The callee returns to where this instance would have, and so adds nothing to the depth.
		return in.instantiate(callee, at, at.depth, at.continuation), true
	}
	return ssa.NoBlock, false
}
