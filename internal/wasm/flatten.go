package wasm

// A constant expression may read an immutable global that the module defines. To flatten it is to put that global's
// own initializer in place of the read, so that whoever needs its value has only the expression to look at:
//
//	(global $a i32 (i32.const 3))
//	(global $b i32 (i32.add (global.get $a) (i32.const 4)))      flattened: (i32.const 7)
//
// The decoder flattens each global's initializer, in order, and keeps the result beside it. So one step reaches the end
// of a chain of any length. The module's own expressions stay as they are, unless FlattenConstants replaces them.

import "slices"

// maxFlattenedBytes bounds a flattened initializer. Only one that depends on an import can come near it, since any
// other is folded. Without a bound, each global of a chain could double the length. The number is a judgement.
const maxFlattenedBytes = 256

// Flatten returns an expression with the same value that reads no defined global, unless that would take too much room.
// One that depends on no import and that has changed is a single instruction.
func (m *Module) Flatten(e ConstExpr) ConstExpr {
	flat, changed := m.substitute(e)
	if !changed {
		return e
	}
	if bits, typ := flat.evaluate(); typ != Void {
		return Const(typ, bits)
	}
	return flat
}

// flattenInitializer returns the field flattened for a global that is about to be added.
func (m *Module) flattenInitializer(init ConstExpr) ConstExpr {
	flat := m.Flatten(init)
	// A sum that reads no global is folded too, since every read of this global will copy it.
	if bits, typ := flat.evaluate(); typ != Void {
		flat = Const(typ, bits)
	}
	if slices.Equal(flat, init) || len(flat) > maxFlattenedBytes {
		return nil
	}
	return flat
}

// substitute replaces each read of a defined global by what that is known to be.
func (m *Module) substitute(e ConstExpr) (flat ConstExpr, changed bool) {
	code := NewCodeReader(e)
	var in Instr
	// The bytes of e before this offset are in flat already.
	copied := 0
	for at := 0; code.Next(&in); at = code.Offset() {
		if in.Op != GlobalGet {
			continue
		}
		if value := m.valueOfGlobal(in.Imm); value != nil {
			flat = append(flat, e[copied:at]...)
			flat = append(flat, value[:len(value)-1]...) // without its end
			copied = code.Offset()
		}
	}
	if flat == nil {
		return e, false
	}
	return append(flat, e[copied:]...), true
}

// valueOfGlobal returns the flattened initializer of a global, or nil if a read of it must stay.
func (m *Module) valueOfGlobal(index uint64) ConstExpr {
	if index >= uint64(len(m.Globals)) || m.Globals[index].Mutable {
		return nil
	}
	// An imported global has neither of these.
	value := m.Globals[index].flattened
	if value == nil {
		value = m.Globals[index].Init
	}
	if len(value) > maxFlattenedBytes {
		return nil
	}
	return value
}

// FlattenConstants flattens every constant expression of a valid module. It suits a copy that is only to be run or
// compiled. It replaces the lists that it changes, so those may be shared with another module.
func (m *Module) FlattenConstants() {
	m.Globals = slices.Clone(m.Globals)
	m.Data = slices.Clone(m.Data)
	m.Elems = slices.Clone(m.Elems)
	for i := range m.Elems {
		m.Elems[i].Exprs = slices.Clone(m.Elems[i].Exprs)
	}
	m.eachConstExpr(func(e *ConstExpr) { *e = m.Flatten(*e) })
}

// ConstantsReadDefinedGlobals reports whether FlattenConstants would change anything.
func (m *Module) ConstantsReadDefinedGlobals() (found bool) {
	m.eachConstExpr(func(e *ConstExpr) {
		_, changed := m.substitute(*e)
		found = found || changed
	})
	return found
}

// RenumberGlobalsInConstants gives new indices to the globals that constant expressions read.
func (m *Module) RenumberGlobalsInConstants(renumber func(old uint32) uint32) {
	rewrite := func(e *ConstExpr) {
		var rewritten ConstExpr
		var in Instr
		for code := NewCodeReader(*e); code.Next(&in); {
			if in.Op == GlobalGet {
				in.Imm = uint64(renumber(uint32(in.Imm)))
			}
			rewritten = AppendInstr(rewritten, &in)
		}
		*e = rewritten
	}
	m.eachConstExpr(rewrite)
	for i := range m.Globals {
		rewrite(&m.Globals[i].flattened)
	}
}

// eachConstExpr also visits the empty expressions of imported globals, and of segments that have no offset.
func (m *Module) eachConstExpr(visit func(*ConstExpr)) {
	for i := range m.Globals {
		visit(&m.Globals[i].Init)
	}
	for i := range m.Elems {
		segment := &m.Elems[i]
		visit(&segment.Offset)
		for n := range segment.Exprs {
			visit(&segment.Exprs[n])
		}
	}
	for i := range m.Data {
		visit(&m.Data[i].Offset)
	}
}
