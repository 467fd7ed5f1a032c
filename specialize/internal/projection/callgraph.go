package projection

// In a real engine almost every function reaches an intrinsic, by way of the interpreter. So the
// call graph tells two kinds apart. An interpreter loops in a context that it pushes, and can call
// itself or another such function: a call to it is a new activation. A helper reaches an intrinsic
// without passing through an interpreter: it is part of its caller's activation, and is inlined.

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
)

// uses is a set of kinds of intrinsics.
type uses uint8

const (
	usesContexts   uses = 1 << iota
	usesMemory          // the virtual stack and locals
	usesActivation      // what traps, or gives another answer, in code that is not specialized
	usesOther
)

func usesOf(id intrinsics.ID) uses {
	switch id {
	case intrinsics.None, intrinsics.TraceLine, intrinsics.ContextBucket, intrinsics.Cold:
		return 0
	case intrinsics.PushContext, intrinsics.UpdateContext, intrinsics.PopContext:
		return usesContexts
	case intrinsics.SyncStack:
		return usesMemory
	}
	switch id.Plain() {
	case intrinsics.Loads, intrinsics.Stores:
		return usesMemory
	case intrinsics.Traps, intrinsics.ReturnsZero:
		return usesActivation
	case intrinsics.GetsGlobal, intrinsics.SetsGlobal:
		return 0
	}
	return usesOther
}

type funcID int32

type funcFacts struct {
	// uses includes what its helpers use.
	uses    uses
	hasLoop bool
	// pushes says that it calls push.context, itself or through functions without a loop.
	pushes        bool
	isInterpreter bool
	isIntrinsic   bool
	// distance is one more than the fewest calls that lead to an interpreter, or 0 if none does.
	distance int32
}

func (f funcFacts) loopsInContext() bool { return f.pushes && f.hasLoop }

type callGraph struct {
	facts   []funcFacts
	callers dense.Groups[funcID, funcID]
	// isLoadedThrough marks the globals whose value is, somewhere, at once the address of a load.
	isLoadedThrough []bool
}

func newCallGraph(module *wasm.Module, ids []intrinsics.ID) *callGraph {
	g := &callGraph{facts: make([]funcFacts, len(module.Funcs)), isLoadedThrough: make([]bool, len(module.Globals))}
	for i, function := range module.Funcs {
		g.facts[i] = funcFacts{uses: usesOf(ids[i]), pushes: ids[i] == intrinsics.PushContext, isIntrinsic: ids[i] != intrinsics.None}
		if !function.Imported {
			g.scan(funcID(i), function.Body)
		}
	}
	g.callers.Seal(len(g.facts))

	g.spread(func(f funcFacts) bool { return f.pushes }, func(callee funcFacts, caller *funcFacts) {
		caller.pushes = caller.pushes || !callee.hasLoop
	})
	g.markInterpreters()
	g.spread(func(f funcFacts) bool { return f.uses != 0 }, func(callee funcFacts, caller *funcFacts) {
		if !callee.isInterpreter {
			caller.uses |= callee.uses
		}
	})
	return g
}

func (g *callGraph) scan(function funcID, body []byte) {
	reader := wasm.NewCodeReader(body)
	reader.Locals()
	global := -1 // read by the instruction before
	for in := new(wasm.Instr); reader.Next(in); {
		if global >= 0 && in.Op.Info().Size != 0 && len(in.Op.Info().Params) == 1 {
			g.isLoadedThrough[global] = true
		}
		switch global = -1; in.Op {
		case wasm.GlobalGet:
			global = int(in.Imm)
		case wasm.Loop:
			g.facts[function].hasLoop = true
		case wasm.Call, wasm.ReturnCall:
			g.callers.Add(funcID(in.Imm), function)
		}
	}
}

// spread passes facts from callees to callers, breadth first from the seeds, until none changes.
func (g *callGraph) spread(isSeed func(funcFacts) bool, pass func(callee funcFacts, caller *funcFacts)) {
	var work []funcID
	for i, facts := range g.facts {
		if isSeed(facts) {
			work = append(work, funcID(i))
		}
	}
	for i := 0; i < len(work); i++ {
		for _, caller := range g.callers.Of(work[i]) {
			before := g.facts[caller]
			if pass(g.facts[work[i]], &g.facts[caller]); g.facts[caller] != before {
				work = append(work, caller)
			}
		}
	}
}

func (g *callGraph) markInterpreters() {
	// The first pass borrows distance to mark what can reach a loop in a context.
	g.spread(funcFacts.loopsInContext, func(_ funcFacts, caller *funcFacts) { caller.distance = 1 })
	for i := range g.facts {
		facts := &g.facts[i]
		if facts.isInterpreter = facts.loopsInContext() && facts.distance != 0; !facts.isInterpreter {
			facts.distance = 0
		}
	}
	g.spread(func(f funcFacts) bool { return f.isInterpreter }, func(callee funcFacts, caller *funcFacts) {
		if caller.distance == 0 {
			caller.distance = callee.distance + 1
		}
	})
}

// hazard is what a function needs of a caller that does not inline it.
type hazard uint8

const (
	needsNothing hazard = iota
	// needsMemory: it will look in memory for the stack and locals, so pending stores are made first.
	needsMemory
	// needsActivation: it would trap, or take itself for the interpreter.
	needsActivation
)

func (g *callGraph) hazard(function uint32) hazard {
	switch facts := g.facts[function]; {
	case facts.uses&usesActivation != 0 && !facts.isInterpreter:
		return needsActivation
	case facts.uses&usesMemory != 0:
		return needsMemory
	}
	return needsNothing
}
