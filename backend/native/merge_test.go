package native

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// merger links modules into one, since a native program has only one.
type merger struct{ wasm.Module }

// member is a module's place in the result.
type member struct {
	*wasm.Module
	indices            [wasm.KindTag + 1][]uint32
	types, elems, data uint32
	// initialize does what instantiating it would.
	initialize uint32
}

func (m *member) exported(name string) uint32 {
	export, _ := m.Export(name)
	return m.indices[export.Kind][export.Index]
}

// add takes the index of each import. Unless it is the only module, its active segments become passive ones.
func (g *merger) add(m *wasm.Module, imports []uint32, keepsSegments bool) *member {
	in := &member{Module: m, types: uint32(len(g.Types)), elems: uint32(len(g.Elems)), data: uint32(len(g.Data))}
	g.Types = append(g.Types, m.Types...)
	var imported [wasm.KindTag + 1]int
	for i, imp := range m.Imports {
		in.indices[imp.Kind] = append(in.indices[imp.Kind], imports[i])
		imported[imp.Kind] = imported[imp.Kind] + 1
	}
	for kind := range wasm.KindTag + 1 {
		for i := range m.Count(kind) - imported[kind] {
			in.indices[kind] = append(in.indices[kind], uint32(g.Count(kind)+i))
		}
	}
	g.Tables = append(g.Tables, m.Tables[imported[wasm.KindTable]:]...)
	g.Memories = append(g.Memories, m.Memories[imported[wasm.KindMemory]:]...)
	for _, tag := range m.Tags[imported[wasm.KindTag]:] {
		g.Tags = append(g.Tags, wasm.Tag{Type: in.types + tag.Type})
	}
	for _, global := range m.Globals[imported[wasm.KindGlobal]:] {
		global.Init = in.constant(global.Init)
		g.Globals = append(g.Globals, global)
	}
	for _, function := range m.Funcs[imported[wasm.KindFunc]:] {
		g.Funcs = append(g.Funcs,
			wasm.Func{Type: in.types + function.Type, Body: wasm.Rewrite(function.Body, in.renumber)})
	}
	code := g.addSegments(in, keepsSegments)
	if m.Start != nil {
		code = code.Op(wasm.Call, uint64(in.indices[wasm.KindFunc][*m.Start]))
	}
	in.initialize = g.AddFunction(wasm.FuncType{}, code.Body())
	return in
}

func (g *merger) addSegments(in *member, keeps bool) (code wasm.Code) {
	apply := func(offset wasm.ConstExpr, length int, init, drop wasm.Op, segment int, target uint32) {
		code = append(code, offset[:len(offset)-1]...).Op(wasm.I32Const, 0).Op(wasm.I32Const, uint64(length)).
			Instr(init, wasm.Immediates{Imm: uint64(segment), Aux: target}).Op(drop, uint64(segment))
	}
	for _, e := range in.Elems {
		e.Funcs = slices.Clone(e.Funcs)
		e.Exprs = slices.Clone(e.Exprs)
		for i, function := range e.Funcs {
			e.Funcs[i] = in.indices[wasm.KindFunc][function]
		}
		for i, expr := range e.Exprs {
			e.Exprs[i] = in.constant(expr)
		}
		if e.Mode == wasm.Active {
			e.Table = in.indices[wasm.KindTable][e.Table]
			e.Offset = in.constant(e.Offset)
			if !keeps {
				e.Mode = wasm.Passive
				apply(e.Offset, e.Len(), wasm.TableInit, wasm.ElemDrop, len(g.Elems), e.Table)
			}
		}
		g.Elems = append(g.Elems, e)
	}
	for _, d := range in.Data {
		if d.Mode == wasm.Active {
			d.Memory = in.indices[wasm.KindMemory][d.Memory]
			d.Offset = in.constant(d.Offset)
			if !keeps {
				d.Mode = wasm.Passive
				apply(d.Offset, len(d.Bytes), wasm.MemoryInit, wasm.DataDrop, len(g.Data), d.Memory)
			}
		}
		g.Data = append(g.Data, d)
	}
	return code
}

func (m *member) constant(expr wasm.ConstExpr) (out wasm.ConstExpr) {
	reader := wasm.NewCodeReader(expr)
	for instr := new(wasm.Instr); reader.Next(instr); {
		m.renumber(instr)
		out = wasm.AppendInstr(out, instr)
	}
	return out
}

func (m *member) renumber(in *wasm.Instr) {
	first := func(kind wasm.Kind) { in.Imm = uint64(m.indices[kind][in.Imm]) }
	second := func(kind wasm.Kind) { in.Aux = m.indices[kind][in.Aux] }
	switch in.Op {
	case wasm.Call, wasm.ReturnCall, wasm.RefFunc:
		first(wasm.KindFunc)
	case wasm.GlobalGet, wasm.GlobalSet:
		first(wasm.KindGlobal)
	case wasm.Throw, wasm.Catch:
		first(wasm.KindTag)
	case wasm.TableGet, wasm.TableSet, wasm.TableSize, wasm.TableGrow, wasm.TableFill:
		first(wasm.KindTable)
	case wasm.MemorySize, wasm.MemoryGrow, wasm.MemoryFill:
		first(wasm.KindMemory)
	case wasm.TableCopy, wasm.MemoryCopy:
		kind := map[wasm.Op]wasm.Kind{wasm.TableCopy: wasm.KindTable, wasm.MemoryCopy: wasm.KindMemory}[in.Op]
		first(kind)
		second(kind)
	case wasm.CallIndirect, wasm.ReturnCallIndirect:
		in.Imm += uint64(m.types)
		second(wasm.KindTable)
	case wasm.TableInit, wasm.ElemDrop:
		in.Imm += uint64(m.elems)
		if in.Op == wasm.TableInit {
			second(wasm.KindTable)
		}
	case wasm.MemoryInit, wasm.DataDrop:
		in.Imm += uint64(m.data)
		if in.Op == wasm.MemoryInit {
			second(wasm.KindMemory)
		}
	default:
		if in.Op.Info().Size != 0 {
			second(wasm.KindMemory)
		} else if in.Op.Opens() && int64(in.Imm) >= 0 {
			in.Imm += uint64(m.types)
		}
		for i, clause := range in.Clauses {
			if in.Op == wasm.TryTable && !clause.All {
				in.Clauses[i].Tag = m.indices[wasm.KindTag][clause.Tag]
			}
		}
	}
}
