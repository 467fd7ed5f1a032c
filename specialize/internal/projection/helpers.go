package projection

// Which callees belong to the interpreter that is being specialized.
//
// An intrinsic acts on the state of the call that is being specialized, so the functions that use one have to be
// inlined. But in a real engine almost every function reaches an intrinsic, because almost every function can call
// back into the interpreter. So the call graph tells two kinds apart:
//
//   - An interpreter loops in a context that it pushes, and can call itself or another such function. One that only
//     updates its context is an interpreter too, if it can call itself and is requested or has the loop.
//     A call to it is a new activation, with contexts and virtual state of its own, and it stays a call.
//   - A helper reaches an intrinsic without passing through an interpreter.
//     It is part of its caller's activation, and it is inlined.
//
// Only direct calls count. What is called indirectly is never inlined, so its intrinsics have their plain meaning.

import (
	"slices"

	"github.com/futamura/futamura/internal/callgraph"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
)

// uses is a set of classes of intrinsics. A class says what goes wrong if a function that uses one is not inlined.
type uses uint8

const (
	// usesContexts is for the context intrinsics. Its code is just not specialized.
	usesContexts uses = 1 << iota
	// usesMemory is for the virtual stack and locals. It would miss the caller's deferred stores.
	usesMemory
	// usesActivation is for what traps, or gives another answer, in code that is not specialized.
	usesActivation
	// usesOther is for the rest, which do no harm but only have an effect where they are inlined.
	usesOther
)

// usesOf returns the class of an intrinsic, or 0 if it gives no reason to inline its caller.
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

// role is the part that a function plays in the module's interpreters.
type role struct {
	isIntrinsic bool
	hasLoop     bool
	// pushes says that it calls push.context, itself or through functions without a loop.
	pushes bool
	// callsContextLoop says that a chain of calls leads from it to a function that loops in a context.
	callsContextLoop bool
	// isReentered says that it is an interpreter that pushes nothing; see [findReentered].
	// reachesReentered says that its calls lead to one that reads the stack or the locals.
	isReentered, reachesReentered bool
	// uses includes what its helpers use.
	uses uses
	// distance is one more than the fewest calls that lead to an interpreter, or 0 if none does.
	distance int32
}

func (r role) loopsInContext() bool { return r.pushes && r.hasLoop }

func (r role) isInterpreter() bool { return r.loopsInContext() && r.callsContextLoop || r.isReentered }

func (r role) isHelper() bool { return r.uses != 0 && !r.isIntrinsic && !r.isInterpreter() }

// findRoles returns the role of each function. Each fact is complete before the next, which depends on it, is begun.
func findRoles(m *wasm.Module, calls *callgraph.Graph, ids []intrinsics.ID, requested []uint32) []role {
	roles := make([]role, len(ids))
	for function, id := range ids {
		roles[function] = role{
			isIntrinsic: id != intrinsics.None,
			hasLoop:     calls.Body(uint32(function)).HasLoop,
			pushes:      id == intrinsics.PushContext,
			uses:        usesOf(id),
		}
	}

	// A function with a loop is taken to use its context itself. One without may be a wrapper of the intrinsic.
	propagate(calls, roles, func(r role) bool { return r.pushes }, func(callee role, caller *role) {
		caller.pushes = caller.pushes || !callee.hasLoop
	})
	// A function that both loops in a context and reaches such a loop by its calls is an interpreter.
	propagate(calls, roles, role.loopsInContext, func(_ role, caller *role) {
		caller.callsContextLoop = true
	})

	findReentered(m, calls, roles, ids, requested)

	// The propagation is breadth first, so the first distance that a function gets is the least.
	for i := range roles {
		if roles[i].isInterpreter() {
			roles[i].distance = 1
		}
	}
	propagate(calls, roles, role.isInterpreter, func(callee role, caller *role) {
		if caller.distance == 0 {
			caller.distance = callee.distance + 1
		}
	})

	// The uses stop at an interpreter, because a call to one is a new activation.
	propagate(calls, roles, func(r role) bool { return r.uses != 0 }, func(callee role, caller *role) {
		if !callee.isInterpreter() {
			caller.uses |= callee.uses
		}
	})
	// Such an interpreter's author has not said where an activation starts, and may not have thought to sync there.
	propagate(calls, roles, func(r role) bool { return r.isReentered && r.uses&usesMemory != 0 },
		func(_ role, caller *role) { caller.reachesReentered = true })
	return roles
}

