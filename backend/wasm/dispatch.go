package wasm

import (
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// lane is a parameter of a dispatcher. A value that every entry needs has a lane of its own, so
// that it is seen not to change. Other values share lanes by type, which keeps the dispatcher narrow.
type lane struct {
	original ssa.Value
	typ      codec.ValType
	ordinal  int
}

// dispatch sends the edges into the entries through one new block, which branches on a selector.
// Edges from inside the loop to the entry named direct are left as they are.
func (u *untangler) dispatch(entries []ssa.Block, direct ssa.Block, isOutside func(arc) bool) {
	f := u.f
	dispatcher := f.NewBlock(codec.I32)
	positions := u.assignLanes(dispatcher, entries)
	params := f.Params(dispatcher)
	cases := f.Terminate(dispatcher, codec.BrTable, len(entries), params[0])
	for i, entry := range entries {
		// Inside and outside edges cannot share a block that fills the lanes: it would be a second entry.
		u.redirect(entry, u.fillLanes(dispatcher, i, entry, positions[i]), isOutside)
		u.redirect(entry, u.fillLanes(dispatcher, i, entry, positions[i]), func(arc) bool { return entry != direct })
		var args []ssa.Value
		for _, position := range positions[i] {
			args = append(args, params[position])
		}
		f.SetEdge(cases+ssa.Edge(i), entry, args...)
	}
	u.register(dispatcher)
}

// assignLanes gives the dispatcher its parameters, and returns which one each parameter of each entry uses.
func (u *untangler) assignLanes(dispatcher ssa.Block, entries []ssa.Block) [][]int {
	f, users := u.f, map[ssa.Value]int{}
	for _, entry := range entries {
		for _, param := range f.Params(entry) {
			users[u.originalOf(param)]++
		}
	}
	positions, positionOf := make([][]int, len(entries)), map[lane]int{}
	for i, entry := range entries {
		taken := map[codec.ValType]int{}
		for _, param := range f.Params(entry) {
			l := lane{original: u.originalOf(param), typ: f.Type(param)}
			if l.original == ssa.NoValue || users[l.original] != len(entries) {
				taken[l.typ]++
				l.original, l.ordinal = ssa.NoValue, taken[l.typ]
			}
			if positionOf[l] == 0 {
				positionOf[l] = len(f.Params(dispatcher))
				u.addParam(dispatcher, l.typ, l.original)
			}
			positions[i] = append(positions[i], positionOf[l])
		}
	}
	return positions
}

// fillLanes returns a block that takes an entry's arguments to the dispatcher.
func (u *untangler) fillLanes(dispatcher ssa.Block, selector int, entry ssa.Block, positions []int) ssa.Block {
	f, b := u.f, u.newBlockLike(entry)
	args := make([]ssa.Value, len(f.Params(dispatcher)))
	args[0] = f.Append(b, f.NewConst(codec.I32, uint64(selector)))
	for i, position := range positions {
		args[position] = f.Params(b)[i]
	}
	for i, arg := range args {
		if arg == ssa.NoValue {
			args[i] = f.Append(b, f.NewConst(f.Type(f.Params(dispatcher)[i]), 0))
		}
	}
	f.Jump(b, dispatcher, args...)
	u.register(b)
	return b
}
