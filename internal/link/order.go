package link

// An engine lays out machine code in the order of the functions. A run touches a small part of a large module, and a
// fresh instance pays a page fault and a miss in the TLB for each piece of code that it touches. So the functions that
// run are best kept together (Pettis and Hansen, "Profile guided code positioning", 1990).

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// Busiest returns the defined functions that have any heat, starting with those that have the most for their size.
func Busiest(m *wasm.Module, heat map[uint32]uint64) (functions []uint32) {
	for index, function := range m.Funcs {
		if !function.Imported && heat[uint32(index)] > 0 {
			functions = append(functions, uint32(index))
		}
	}
	density := func(index uint32) float64 { return float64(heat[index]) / float64(len(m.Funcs[index].Body)) }
	slices.SortStableFunc(functions, func(a, b uint32) int { return cmp.Compare(density(b), density(a)) })
	return functions
}

// LeadModuleWith makes some of a module's defined functions its first.
func LeadModuleWith(m *wasm.Module, leaders []uint32) {
	if len(leaders) > 0 {
		Renumber(m, LeadWith(len(m.Funcs), wasm.FirstDefined(m), leaders))
	}
}

// LeadWith returns the new index of each of a module's functions, if some distinct ones go to the index first and
// those after it. The others from first on keep their order.
func LeadWith(functions int, first uint32, leaders []uint32) (newIndex []uint32) {
	newIndex = make([]uint32, functions)
	isLeader := make([]bool, functions)
	for position, function := range leaders {
		newIndex[function] = first + uint32(position)
		isLeader[function] = true
	}
	next := first + uint32(len(leaders))
	for function := range uint32(functions) {
		switch {
		case function < first:
			newIndex[function] = function
		case !isLeader[function]:
			newIndex[function] = next
			next++
		}
	}
	return newIndex
}

// Renumber moves each function of a valid module to a new index. The imports must keep theirs.
func Renumber(m *wasm.Module, newIndex []uint32) {
	renumber := func(old uint32) uint32 { return newIndex[old] }
	moved := make([]wasm.Func, len(m.Funcs))
	for old, function := range m.Funcs {
		moved[newIndex[old]] = function
	}
	m.Funcs = moved
	rewrite := func(index uint32) error {
		wasm.PatchBody(&m.Funcs[index], RenumberBody(m.Funcs[index].Body, renumber))
		return nil
	}
	_ = m.EachBody(func() func(uint32) error { return rewrite }) // no worker fails

	m.EachFuncRef(renumber)
	if m.Start != nil {
		m.Start = new(renumber(*m.Start))
	}
	m.RenumberNames(func(old uint32) (index uint32, kept bool) {
		// Validation ignores the name section, so it may name functions that do not exist.
		if int(old) >= len(newIndex) {
			return 0, false
		}
		return newIndex[old], true
	})
}

// RenumberBody maps the functions that a valid body names. All other bytes stay, so that its size, which decides
// what is inlined, stays close to the original's.
func RenumberBody(body []byte, index func(uint32) uint32) []byte {
	out := make([]byte, 0, len(body))
	copied := 0
	reader := wasm.NewCodeReader(body)
	reader.Locals()
	var in wasm.Instr
	for at := reader.Offset(); reader.Next(&in); at = reader.Offset() {
		if wasm.NamesFunction(in.Op) {
			out = append(out, body[copied:at]...)
			out = wasm.AppendOp(out, in.Op, uint64(index(uint32(in.Imm))))
			copied = reader.Offset()
		}
	}
	return append(out, body[copied:]...)
}
