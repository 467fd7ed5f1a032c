package trace

// Each block is copied once for each state in which it is reached. What the entry block defines needs no passing,
// and all else that is live and not known becomes a parameter. The optimizer removes most of those.

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

const maxBlocks = 300

// mode is how far the recorded bytes can be believed.
type mode uint8

const (
	checked mode = iota // they are what is in memory
	doubted             // something may have overwritten them, so they are only guesses
	refuted             // a guess was wrong, and the interpreter takes over at the next dispatch
)

type place struct {
	block, copied ssa.Block
	mode          mode
	facts         []fact
}

type unroller struct {
	*Interpreter
	cursor
	// trace is nil while the loop itself is copied, which resume then names.
	trace  *Trace
	code   string
	resume uint32

	copies map[string]ssa.Block
	queue  []place
	// These are the state in the block in hand. The slices are by the interpreter's values.
	mode   mode
	facts  []fact
	values []ssa.Value
}

func (in *Interpreter) newUnroller(out *ssa.Func) *unroller {
	return &unroller{
		Interpreter: in, cursor: cursor{out, ssa.Entry}, copies: map[string]ssa.Block{},
		facts: make([]fact, in.f.NumValues()), values: make([]ssa.Value, in.f.NumValues()),
	}
}

// Unroll returns the interpreter as compiled for some bytes, or nil if that is too large.
// Where they turn out not to hold, it calls a function that [Interpreter.Resumption] gives.
func (in *Interpreter) Unroll(code string, resume uint32) *Trace {
	t := &Trace{interpreter: in, code: code, isRead: make([]bool, len(code)), stored: map[int]span{}}
	t.Body.Reset(in.f.Module(), in.f.Signature())
	u := in.newUnroller(&t.Body)
	u.trace, u.code, u.resume = t, code, resume
	for i, param := range in.f.Params(ssa.Entry) {
		u.values[param], u.facts[param] = t.Body.Params(ssa.Entry)[i], fact{kind: address, base: param}
	}
	for u.copyBlock(ssa.Entry); len(u.queue) > 0 && len(u.copies) <= maxBlocks; {
		u.copyNext()
	}
	if len(u.queue) > 0 || !slices.Contains(t.isRead, true) {
		return nil
	}
	return t
}

// ResumptionType is that of [Interpreter.Resumption].
func (in *Interpreter) ResumptionType() wasm.FuncType {
	typ := wasm.FuncType{Results: in.f.Signature().Results}
	for _, v := range in.resumed {
		typ.Params = append(typ.Params, in.f.Type(v))
	}
	return typ
}

// Resumption returns a copy of the interpreter that starts at its dispatch.
func (in *Interpreter) Resumption() *ssa.Func {
	out := new(ssa.Func)
	out.Reset(in.f.Module(), in.ResumptionType())
	u := in.newUnroller(out)
	for i, v := range in.resumed {
		u.values[v] = out.Params(ssa.Entry)[i]
	}
	for _, v := range in.live.LiveIn(in.dispatch) {
		in.recompute(out, ssa.Entry, u.values, v)
	}
	loop, args := u.reach(in.dispatch, in.f.Params(in.dispatch), refuted)
	for out.Jump(ssa.Entry, loop, args...); len(u.queue) > 0; {
		u.copyNext()
	}
	return out
}

func (u *unroller) passedTo(b ssa.Block) []ssa.Value {
	return slices.DeleteFunc(slices.Clone(u.live.LiveIn(b)), func(v ssa.Value) bool { return u.homes[v] == ssa.Entry })
}

// reach returns the copy of a block for the state in hand, and its arguments.
func (u *unroller) reach(b ssa.Block, args []ssa.Value, mode mode) (copied ssa.Block, passed []ssa.Value) {
	next, live := place{block: b, mode: mode}, u.passedTo(b)
	var types []wasm.ValType
	for i, v := range append(live, args...) {
		// A counter that does not come from the code would only unroll its own loop.
		known := u.facts[v]
		if mode == refuted || i >= len(live) && !known.isOfCode && known.base != u.root {
			known = fact{}
		}
		if next.facts = append(next.facts, known); !known.isExact() {
			passed, types = append(passed, u.values[v]), append(types, u.f.Type(v))
		}
	}
	key := fmt.Sprint(next)
	if _, made := u.copies[key]; !made {
		next.copied = u.out.NewBlock(types...)
		u.copies[key], u.queue = next.copied, append(u.queue, next)
	}
	return u.copies[key], passed
}

