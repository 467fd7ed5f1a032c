// Package exceptions studies a module's exception handling as a whole, and lowers it to plain WebAssembly.
package exceptions

import (
	"slices"
	"sync/atomic"

	"github.com/futamura/futamura/internal/wasm"
)

// Form is which instructions a module has for exceptions, and so which its output may have.
type Form uint8

// The forms. A module with several has the greatest.
const (
	None   Form = iota
	Bare        // tags and throw, which both other forms have
	Legacy      // try, catch, delegate and rethrow
	Table       // try_table, throw_ref and exnref
)

// FormOf reads all of a module's code.
func FormOf(m *wasm.Module) Form {
	if slices.ContainsFunc(m.Types, holdsException) ||
		slices.ContainsFunc(m.Globals, func(g wasm.Global) bool { return g.Type == wasm.ExnRef }) ||
		slices.ContainsFunc(m.Tables, func(t wasm.Table) bool { return t.Type == wasm.ExnRef }) ||
		slices.ContainsFunc(m.Elems, func(e wasm.Elem) bool { return e.Type == wasm.ExnRef }) {
		return Table
	}
	var found [Table + 1]atomic.Bool
	found[Bare].Store(len(m.Tags) > 0)
	_ = m.EachBody(func() func(uint32) error {
		return func(index uint32) error {
			if form := formOfBody(m.Funcs[index].Body); form != None {
				found[form].Store(true)
			}
			return nil
		}
	})
	form := Table
	for form != None && !found[form].Load() {
		form--
	}
	return form
}

func holdsException(t wasm.FuncType) bool {
	return slices.Contains(t.Params, wasm.ExnRef) || slices.Contains(t.Results, wasm.ExnRef)
}

func formOfBody(body []byte) (form Form) {
	code := wasm.NewCodeReader(body)
	if slices.Contains(code.Locals(), wasm.ExnRef) {
		return Table
	}
	for in := new(wasm.Instr); code.Next(in); {
		switch in.Op {
		case wasm.TryTable, wasm.ThrowRef:
			return Table
		case wasm.Try:
			form = Legacy
			fallthrough
		case wasm.Block, wasm.Loop, wasm.If:
			if in.Imm == uint64(wasm.ExnRef)|wasm.EmptyBlockType {
				return Table
			}
		case wasm.RefNull, wasm.SelectTyped:
			if wasm.ValType(in.Imm) == wasm.ExnRef {
				return Table
			}
		}
	}
	return form
}

// Prepare returns a valid module's form, and adds the block types that generated handlers may need.
func Prepare(m *wasm.Module) Form {
	form := FormOf(m)
	for tag := 0; form == Table && tag < len(m.Tags); tag++ {
		for _, ref := range []bool{false, true} {
			m.AddBlockType(wasm.FuncType{Results: m.Caught(wasm.Clause{Tag: uint32(tag), Ref: ref})})
		}
	}
	return form
}
