// Package trace compiles bytecode that comes with no promise: a profile has shown it, and memory may hold anything
// by the time that it runs. It unrolls the interpreter for those bytes, and tests each guess at run time.
//
// One evaluator does that (unroll.go and facts.go), under one of three guides:
//
//	A stub      a few bytes that an engine makes after its snapshot, compared by a guard at the call site
//	            stub.go, guard.go; interpreter.go and intrinsics.go recognize the interpreter
//	A region    a part of a whole program, on an interpreter that package dispatch has found
//	            region.go, loads.go, branches.go, arrive.go, image.go, entry.go;
//	            leave.go and markers.go for its exits;
//	            program.go and instruction.go for what all regions share
//	A copy      no bytes at all: the interpreter or a helper, from any block on
//	            plain.go, resume.go, rest.go
//
// # Why this is not the projection
//
// Both are partial evaluators, but they may assume opposite things.
//
// The projection is directed by the guest. Intrinsics say where the PC is, and a request promises that its bytecode
// never changes. So a load of the bytecode is simply a constant, and what the projection cannot make known
// is an error to report to the guest's author.
//
// Here the guest has promised nothing and need not use any intrinsic. Any store or call may overwrite the bytes midway,
// and the result must still be the interpreter's. So whatever is not known hands back to the interpreter, and nothing
// is an error. That also spares it a fixpoint: it copies a block for each distinct state, and the profile says which
// paths are worth copying. The two share the constant evaluator, [ssa.Eval].
package trace
