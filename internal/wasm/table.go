package wasm

import (
	"fmt"
	"slices"
)

// TableImage is the contents of a table after its active element segments.
type TableImage struct {
	Size uint64
	// Functions has no entry for a null element.
	Functions map[uint32]uint32
}

// InitialTable fails if the contents depend on an import.
func (m *Module) InitialTable(table uint32) (TableImage, error) {
	if int(table) >= len(m.Tables) {
		return TableImage{}, fmt.Errorf("the module has no table %d", table)
	}
	img := TableImage{uint64(m.Tables[table].Limits.Min), map[uint32]uint32{}}
	for index, segment := range m.Elems {
		if segment.Mode != Active || segment.Table != table {
			continue
		}
		offset, known := m.EvalConst(segment.Offset)
		if !known {
			return TableImage{}, fmt.Errorf("element segment %d is placed by an imported global", index)
		}
		for n := range segment.Len() {
			slot := uint32(offset) + uint32(n)
			if function, ok := segment.Function(n); ok {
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

// TableIsFixed reports whether nothing inside or outside the module can replace an element of a table. It may still grow.
func (m *Module) TableIsFixed(table uint32) bool {
	if m.Tables[table].Imported || slices.ContainsFunc(m.Exports, func(e Export) bool { return e.Kind == KindTable && e.Index == table }) {
		return false
	}
	return !slices.ContainsFunc(m.Funcs, func(function Func) bool {
		reader := NewCodeReader(function.Body)
		reader.Locals()
		for in := new(Instr); !function.Imported && reader.Next(in); {
			if (in.Op == TableSet || in.Op == TableFill || in.Op == TableCopy) && uint32(in.Imm) == table || in.Op == TableInit && in.Aux == table {
				return true
			}
		}
		return false
	})
}

// Len returns the number of a segment's elements.
func (e Elem) Len() int {
	if e.UsesExprs {
		return len(e.Exprs)
	}
	return len(e.Funcs)
}

// Function returns the function in an element, if it names one.
func (e Elem) Function(n int) (function uint32, ok bool) {
	if e.UsesExprs {
		return e.Exprs[n].Function()
	}
	return e.Funcs[n], true
}

// Function returns the function of a constant expression that is a ref.func.
func (e ConstExpr) Function() (function uint32, ok bool) {
	var in Instr
	reader := NewCodeReader(e)
	if !reader.Next(&in) || in.Op != RefFunc {
		return 0, false
	}
	return uint32(in.Imm), true
}
