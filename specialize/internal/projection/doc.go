// Package projection computes the first Futamura projection: given an interpreter and its bytecode, it builds the
// function that runs just that bytecode. docs/projection.md follows one small program through it.
//
// # The method
//
// The interpreter is the generic function, and the result is the residual function. The method is conditional
// constant propagation (Wegman and Zadeck, 1991) with one copy of the generic function's blocks for each context.
// The interpreter names its contexts through intrinsics, usually after its PC, as in weval.
//
// Plain constant propagation learns nothing about a dispatch loop, because every PC meets at the loop's head. With a
// copy of that head for each PC, each copy sees one PC. The load of the opcode then folds, the switch on it folds,
// and what is left is one handler that jumps straight to the next.
//
// A node is a block in a context. It holds a state: what is known of each live value on entry. Only a block with
// several predecessors, or one that is entered with a change of context, needs a node. Every other block belongs
// to the tree of blocks under some node, and is evaluated whenever that node is visited.
//
// # The two modes
//
// While analyzing, a [Projector] visits nodes until their states stop changing, and writes no code. While building,
// it visits each reachable node once more and writes the residual function. Both modes run the same walk, so they
// cannot disagree on what an instruction means.
//
// # Retrying
//
// Some values must be known, above all the key of a context. When one is not, the request is tried again with more
// effort. From the innermost loop outwards:
//
//  1. Split the context where the value was lost, at a select or a join of known values (split.go).
//  2. Leave as a call any helper that loops in a context of its own (inline.go).
//  3. Follow the interpreter's shadow-stack frame, in case the value lives there (frame.go).
//  4. Be lenient: check a guess, or go back to the interpreter, where a value is not known (deoptimize.go).
//
// So nothing is duplicated unless the request would otherwise fail. attempts.go has the order of the last two.
//
// # The files
//
//	Once for each module      program.go, helpers.go, digest.go
//	Once for each function    generic.go, inline.go, layout.go, unlikely.go
//	The driver                projector.go, options.go, attempts.go, limits.go
//	What is known             value.go (the lattice), context.go, buffer.go, virtual.go
//	The fixpoint              analysis.go
//	The walk                  walk.go, evaluate.go, pointer.go, intrinsic.go, split.go, bounds.go, try.go
//	Following the frame       frame.go, slots.go, escape.go, bulk.go, wide.go
//	Unknown PCs and opcodes   deoptimize.go, dispatch.go
//	Keeping stores deferred   phases.go
//	Writing the result        residual.go, transfer.go
//	Explaining a failure      diagnosis.go, explain.go
package projection
