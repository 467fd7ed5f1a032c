package dispatch

// Most of what compiled code knows follows from the bytecode and its address. A probe records a value that does not,
// or that cannot be worked out where compiled code is entered.

import (
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Role says what a probed value is.
type Role uint8

// The first three roles are those of values in the state.
const (
	// Decoded is a part of the instruction that the previous handler has read: its opcode or an operand.
	Decoded Role = iota
	// Cursor is a pointer at a fixed distance from the instruction.
	Cursor
	// Term is one of the values from which the instruction's address is computed: a pointer to the code, or an index.
	Term

	// Label is a load from the jump table of a computed goto.
	Label
	// SavedWord is a load of the instruction itself, from where its fetch has stored it.
	SavedWord
	// SavedPC is a load of a PC that is kept in memory.
	SavedPC
	// Layout is a load of a small number that decides an address; see layout.go.
	Layout
	// Callee is the table index of an indirect call.
	Callee
	// Entry is the address of the first instruction that a call of the interpreter itself ran. It has no Value.
	Entry
)

// Probe is an i32 that is recorded with each instruction.
type Probe struct {
	Role  Role
	Value ssa.Value
	// Block is where it is recorded. For a value of the state, that is at the top of the head.
	Block ssa.Block
	// At is the load that gives the value, or the call that uses it. It is NoValue for a value of the state.
	At ssa.Value
}

// IsState reports whether this is the probe of a value of the state.
func (p Probe) IsState(v ssa.Value) bool { return p.At == ssa.NoValue && p.Value == v }

func (l *Loop) findProbes() {
	f := &l.Func
	terms, _ := l.leaves(l.Address)
	pc := affine.Of(f, l.Address).Base
	for _, v := range slices.Concat(l.Live.LiveIn(l.Head), f.Params(l.Head)) {
		probe := Probe{Value: v, Block: l.Head}
		switch {
		case f.Type(v) != wasm.I32:
			continue
		case v == pc || l.movesWith(v, pc):
			probe.Role = Cursor
		case slices.Contains(terms, v):
			probe.Role = Term
		case l.isDecoded(v):
			probe.Role = Decoded
		case l.passesAddress && l.feedsPC[v]:
			// The address of the next fetch is computed from these, and not from that of this one.
			probe.Role = Term
		default:
			continue
		}
		l.Probes = append(l.Probes, probe)
	}

	isLayout := l.findLayoutLoads()
	wordSlots := l.findWordSlots()
	for _, b := range l.Graph.Order() {
		for _, v := range f.Code(b) {
			switch {
			case IsScalarLoad(f, v) && f.Type(v) == wasm.I32 && wordSlots[l.slotOf(v)]:
				l.Probes = append(l.Probes, Probe{Role: SavedWord, Value: v, Block: b, At: v})
			case isLayout[v]:
				l.Probes = append(l.Probes, Probe{Role: Layout, Value: v, Block: b, At: v})
			case l.labels[v] && f.Type(v) == wasm.I32:
				l.Probes = append(l.Probes, Probe{Role: Label, Value: v, Block: b, At: v})
			case f.Op(v) == wasm.I32Load && l.IsPCSlot(v):
				l.Probes = append(l.Probes, Probe{Role: SavedPC, Value: v, Block: b, At: v})
			case f.Op(v) == wasm.Call && uint32(f.Imm(v)) == l.Function && len(f.Signature().Results) < 2:
				l.Probes = append(l.Probes, Probe{Role: Entry, Block: b, At: v})
			case f.Op(v) == wasm.CallIndirect:
				args := f.Args(v)
				l.Probes = append(l.Probes, Probe{Role: Callee, Value: args[len(args)-1], Block: b, At: v})
			}
		}
	}
}

// movesWith reports whether most edges give two parameters of the head the same base, each plus some constant.
func (l *Loop) movesWith(v, pc ssa.Value) bool {
	f := &l.Func
	params := f.Params(l.Head)
	own := slices.Index(params, v)
	other := slices.Index(params, pc)
	if own < 0 || other < 0 {
		return false
	}
	agreeing := 0
	for _, e := range l.Graph.Incoming(l.Head) {
		base := affine.Of(f, f.EdgeArgs(e)[own]).Base
		if base != ssa.NoValue && base == affine.Of(f, f.EdgeArgs(e)[other]).Base {
			agreeing++
		}
	}
	return 2*agreeing > len(l.Graph.Incoming(l.Head))
}

// isDecoded reports whether a value of the state can come from a fetch, through pure instructions and parameters.
func (l *Loop) isDecoded(state ssa.Value) bool {
	f := &l.Func
	seen := map[ssa.Value]bool{}
	for work := []ssa.Value{state}; len(work) > 0; {
		v := dense.Pop(&work)
		if l.fetches[v] || l.labels[v] {
			return true
		}
		// What is decoded from the previous instruction and merely kept, such as an accumulator, is not a part of this.
		if seen[v] || v != state && l.Homes[v] == l.Head || f.Op(v) != wasm.Param {
			continue
		}
		seen[v] = true
		position := slices.Index(f.Params(l.Homes[v]), v)
		for _, e := range l.Graph.Incoming(l.Homes[v]) {
			// An expression with further inputs, such as a PC plus an offset, is no mere decoding.
			if inputs, _ := l.leaves(f.EdgeArgs(e)[position]); len(inputs) == 1 && l.Homes[inputs[0]] != l.Head {
				work = append(work, inputs[0])
			}
		}
	}
	return false
}

// IsPCSlot reports whether a load or a store is likely to be of a PC that the interpreter keeps in memory.
// It goes by the offset alone, since an unoptimized interpreter loads the base afresh each time.
func (l *Loop) IsPCSlot(access ssa.Value) bool {
	return slices.Contains(l.pcSlots, l.slotOf(access))
}

// slot tells apart the fields of a struct or a frame.
type slot struct {
	offset uint32
	// root is the base if that is computed before the loop, and otherwise NoValue.
	root ssa.Value
}

func (l *Loop) slotOf(access ssa.Value) slot {
	address := affine.Of(&l.Func, l.Func.Args(access)[0])
	at := slot{offset: uint32(address.Offset + l.Func.Imm(access))}
	if address.Base != ssa.NoValue && !l.isInLoop[l.Homes[address.Base]] {
		at.root = address.Base
	}
	return at
}

// findPCSlots lists the places from which the addresses of most fetches are loaded. Every interpreter loads a PC when
// a call returns, but only one that has it in memory does so for each instruction.
func (l *Loop) findPCSlots() {
	f := &l.Func
	l.pcSlots = nil
	uses := map[slot]int{}
	for fetch := range l.fetches {
		inputs, _ := l.leaves(f.Args(fetch)[0])
		for _, v := range inputs {
			if f.Op(v) == wasm.I32Load && f.Memory(v) == 0 {
				uses[l.slotOf(v)]++
			}
		}
	}
	for at, count := range uses {
		if 2*count > len(l.fetches) {
			l.pcSlots = append(l.pcSlots, at)
		}
	}
}

// findWordSlots returns the places in which most fetches store what they have read. An unoptimized interpreter has one.
func (l *Loop) findWordSlots() map[slot]bool {
	f := &l.Func
	stores := map[slot]int{}
	for _, b := range l.Graph.Order() {
		for _, v := range f.Code(b) {
			if f.IsAccess(v) && Writes(f, v) && l.fetches[f.Args(v)[1]] && l.slotOf(v).root != ssa.NoValue {
				stores[l.slotOf(v)]++
			}
		}
	}
	found := map[slot]bool{}
	for at, count := range stores {
		found[at] = 2*count > len(l.fetches)
	}
	return found
}
