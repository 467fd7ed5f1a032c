package ssa

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// Attempt is what a try does: a call or a throw, on the try's operands, and the clauses that it is
// tried under. They are tried in order at run time, because imported tags may be the same tag.
// What none of them takes leaves the function.
//
// The try's first edge is for a return, and each clause has one of the others. The results and
// payloads exist only on those edges. An outcome instruction in the try's block stands for one
// by its position, and can only be an argument of that edge. So a handler is an ordinary block.
type Attempt struct {
	Op wasm.Op
	wasm.Immediates
	Clauses []wasm.Clause
}

// Handler is a clause, and a block whose parameters are just what the clause gives.
type Handler struct {
	wasm.Clause
	Target Block
}

// MayThrow reports whether an operator is one that a try can attempt.
func MayThrow(op wasm.Op) bool {
	return op == wasm.Call || op == wasm.CallIndirect || op == wasm.Throw || op == wasm.ThrowRef
}

// Attempt returns what a try does.
func (f *Func) Attempt(try Value) Attempt { return f.attempts[f.Imm(try)] }

// AddAttempt returns the immediates of a try that does a.
func (f *Func) AddAttempt(a Attempt) wasm.Immediates {
	f.attempts = append(f.attempts, a)
	return wasm.Immediates{Imm: uint64(len(f.attempts) - 1)}
}

// EndsInTry reports whether a block's terminator is a try.
func (f *Func) EndsInTry(b Block) bool { return f.Op(f.Terminator(b)) == wasm.Try }

// IsOutcome reports whether v stands for a value that an edge of a try produces.
func (f *Func) IsOutcome(v Value) bool { return f.Op(v) == wasm.Outcome }

// Outcomes returns the types of the values that an edge of b's try produces.
func (f *Func) Outcomes(b Block, e Edge) []wasm.ValType {
	first, _ := f.Edges(b)
	return f.outcomes(f.Attempt(f.Terminator(b)), int(e-first))
}

func (f *Func) outcomes(a Attempt, edge int) []wasm.ValType {
	if edge == 0 {
		return f.signatureOf(a.Op, a.Imm).Results
	}
	return f.module.Caught(a.Clauses[edge-1])
}

// Enclose returns the handlers that apply inside others, without those that nothing can reach.
func Enclose(inner, outer []Handler) (handlers []Handler) {
	tags := map[uint32]bool{}
	for _, h := range slices.Concat(inner, outer) {
		if h.Label = 0; h.All {
			return append(handlers, h)
		} else if !tags[h.Tag] {
			tags[h.Tag], handlers = true, append(handlers, h)
		}
	}
	return handlers
}

// EndWithTry ends b with a call or a throw under some handlers, of which there may be none.
// It returns a new, empty block for what follows a return. Its parameters are the results.
func (f *Func) EndWithTry(b Block, op wasm.Op, imm wasm.Immediates, args []Value, handlers []Handler) (next Block) {
	results := f.signatureOf(op, imm.Imm).Results
	next = f.NewBlock(results...)
	if op == wasm.Throw && f.jumpToHandler(b, uint32(imm.Imm), args, handlers) {
		return next
	}
	if len(handlers) == 0 {
		plain := f.Append(b, f.NewValue(op, CallType(results), imm, args...))
		if op == wasm.Call || op == wasm.CallIndirect {
			f.Jump(b, next, f.AppendResults(b, plain)...)
		} else {
			f.NewEdges(b, 0)
		}
		return next
	}
	a, targets := Attempt{Op: op, Immediates: imm}, []Block{next}
	for _, h := range handlers {
		a.Clauses, targets = append(a.Clauses, h.Clause), append(targets, h.Target)
	}
	passed := make([][]Value, len(targets))
	for edge := range targets {
		for i, typ := range f.outcomes(a, edge) {
			passed[edge] = append(passed[edge], f.Append(b, f.NewValue(wasm.Outcome, typ, wasm.Immediates{Imm: uint64(i)})))
		}
	}
	f.Append(b, f.NewValue(wasm.Try, wasm.Void, f.AddAttempt(a), args...))
	first := f.NewEdges(b, len(targets))
	for edge, target := range targets {
		f.SetEdge(first+Edge(edge), target, passed[edge]...)
	}
	return next
}

// jumpToHandler makes a throw a jump if its handler is certain and wants no reference to the exception.
func (f *Func) jumpToHandler(b Block, tag uint32, payload []Value, handlers []Handler) (done bool) {
	tags := f.module.Tags
	i := slices.IndexFunc(handlers, func(h Handler) bool { return h.All || h.Tag == tag || tags[h.Tag].Imported && tags[tag].Imported })
	if i < 0 || handlers[i].Ref || !handlers[i].All && handlers[i].Tag != tag {
		return false
	}
	f.Jump(b, handlers[i].Target, payload[:len(f.Params(handlers[i].Target))]...)
	return true
}

// AppendResults returns the results of the call that is last in b, adding picks if it has several.
func (f *Func) AppendResults(b Block, call Value) (results []Value) {
	types := f.Callee(call).Results
	if len(types) == 1 {
		return []Value{call}
	}
	for i, typ := range types {
		results = append(results, f.Append(b, f.NewValue(wasm.Pick, typ, wasm.Immediates{Imm: uint64(i)}, call)))
	}
	return results
}

// OpenTry removes the try that ends b, and its outcomes. It returns new blocks that take the
// values of each edge to where that edge went.
func (f *Func) OpenTry(b Block) (returned Block, handlers []Handler) {
	a := f.Attempt(f.Terminator(b))
	first, end := f.Edges(b)
	for e := first; e < end; e++ {
		landing, args := f.NewBlock(f.Outcomes(b, e)...), slices.Clone(f.EdgeArgs(e))
		for i, arg := range args {
			if f.IsOutcome(arg) {
				args[i] = f.Params(landing)[f.Imm(arg)]
			}
		}
		if f.Jump(landing, f.Target(e), args...); e == first {
			returned = landing
		} else {
			handlers = append(handlers, Handler{a.Clauses[e-first-1], landing})
		}
	}
	f.SetCode(b, slices.DeleteFunc(f.Code(f.Reopen(b)), f.IsOutcome))
	return returned, handlers
}
