package wasm

import (
	"fmt"
	"slices"
)

// TableImage is the contents of a table after its active element segments.
type TableImage struct {
	// Size is the number of elements. For an imported table, it is the least that instantiation can succeed with.
	Size uint64
	// Functions has no entry for a null element.
	Functions map[uint32]uint32
}

// InitialTable returns a table as instantiation leaves it. It fails if the contents depend on an import.
func (m *Module) InitialTable(table uint32) (TableImage, error) {
	if int(table) >= len(m.Tables) {
		return TableImage{}, fmt.Errorf("the module has no table %d", table)
	}
	img := TableImage{Size: uint64(m.Tables[table].Limits.Min), Functions: map[uint32]uint32{}}
	for index, segment := range m.Elems {
		if segment.Mode != Active || segment.Table != table {
			continue
		}
		offset, known := m.EvalConst(segment.Offset)
		if !known {
			return TableImage{}, fmt.Errorf("element segment %d is placed by an imported global", index)
		}
		// Segments apply in order, so a later one can replace an element, even by null.
		for n := range segment.Len() {
			slot := uint32(offset) + uint32(n)
			if function, ok := m.ElemFunction(segment, n); ok {
				img.Functions[slot] = function
			} else {
				delete(img.Functions, slot)
			}
		}
		if m.Tables[table].Imported {
			img.Size = max(img.Size, uint64(uint32(offset))+uint64(segment.Len()))
		}
	}
	return img, nil
}

// TableIsFixed reports whether nothing inside or outside the module can replace an element of a table.
// The table may still grow.
func (m *Module) TableIsFixed(table uint32) bool {
	exportsIt := func(export Export) bool { return export.Kind == KindTable && export.Index == table }
	if m.Tables[table].Imported || slices.ContainsFunc(m.Exports, exportsIt) {
		return false
	}
	writesIt := func(function Func) bool { return !function.Imported && writesTable(function.Body, table) }
	return !slices.ContainsFunc(m.Funcs, writesIt)
}

func writesTable(body []byte, table uint32) bool {
	code := NewCodeReader(body)
	code.Locals()
	var in Instr
	for code.Next(&in) {
		switch in.Op {
		case TableSet, TableFill, TableCopy:
			if uint32(in.Imm) == table {
				return true
			}
		case TableInit:
			// Its first index is the segment.
			if in.Aux == table {
				return true
			}
		}
	}
	return false
}

// Len returns the number of a segment's elements.
func (e Elem) Len() int {
	if e.UsesExprs {
		return len(e.Exprs)
	}
	return len(e.Funcs)
}

// Function returns the function in an element, if it names one. See also [Module.ElemFunction].
func (e Elem) Function(n int) (function uint32, ok bool) {
	if e.UsesExprs {
		return e.Exprs[n].Function()
	}
	return e.Funcs[n], true
}

// ElemFunction is like [Elem.Function], and also knows a function that the element takes from a defined global.
func (m *Module) ElemFunction(segment Elem, n int) (function uint32, ok bool) {
	if segment.UsesExprs {
		return m.Flatten(segment.Exprs[n]).Function()
	}
	return segment.Function(n)
}
