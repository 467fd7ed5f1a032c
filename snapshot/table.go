package snapshot

import (
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
)

// tableImage is the contents of a table after its active element segments.
type tableImage struct {
	size uint64
	// functions has no entry for a null element.
	functions map[uint32]uint32
	// unknown says why the contents cannot be told.
	unknown error
}

func readTable(m *wasm.Module, table uint32) tableImage {
	if int(table) >= len(m.Tables) {
		return tableImage{unknown: fmt.Errorf("the module has no table %d", table)}
	}
	img := tableImage{size: uint64(m.Tables[table].Limits.Min), functions: map[uint32]uint32{}}
	for index, segment := range m.Elems {
		if segment.Mode != wasm.Active || segment.Table != table {
			continue
		}
		offset, known := m.EvalConst(segment.Offset)
		if !known {
			return tableImage{unknown: fmt.Errorf("element segment %d is placed by an imported global", index)}
		}
		for n := range elemLength(segment) {
			slot := uint32(offset) + uint32(n)
			if function, ok := elemFunction(segment, n); ok {
				img.functions[slot] = function
			} else {
				delete(img.functions, slot)
			}
		}
		if m.Tables[table].Imported {
			img.size = max(img.size, uint64(uint32(offset))+uint64(elemLength(segment)))
		}
	}
	return img
}

// function returns the function in a slot.
func (t tableImage) function(slot uint32) (uint32, error) {
	function, ok := t.functions[slot]
	switch {
	case t.unknown != nil:
		return 0, fmt.Errorf("table index %d cannot be looked up: %w", slot, t.unknown)
	case uint64(slot) >= t.size:
		return 0, fmt.Errorf("table index %d is out of range: the table has %d elements", slot, t.size)
	case !ok:
		return 0, fmt.Errorf("table index %d is null", slot)
	}
	return function, nil
}

func elemLength(segment wasm.Elem) int {
	if segment.UsesExprs {
		return len(segment.Exprs)
	}
	return len(segment.Funcs)
}

func elemFunction(segment wasm.Elem, n int) (function uint32, ok bool) {
	if segment.UsesExprs {
		return referencedFunction(segment.Exprs[n])
	}
	return segment.Funcs[n], true
}

// referencedFunction returns the function of a constant expression that is a ref.func.
func referencedFunction(expr wasm.ConstExpr) (function uint32, ok bool) {
	var in wasm.Instr
	reader := wasm.NewCodeReader(expr)
	if !reader.Next(&in) || in.Op != wasm.RefFunc {
		return 0, false
	}
	return uint32(in.Imm), true
}

// declaredFunctions marks the functions that ref.func may name: those mentioned outside code.
func declaredFunctions(m *wasm.Module) []bool {
	declared := make([]bool, len(m.Funcs))
	for _, export := range m.Exports {
		if export.Kind == wasm.KindFunc {
			declared[export.Index] = true
		}
	}
	for _, global := range m.Globals {
		if function, ok := referencedFunction(global.Init); ok {
			declared[function] = true
		}
	}
	for _, segment := range m.Elems {
		for n := range elemLength(segment) {
			if function, ok := elemFunction(segment, n); ok {
				declared[function] = true
			}
		}
	}
	return declared
}
