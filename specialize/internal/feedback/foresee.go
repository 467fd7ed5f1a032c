package feedback

// Without a profile, the snapshot itself may show where an indirect call will go:
// its table index is a constant, or is loaded from a constant address.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Clue is such a call. Number is its table index or, if IsAddress, where that is.
type Clue struct {
	Site      int
	Number    uint32
	IsAddress bool
}

// FindClues reads a function as projected.
func FindClues(f *ssa.Func) (clues []Clue) {
	clueOf := func(call ssa.Value) (Clue, bool) {
		index := f.Args(call)[len(f.Args(call))-1]
		if f.Op(index) == wasm.I32Load && f.Immediates(index).Aux == 0 && f.IsConst(f.Args(index)[0]) {
			return Clue{Number: uint32(f.Imm(f.Args(index)[0]) + f.Imm(index)), IsAddress: true}, true
		}
		return Clue{Number: uint32(f.Imm(index))}, f.IsConst(index)
	}
	hasClue := false
	for v := range ssa.Value(f.NumValues()) {
		if f.Op(v) == wasm.CallIndirect && !hasClue {
			_, hasClue = clueOf(v)
		}
	}
	if !hasClue {
		return nil
	}
	for site, call := range findSites(f).calls {
		if clue, found := clueOf(call); found {
			clue.Site = site
			clues = append(clues, clue)
		}
	}
	return clues
}

// Foresee returns advice to expect the targets that clues lead to, or nil if none does.
func Foresee(clues []Clue, follow func(Clue) (Target, bool)) (a *Advice) {
	for _, clue := range slices.Backward(clues) {
		if t, found := follow(clue); found {
			if t.count = 1; a == nil {
				a = &Advice{Hot: true, sites: make([]siteAdvice, clue.Site+1)}
			}
			a.sites[clue.Site] = siteAdvice{1, []Target{t}}
		}
	}
	return a
}
