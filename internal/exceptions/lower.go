package exceptions

// An exception becomes a row of plain values: the number of its tag, and slots enough for any payload.
// Nothing can tell two equal exceptions apart, so a row can be copied freely and needs no heap.
//
// The exception in flight is a row of globals, whose tag is 0 when there is none. A throw fills them and
// branches to the nearest handler, or returns. Each call that can throw is followed by a test of the tag.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// Uncaught names the function that traps when an exception would leave a lowered module.
const Uncaught = "uncaught exception"

const advice = "so its exceptions cannot be lowered to plain WebAssembly; specialize it without -w and --lower-exceptions, and run it on an engine that has them"

type lowering struct {
	// from keeps the module as it was, and m becomes the result.
	from, m  *wasm.Module
	throwers *Throwers
	row      []wasm.ValType
	// slots gives the place in the row of each value of each tag's payload, and numbers the tag's number.
	slots   [][]int
	numbers []uint64
	// flight is the globals of the exception in flight, and rows those that each exnref global has become.
	flight []uint32
	rows   map[uint32][]uint32
}

// Lower rewrites a valid module so that it needs no exception handling, and reports whether it had any.
// Its functions, and all else but tags, keep their indices. An exception that would leave it is a trap.
func Lower(m *wasm.Module) (changed bool, err error) {
	if FormOf(m) == None {
		return false, nil
	}
	if err := checkLowerable(m); err != nil {
		return false, fmt.Errorf("%w, %s", err, advice)
	}
	from := *m
	m.Types, m.Funcs, m.Globals = slices.Clone(m.Types), slices.Clone(m.Funcs), slices.Clone(m.Globals)
	l := &lowering{from: &from, m: m, throwers: FindThrowers(&from, nil), rows: map[uint32][]uint32{}}
	l.layOutRow()
	l.widenTypes()
	l.addGlobals()
	r := rewriter{lowering: l, validator: wasm.NewValidator(&from)}
	for index, function := range from.Funcs {
		if function.Imported {
			continue
		}
		if m.Funcs[index].Body, err = r.rewrite(function); err != nil {
			return false, fmt.Errorf("function %d: %w, %s", index, err, advice)
		}
	}
	m.Tags = nil
	m.Imports = slices.DeleteFunc(slices.Clone(m.Imports), func(imp wasm.Import) bool { return imp.Kind == wasm.KindTag })
	m.Exports = slices.DeleteFunc(slices.Clone(m.Exports), func(export wasm.Export) bool { return export.Kind == wasm.KindTag })
	l.guardEntries(r.referenced)
	m.DropLocalNames()
	m.DropTagNames()
	return true, nil
}

func checkLowerable(m *wasm.Module) error {
	for _, tag := range m.Tags {
		if holdsException(m.Types[tag.Type]) {
			return errors.New("the module has a tag whose payload holds an exnref")
		}
	}
	if slices.ContainsFunc(m.Tables, func(t wasm.Table) bool { return t.Type == wasm.ExnRef }) ||
		slices.ContainsFunc(m.Elems, func(e wasm.Elem) bool { return e.Type == wasm.ExnRef }) {
		return errors.New("the module has a table of exnrefs")
	}
	shares := func(kind wasm.Kind, index uint32) bool {
		return kind == wasm.KindFunc && holdsException(m.FuncType(index)) || kind == wasm.KindGlobal && m.Globals[index].Type == wasm.ExnRef
	}
	if slices.ContainsFunc(m.Imports, func(i wasm.Import) bool { return shares(i.Kind, i.Index) }) ||
		slices.ContainsFunc(m.Exports, func(e wasm.Export) bool { return shares(e.Kind, e.Index) }) {
		return errors.New("the module shares an exnref with its host")
	}
	return nil
}

// layOutRow takes tags that are imported under one name to be one tag, and all others to differ.
func (l *lowering) layOutRow() {
	l.row = []wasm.ValType{wasm.I32}
	for tag := range uint32(len(l.from.Tags)) {
		var slots []int
		next := map[wasm.ValType]int{wasm.I32: 1}
		for _, typ := range l.from.Payload(tag) {
			at := slices.Index(l.row[next[typ]:], typ)
			if at < 0 {
				at, l.row = len(l.row)-next[typ], append(l.row, typ)
			}
			slots = append(slots, next[typ]+at)
			next[typ] += at + 1
		}
		l.slots, l.numbers = append(l.slots, slots), append(l.numbers, uint64(tag)+1)
	}
	first := map[[3]string]uint64{}
	for _, imp := range l.from.Imports {
		if imp.Kind != wasm.KindTag {
			continue
		}
		name := [3]string{imp.Module, imp.Name, fmt.Sprintf("%x", l.from.Payload(imp.Index))}
		if first[name] == 0 {
			first[name] = l.numbers[imp.Index]
		}
		l.numbers[imp.Index] = first[name]
	}
}

