package reopen

// A build that has counts for the module's own functions changes two more things: it gives some of those functions new
// bodies, and it moves the ones that run to the front. This file records both, and undoes them.

import (
	"math"
	"slices"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
)

// Tuning is what a build does to the module's own functions.
type Tuning struct {
	// Replaced has the original index of each function that got a new body, in rising order.
	Replaced []uint32
	// Leaders has the finished index of each function that is about to be moved to the front, in its new order.
	Leaders []uint32
}

// replacedBody is the original of a function that has nothing in common with its finished body.
type replacedBody struct {
	// Position is the function's place among the snapshot's defined functions.
	Position uint32
	// Size is that of body. The bodies follow the JSON, since they compress far better as they are.
	Size int
	body []byte
}

func (r *Recorder) describeTuning(m *wasm.Module, tuning Tuning) {
	rec := &r.record
	for _, leader := range tuning.Leaders {
		rec.Leaders = append(rec.Leaders, leader-wasm.FirstDefined(m))
	}
	rec.Types = map[uint32]wasm.FuncType{}
	noteType := func(in *wasm.Instr) {
		if isTypeIndex(in, len(r.original.Types)) {
			rec.Types[uint32(in.Imm)] = r.original.Types[in.Imm]
		}
	}
	for _, original := range tuning.Replaced {
		body := r.original.Funcs[original].Body
		wasm.Rewrite(body, noteType)
		rec.Replaced = append(rec.Replaced, replacedBody{Position: original - rec.Imports, Size: len(body), body: body})
	}
}

// isTypeIndex tells such an immediate from the short forms of a block's type, which are negative.
func isTypeIndex(in *wasm.Instr, types int) bool {
	return wasm.NamesType(in.Op) && in.Imm < uint64(types)
}

// restoreOrder puts the functions back where they were before the leaders were moved.
func restoreOrder(m *wasm.Module, rec *record) error {
	if len(rec.Leaders) == 0 {
		return nil
	}
	// The numbers come from a file, so each is checked before it is used as an index.
	count := int64(rec.Defined) + int64(rec.Added)
	anchorPosition := int64(rec.Anchor) - int64(rec.Imports) + int64(len(rec.Intrinsics))
	if count > int64(len(m.Funcs)) {
		return changed("its code")
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(rec.Leaders)))
	areValid := len(distinct) == len(rec.Leaders) && int64(distinct[len(distinct)-1]) < count
	if !areValid || anchorPosition < 0 || anchorPosition >= count {
		return errDamaged
	}
	movedTo := link.LeadWith(int(count), 0, rec.Leaders)

	// The anchor shows where a toolchain has put the build's functions, which it keeps together.
	table, err := m.InitialTable(0)
	anchor, found := table.Functions[rec.AnchorSlot]
	if err != nil || !found {
		return changed("its table")
	}
	first := int64(anchor) - int64(movedTo[anchorPosition])
	if first < int64(wasm.FirstDefined(m)) || first+count > int64(len(m.Funcs)) {
		return changed("its code")
	}
	back := link.LeadWith(len(m.Funcs), 0, nil)
	for position, moved := range movedTo {
		back[uint32(first)+moved] = uint32(first) + uint32(position)
	}
	link.Renumber(m, back)
	return nil
}

// originalBodies returns the bodies that were replaced, by their indices in the artifact. They have restored indices.
func (n *numbering) originalBodies(m *wasm.Module) map[uint32][]byte {
	rec := n.record
	restore := func(in *wasm.Instr) {
		if wasm.NamesFunction(in.Op) {
			in.Imm = uint64(n.fromOriginal(uint32(in.Imm)))
		}
		// A toolchain may have renumbered the types. If exceptions were lowered, the original ones all come back.
		if typ, isNoted := rec.Types[uint32(in.Imm)]; isNoted && isTypeIndex(in, math.MaxInt32) {
			if rec.Declarations == nil && !hasTypeAt(m, in.Imm, typ) {
				in.Imm = uint64(m.AddType(typ))
			}
		}
	}
	bodies := map[uint32][]byte{}
	for _, replaced := range rec.Replaced {
		bodies[n.firstDefined+replaced.Position] = editBody(replaced.body, restore)
	}
	return bodies
}

func hasTypeAt(m *wasm.Module, index uint64, typ wasm.FuncType) bool {
	return index < uint64(len(m.Types)) && m.Types[index].Equal(typ)
}

// editBody changes the immediates that name functions and types. Other instructions keep their bytes, so that the
// body's size, which decides what is inlined, stays close to the original's. A body that cannot be read stays invalid.
func editBody(body []byte, edit func(*wasm.Instr)) []byte {
	out := make([]byte, 0, len(body))
	copied := 0
	reader := wasm.NewCodeReader(body)
	reader.Locals()
	var in wasm.Instr
	for at := reader.Offset(); reader.Next(&in); at = reader.Offset() {
		before := in.Imm
		edit(&in)
		if in.Imm != before || wasm.NamesFunction(in.Op) {
			out = wasm.AppendInstr(append(out, body[copied:at]...), &in)
			copied = reader.Offset()
		}
	}
	return append(out, body[copied:]...)
}
