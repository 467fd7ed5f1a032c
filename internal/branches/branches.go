// Package branches carries what is known of a module's branches to the native back end.
//
// The knowledge comes from a recording, or from the standard section of branch hints (hints.go). Specialization reads
// both, since it has the module as it was recorded, and passes them on in a custom section of its own. Nothing here
// can change what a module does.
package branches

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// sectionName is that of the custom section. It holds varints: for each function its key, its calls, the number of its
// counts, and those. It lasts only from one step of a build to the next, so its form is not promised.
const sectionName = "futamura.branches"

// Function has the counts of one function.
type Function struct {
	// Calls is 0 if the counts are only hints.
	Calls uint64
	// Counts follows the order of the body's bytes, as profile.FunctionRun.Branches does.
	Counts []uint64
}

// Module is by a function's position among those that the module defines. That outlasts the removal of imports.
type Module map[uint32]Function

// Key returns the key of each function of a module, by its index. An import's has no meaning.
func Key(m *wasm.Module) func(index uint32) uint32 {
	imports := uint32(0)
	for int(imports) < len(m.Funcs) && m.Funcs[imports].Imported {
		imports++
	}
	return func(index uint32) uint32 { return index - imports }
}

// AppendSection adds the custom section to a binary module.
func (counts Module) AppendSection(module []byte) []byte {
	contents := append(binary.AppendUvarint(nil, uint64(len(sectionName))), sectionName...)
	for _, key := range slices.Sorted(maps.Keys(counts)) {
		f := counts[key]
		for _, number := range append([]uint64{uint64(key), f.Calls, uint64(len(f.Counts))}, f.Counts...) {
			contents = binary.AppendUvarint(contents, number)
		}
	}
	const customSection = 0
	return slices.Concat(module, binary.AppendUvarint([]byte{customSection}, uint64(len(contents))), contents)
}

// Read returns what a module's custom sections say. A damaged section counts as far as it can be read.
func Read(m *wasm.Module) Module {
	counts := Module{}
	for _, custom := range m.Customs {
		if custom.Name == HintSection {
			counts.addHints(m, &numbers{rest: custom.Bytes})
		}
	}
	for _, custom := range m.Customs {
		if custom.Name == sectionName {
			counts.addSection(&numbers{rest: custom.Bytes})
		}
	}
	return counts
}

func (counts Module) addSection(in *numbers) {
	for len(in.rest) > 0 {
		key := uint32(in.next())
		f := Function{Calls: in.next()}
		for left := in.next(); left > 0 && len(in.rest) > 0; left-- {
			f.Counts = append(f.Counts, in.next())
		}
		counts[key] = f
	}
}

// numbers reads varints. From a damaged one on, it is empty and gives zeros.
type numbers struct{ rest []byte }

func (n *numbers) next() uint64 {
	number, size := binary.Uvarint(n.rest)
	if size <= 0 {
		n.rest = nil
		return 0
	}
	n.rest = n.rest[size:]
	return number
}

// Site is where a branch's counts are among those of its function.
type Site struct{ First, End int }

// Sites finds the branches of a body by their offsets, and returns how many counts they have together.
func Sites(body []byte) (sites map[uint32]Site, total int) { return sitesOf(body, false) }

func sitesOf(body []byte, skipsHinted bool) (sites map[uint32]Site, total int) {
	sites = map[uint32]Site{}
	code := wasm.NewCodeReader(body)
	code.Locals()
	var in wasm.Instr
	isHinted := false
	for offset := code.Offset(); code.Next(&in); offset = code.Offset() {
		ways := 0
		switch {
		case skipsHinted && isHinted:
		case in.Op == wasm.If || in.Op == wasm.BrIf:
			ways = 2
		case in.Op == wasm.BrTable:
			ways = len(in.Labels)
		}
		if ways > 0 {
			sites[uint32(offset)] = Site{First: total, End: total + ways}
			total += ways
		}
		isHinted = in.Op == wasm.UnlikelyHint
	}
	return sites, total
}

// Apply puts the counts on the edges of a function that has just been lifted from a body, with those offsets.
// It does nothing if they cannot be the counts of that body.
func (counts Function) Apply(f *ssa.Func, body []byte, offsets []uint32) {
	if len(counts.Counts) == 0 {
		return
	}
	sites, total := Sites(body)
	if total != len(counts.Counts) {
		// The lowering of exceptions may have added a hinted branch after each call since the counts were taken.
		sites, total = sitesOf(body, true)
	}
	if total != len(counts.Counts) {
		return
	}
	for b := range ssa.Block(f.NumBlocks()) {
		first, _ := f.Edges(b)
		site := SiteOf(f, b, sites, offsets)
		for i, count := range counts.Counts[site.First:site.End] {
			f.SetCount(first+ssa.Edge(i), float32(count))
		}
	}
}

// SiteOf returns the site of the branch that ends a block, which is empty if that is none of the body's.
func SiteOf(f *ssa.Func, b ssa.Block, sites map[uint32]Site, offsets []uint32) Site {
	first, end := f.Edges(b)
	if end-first < 2 || int(f.Terminator(b)) >= len(offsets) {
		return Site{}
	}
	site := sites[offsets[f.Terminator(b)]]
	if site.End-site.First != int(end-first) {
		return Site{}
	}
	return site
}