func (u *unroller) copyNext() {
	p := u.queue[0]
	u.queue, u.b, u.mode = u.queue[1:], p.copied, p.mode
	params := u.out.Params(p.copied)
	for i, v := range append(u.passedTo(p.block), u.f.Params(p.block)...) {
		if u.facts[v] = p.facts[i]; p.facts[i].isExact() {
			u.values[v] = u.materialize(v)
		} else {
			u.values[v], params = params[0], params[1:]
		}
	}
	u.copyBlock(p.block)
}

func (u *unroller) materialize(v ssa.Value) ssa.Value {
	known := u.facts[v]
	if known.kind == address {
		return u.op(wasm.I32Add, u.values[known.base], u.constant(wasm.I32, known.bits))
	}
	return u.constant(u.f.Type(v), known.bits)
}

func (u *unroller) valuesOf(originals []ssa.Value) (values []ssa.Value) {
	for _, v := range originals {
		values = append(values, u.values[v])
	}
	return values
}

func (u *unroller) copyBlock(b ssa.Block) {
	code := u.f.Code(b)
	for _, v := range code[:len(code)-1] {
		if u.facts[v] = u.evaluate(v); u.facts[v].kind == constant {
			u.values[v] = u.materialize(v)
			continue
		}
		if u.values[v] = u.out.Append(u.b, u.out.NewLike(&u.f, v, u.valuesOf(u.f.Args(v))...)); u.mayTrapAsLoad(v) {
			u.out.Keep(u.values[v])
		}
	}
	u.copyTerminator(b)
}

func (u *unroller) follow(copied, e ssa.Edge, mode mode) {
	target, args := u.reach(u.f.Target(e), u.f.EdgeArgs(e), mode)
	u.out.SetEdge(copied, target, args...)
}

func (u *unroller) copyTerminator(b ssa.Block) {
	f, out, branch := &u.f, u.out, u.f.Terminator(b)
	first, end := f.Edges(b)
	var operand fact
	if end-first > 1 {
		operand = u.facts[f.Args(branch)[0]]
	}
	if operand.kind == constant {
		u.follow(out.Terminate(u.b, wasm.Br, 1), f.EdgeTaken(b, uint32(operand.bits)), u.mode)
		return
	} else if b == u.dispatch && u.trace != nil {
		u.dispatchByGuess(operand)
		return
	}
	out.Append(u.b, out.NewLike(f, branch, u.valuesOf(f.Args(branch))...))
	copied := out.NewEdges(u.b, int(end-first))
	for e := first; e < end; e++ {
		if operand.kind == guess && e != f.EdgeTaken(b, uint32(operand.bits)) {
			u.follow(copied+e-first, e, refuted)
		} else {
			u.follow(copied+e-first, e, u.mode)
		}
	}
	if f.Op(branch) != wasm.BrIf {
		return
	} else if operand.kind == guess {
		opt.MarkUnlikely(out, u.b, operand.bits == 0)
	} else if ifTrue, ifFalse := u.fails(f.Target(first)), u.fails(f.Target(first+1)); ifTrue != ifFalse {
		opt.MarkUnlikely(out, u.b, ifTrue)
	}
}

// fails picks the ways out of the loop that do more than return.
func (u *unroller) fails(b ssa.Block) bool {
	return !u.goesOn[b] && slices.ContainsFunc(u.f.Code(b), func(v ssa.Value) bool {
		return u.f.Op(v) == wasm.Call || u.f.Op(v) == wasm.CallIndirect || u.f.Op(v) == wasm.Unreachable
	})
}

func (u *unroller) dispatchByGuess(opcode fact) {
	out := u.out
	if opcode.kind == guess {
		differs := u.op(wasm.I32Ne, u.values[u.f.Args(u.f.Terminator(u.dispatch))[0]], u.constant(wasm.I32, opcode.bits))
		edges, wrong := out.Terminate(u.b, wasm.BrIf, 2, differs), out.NewBlock()
		out.SetEdge(edges, wrong)
		u.follow(edges+1, u.f.EdgeTaken(u.dispatch, uint32(opcode.bits)), u.mode)
		opt.MarkUnlikely(out, u.b, true)
		u.b = wrong
	}
	returned := out.EndWithTry(u.b, wasm.Call, wasm.Immediates{Imm: uint64(u.resume)}, u.valuesOf(u.resumed), nil)
	out.Terminate(returned, wasm.Return, 0, out.Params(returned)...)
	u.trace.Resumes = true
}
