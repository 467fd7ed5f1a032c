package trace

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type kind uint8

const (
	unknown kind = iota
	constant
	// A guess is what a value will be unless the code has been overwritten. It only says which path to expect.
	guess
	// An address is a constant away from the root or from a parameter.
	address
)

type fact struct {
	kind     kind
	isOfCode bool
	base     ssa.Value
	bits     uint64
}

func (f fact) isExact() bool  { return f.kind == constant || f.kind == address }
func (f fact) isNumber() bool { return f.kind == constant || f.kind == guess }

// evaluate also notes what an instruction reads of the code, and what it may write.
func (u *unroller) evaluate(v ssa.Value) fact {
	f := &u.f
	op, args := f.Op(v), f.Args(v)
	switch {
	case u.mode == refuted:
		return fact{}
	case v == u.root:
		return fact{kind: address, base: v}
	case f.IsConst(v) && f.Type(v) != wasm.V128:
		return fact{kind: constant, bits: f.Imm(v)}
	case u.isLoad(v):
		return u.load(v)
	case u.writes(v) && op != wasm.GlobalSet && u.mode == checked && !u.excludeStore(v):
		u.mode = doubted
	}
	if len(args) == 0 || len(args) > 2 {
		return fact{}
	}
	a, b := u.facts[args[0]], u.facts[args[len(args)-1]]
	bits, ok := ssa.Eval(op, a.bits, b.bits)
	result := fact{kind: max(a.kind, b.kind), isOfCode: a.isOfCode || b.isOfCode, base: max(a.base, b.base), bits: bits}
	if ok && (a.isNumber() && b.isNumber() || a.isExact() && b.kind == constant && (op == wasm.I32Add || op == wasm.I32Sub) ||
		a.kind == constant && b.isExact() && op == wasm.I32Add) {
		return result
	}
	return fact{}
}

func (u *unroller) load(v ssa.Value) fact {
	op, from := u.f.Op(v), u.facts[u.f.Args(v)[0]]
	at, size := int64(from.bits+u.f.Imm(v))-int64(u.start), int64(op.Info().Size)
	if from.kind != address || from.base != u.root || at < 0 || at+size > int64(len(u.code)) {
		return fact{}
	}
	loaded := fact{kind: guess, isOfCode: true, bits: ssa.EvalLoad(op, []byte(u.code[at:at+size]))}
	if u.mode == checked {
		loaded.kind = constant
		copy(u.trace.isRead[at:], slices.Repeat([]bool{true}, int(size)))
	}
	return loaded
}

// excludeStore has the check on entry show that a store misses the code, if it can.
func (u *unroller) excludeStore(v ssa.Value) bool {
	size := int64(u.f.Op(v).Info().Size)
	if size == 0 {
		return false
	}
	to := u.facts[u.f.Args(v)[0]]
	param, at := slices.Index(u.f.Params(ssa.Entry), to.base), int64(int32(to.bits))+int64(u.f.Imm(v))
	if to.kind != address || param < 0 || to.base == u.root || at < -maxOffset || at > maxOffset {
		return false
	}
	covered, isKnown := u.trace.stored[param]
	if !isKnown {
		covered = span{at, at}
	}
	u.trace.stored[param] = span{min(covered.from, at), max(covered.to, at+size)}
	return true
}

// mayTrapAsLoad picks the loads that must stay even if unused, as they do in any ordinary function.
func (u *unroller) mayTrapAsLoad(v ssa.Value) bool {
	size := uint64(u.f.Op(v).Info().Size)
	if size == 0 || u.writes(v) {
		return false
	}
	from := u.facts[u.f.Args(v)[0]]
	return !u.isLoad(v) || from.kind != constant || from.bits+u.f.Imm(v)+size > uint64(u.f.Module().Memories[0].Limits.Min)*wasm.PageSize
}
