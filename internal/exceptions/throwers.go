package exceptions

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
)

// node is a function or, after all of those, a signature that indirect calls have.
type node int32

// Throwers knows which calls of a module can end in an exception. With a nil one, none can.
type Throwers struct {
	throws     []bool // by node
	signatures []node // by type
}

// FindThrowers takes the imported functions that may throw. If there is no such test, nothing outside the module throws.
func FindThrowers(m *wasm.Module, importThrows func(function uint32) bool) *Throwers {
	t := &Throwers{throws: make([]bool, len(m.Funcs)+len(m.Types))}
	first := map[string]node{}
	for i, typ := range m.Types {
		key := typ.Text()
		if _, seen := first[key]; !seen {
			first[key] = node(len(m.Funcs) + i)
		}
		t.signatures = append(t.signatures, first[key])
	}
	var callers dense.Groups[node, node]
	var work []node
	m.EachFuncRef(func(function uint32) uint32 {
		callers.Add(node(function), t.signatures[m.Funcs[function].Type])
		return function
	})
	if importThrows != nil && sharesReferences(m) {
		work = append(work, t.signatures...)
	}
	for i, function := range m.Funcs {
		if function.Imported && importThrows != nil && importThrows(uint32(i)) || !function.Imported && t.scan(node(i), function.Body, &callers) {
			work = append(work, node(i))
		}
	}
	for callers.Seal(len(t.throws)); len(work) > 0; {
		if n := dense.Pop(&work); !t.throws[n] {
			t.throws[n], work = true, append(work, callers.Of(n)...)
		}
	}
	return t
}

// sharesReferences reports whether a function from outside could get into a table.
func sharesReferences(m *wasm.Module) bool {
	crosses := func(kind wasm.Kind, index uint32) bool {
		switch kind {
		case wasm.KindFunc:
			return slices.Contains(slices.Concat(m.FuncType(index).Params, m.FuncType(index).Results), wasm.FuncRef)
		case wasm.KindTag:
			return slices.Contains(m.Payload(index), wasm.FuncRef)
		}
		return kind == wasm.KindTable || kind == wasm.KindGlobal && m.Globals[index].Type == wasm.FuncRef
	}
	return slices.ContainsFunc(m.Imports, func(i wasm.Import) bool { return crosses(i.Kind, i.Index) }) ||
		slices.ContainsFunc(m.Exports, func(e wasm.Export) bool { return crosses(e.Kind, e.Index) })
}

func (t *Throwers) scan(function node, body []byte, callers *dense.Groups[node, node]) (throws bool) {
	code := wasm.NewCodeReader(body)
	code.Locals()
	for in := new(wasm.Instr); code.Next(in); {
		switch in.Op {
		case wasm.Throw, wasm.ThrowRef, wasm.Rethrow:
			return true
		case wasm.Call, wasm.ReturnCall:
			callers.Add(node(in.Imm), function)
		case wasm.CallIndirect, wasm.ReturnCallIndirect:
			callers.Add(t.signatures[in.Imm], function)
		}
	}
	return false
}

// MayThrow takes any operator, with its first immediate.
func (t *Throwers) MayThrow(op wasm.Op, index uint64) bool {
	switch op {
	case wasm.Call, wasm.ReturnCall:
		return t != nil && t.throws[index]
	case wasm.CallIndirect, wasm.ReturnCallIndirect:
		return t != nil && t.throws[t.signatures[index]]
	}
	return op == wasm.Throw || op == wasm.ThrowRef
}
