package branches

// The section of the proposal "branch hinting" lists functions, each with a list of hints. A hint has the offset of an
// if or a br_if in its body, the size 1, and a byte that says whether the condition is likely to be true.

import "github.com/futamura/futamura/internal/wasm"

// HintSection is its name.
const HintSection = "metadata.code.branch_hint"

// likelyCount is the count of the likely side, against none for the other. The number is a judgement.
const likelyCount = 256

func (counts Module) addHints(m *wasm.Module, in *numbers) {
	key := Key(m)
	for functions := in.next(); functions > 0 && len(in.rest) > 0; functions-- {
		index := in.next()
		if index >= uint64(len(m.Funcs)) || m.Funcs[index].Imported {
			return
		}
		// A function may be listed only once, which also keeps this linear.
		if _, isRepeated := counts[key(uint32(index))]; isRepeated {
			return
		}
		sites, total := Sites(m.Funcs[index].Body)
		hinted := make([]uint64, total)
		for hints := in.next(); hints > 0 && len(in.rest) > 0; hints-- {
			site := sites[uint32(in.next())]
			size := in.next()
			isLikely := in.next()
			if size != 1 || isLikely > 1 {
				return
			}
			// The first count of a branch is for a true condition.
			if site.End-site.First == 2 {
				hinted[site.First+1-int(isLikely)] = likelyCount
			}
		}
		counts[key(uint32(index))] = Function{Counts: hinted}
	}
}