func (l *lowering) widen(types []wasm.ValType) (wide []wasm.ValType) {
	for _, typ := range types {
		if typ == wasm.ExnRef {
			wide = append(wide, l.row...)
		} else {
			wide = append(wide, typ)
		}
	}
	return wide
}

// widenTypes pads the row until signatures that differed still do, since call_indirect compares them.
func (l *lowering) widenTypes() {
	originals := map[string]wasm.FuncType{}
	for i, original := range l.from.Types {
		l.m.Types[i] = wasm.FuncType{Params: l.widen(original.Params), Results: l.widen(original.Results)}
		key := l.m.Types[i].Text()
		if other, seen := originals[key]; seen && !other.Equal(original) {
			l.row = append(l.row, wasm.I64)
			l.widenTypes()
			return
		}
		originals[key] = original
	}
}

func (l *lowering) addGlobals() {
	add := func(types []wasm.ValType) (indices []uint32) {
		for _, typ := range types {
			indices = append(indices, uint32(len(l.m.Globals)))
			l.m.Globals = append(l.m.Globals, zeroGlobal(typ))
		}
		return indices
	}
	l.flight = add(l.row)
	for i, global := range l.from.Globals {
		if global.Type == wasm.ExnRef {
			l.m.Globals[i], l.rows[uint32(i)] = zeroGlobal(wasm.I32), append([]uint32{uint32(i)}, add(l.row[1:])...)
		}
	}
}

func zeroGlobal(typ wasm.ValType) wasm.Global {
	return wasm.Global{Type: typ, Mutable: true, Init: wasm.ConstExpr(wasm.Code{}.Zeros(typ).End())}
}

func uncaughtBody(tag uint32) []byte {
	return wasm.Code{}.Op(wasm.I32Const, 0).Op(wasm.GlobalSet, uint64(tag)).Op(wasm.Unreachable, 0).Body()
}

// TagOfUncaught returns the global that a function clears, if its body is that of [Uncaught].
func TagOfUncaught(body []byte) (global uint32, ok bool) {
	reader, in := wasm.NewCodeReader(body), new(wasm.Instr)
	reader.Locals()
	reader.Next(in) // The constant, before the store that names the global.
	ok = reader.Next(in) && slices.Equal(body, uncaughtBody(uint32(in.Imm)))
	return uint32(in.Imm), ok
}

// guardEntries puts a function that traps on an exception before each one that the host can call.
func (l *lowering) guardEntries(referenced []uint32) {
	m, names, guards := l.m, []string{Uncaught}, map[uint32]uint32{}
	uncaught := m.AddFunction(wasm.FuncType{}, uncaughtBody(l.flight[0]))
	guard := func(function uint32) uint32 {
		if !l.throwers.MayThrow(wasm.Call, uint64(function)) {
			return function
		}
		if _, ok := guards[function]; !ok {
			var c wasm.Code
			for i := range m.FuncType(function).Params {
				c = c.Op(wasm.LocalGet, uint64(i))
			}
			c = c.Op(wasm.Call, uint64(function)).Op(wasm.GlobalGet, uint64(l.flight[0])).Op(wasm.If, wasm.EmptyBlockType).Op(wasm.Call, uint64(uncaught)).End()
			guards[function], names = m.AddFunction(m.FuncType(function), c.Body()), append(names, "entry from the host")
		}
		return guards[function]
	}
	for i, export := range m.Exports {
		if export.Kind == wasm.KindFunc {
			m.Exports[i].Index = guard(export.Index)
		}
	}
	if m.Start != nil {
		m.Start = new(guard(*m.Start))
	}
	// An export may have been what let ref.func name a function.
	if len(referenced) > 0 {
		m.Elems = append(slices.Clip(m.Elems), wasm.Elem{Mode: wasm.Declarative, Type: wasm.FuncRef, Funcs: referenced})
	}
	m.StartNamingFunctions()
	m.NameLastFunctions(names)
}