// findReentered marks the interpreters that name their PC with update.context alone, and that their own callees call.
// That is how a getter or an error's constructor runs. The roles must say already which functions push.
func findReentered(m *wasm.Module, calls *callgraph.Graph, roles []role, ids []intrinsics.ID, requested []uint32) {
	// This is a scratch copy, in which pushes stands for an update.
	updates := make([]role, len(roles))
	for function, id := range ids {
		isUpdate := id == intrinsics.UpdateContext
		updates[function] = role{isIntrinsic: isUpdate, hasLoop: roles[function].hasLoop, pushes: isUpdate}
	}
	isUpdate := func(r role) bool { return r.isIntrinsic }
	propagate(calls, updates, isUpdate, func(callee role, caller *role) {
		caller.pushes = caller.pushes || !callee.hasLoop
	})

	for index, r := range updates {
		function := callgraph.Node(index)
		// A function with a tail call may be just one handler of an interpreter.
		if !r.loopsInContext() || roles[function].isInterpreter() || makesTailCall(m.Funcs[function].Body) {
			continue
		}
		// A loop that runs inside another may be a part of that interpreter, and share its registers.
		above := callersOf(calls, function)
		isInside := false
		for caller := range above {
			hasOwnLoop := roles[caller].loopsInContext() || updates[caller].loopsInContext()
			isInside = isInside || hasOwnLoop && caller != function
		}
		roles[function].isReentered = above[function] && (!isInside || slices.Contains(requested, uint32(function)))
	}

	// A requested function may also have its loop in tail calls. It differs from a wrapper in that it reaches an update
	// without passing through an interpreter.
	for function := range updates {
		updates[function].isReentered = roles[function].isInterpreter()
	}
	propagate(calls, updates, isUpdate, func(callee role, caller *role) {
		if !callee.isReentered {
			caller.uses = usesContexts
		}
	})
	for _, function := range requested {
		if updates[function].uses != 0 && !roles[function].isInterpreter() {
			roles[function].isReentered = callersOf(calls, callgraph.Node(function))[callgraph.Node(function)]
		}
	}
}

func makesTailCall(body []byte) bool {
	var in wasm.Instr
	code := wasm.NewCodeReader(body)
	code.Locals()
	for code.Next(&in) {
		if in.Op == wasm.ReturnCall {
			return true
		}
	}
	return false
}

// callersOf returns the functions from which a chain of direct calls leads to a function.
func callersOf(calls *callgraph.Graph, function callgraph.Node) map[callgraph.Node]bool {
	seen := map[callgraph.Node]bool{}
	for work := []callgraph.Node{function}; len(work) > 0; work = work[1:] {
		for _, caller := range calls.Callers(work[0]) {
			if calls.IsFunction(caller) && !seen[caller] {
				seen[caller] = true
				work = append(work, caller)
			}
		}
	}
	return seen
}

// propagate passes a fact from callees to their direct callers, breadth first from the seeds, until no role changes.
// It ends because pass only ever sets a field or a bit that was zero.
func propagate(calls *callgraph.Graph, roles []role, isSeed func(role) bool, pass func(callee role, caller *role)) {
	var work []callgraph.Node
	for function, r := range roles {
		if isSeed(r) {
			work = append(work, callgraph.Node(function))
		}
	}
	for ; len(work) > 0; work = work[1:] {
		callee := work[0]
		for _, caller := range calls.Callers(callee) {
			if !calls.IsFunction(caller) {
				continue
			}
			before := roles[caller]
			pass(roles[callee], &roles[caller])
			if roles[caller] != before {
				work = append(work, caller)
			}
		}
	}
}

// need is what a function needs of a specialized caller that has not inlined it.
type need uint8

const (
	needsNothing need = iota
	// needsSync means that it will look in memory for the stack and locals, so the deferred stores are made first.
	needsSync
	// needsInlining means that it would trap, or find that it is not specialized, so the request fails.
	needsInlining
)

func (r role) needs() need {
	switch {
	case r.uses&usesActivation != 0 && !r.isInterpreter():
		return needsInlining
	case r.uses&usesMemory != 0, r.reachesReentered:
		return needsSync
	}
	return needsNothing
}
