package snapshot

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/callgraph"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
)

// excerpt is a runnable module made of a few functions of a large one, with all its memories and
// globals. Before any step that might lead outside it, the code notes that step in two added
// globals, so a trap tells what was lacking.
type excerpt struct {
	whole    *wasm.Module
	entries  []uint32
	included []bool
	tables   []tableImage
}

// step is something that an excerpt may be unable to do.
type step struct {
	kind    stepKind
	operand uint32
}

type stepKind uint32

const (
	noStep         stepKind = iota
	callsFunction           // the operand is the function
	usesImport              // the operand is a global that is, or comes from, an import
	usesReference           // the operand is an operator that could see the functions left out
	callsFromTable          // plus the table's index; the operand is the slot
)

const (
	stepKindExport    = "step.kind"
	stepOperandExport = "step.operand"
	// excerptGrowth is about how many bytes of code are taken in at a time.
	excerptGrowth = 32 << 10
)

func entryExport(n int) string { return fmt.Sprintf("entry.%d", n) }

func (s step) unsupported() bool { return s.kind == usesImport || s.kind == usesReference }

func (x *excerpt) describe(s step) string {
	if s.kind == usesReference {
		return "the instruction " + wasm.Op(s.operand).String()
	}
	name := engine.Escape(x.whole.Names().Global(s.operand))
	return fmt.Sprintf("an imported value (global %d %s)", s.operand, name)
}

func newExcerpt(m *wasm.Module, entries []uint32) *excerpt {
	x := &excerpt{whole: m, entries: entries, included: make([]bool, len(m.Funcs))}
	for index, function := range m.Funcs {
		x.included[index] = function.Imported
	}
	for table := range m.Tables {
		x.tables = append(x.tables, readTable(m, uint32(table)))
	}
	for _, entry := range entries {
		x.include(entry)
	}
	return x
}

// include takes in a function, and as many of its nearest callees as are cheap to compile.
func (x *excerpt) include(root uint32) {
	size := 0
	// The search is breadth-first, so that the nearest callees get the room.
	for queue := []uint32{root}; len(queue) > 0; queue = queue[1:] {
		function := queue[0]
		body := x.whole.Funcs[function].Body
		fits := function == root || size+len(body) <= excerptGrowth
		if x.included[function] || !fits {
			continue
		}
		x.included[function] = true
		size += len(body)
		queue = slices.AppendSeq(queue, callgraph.Callees(body))
	}
}

// includeCallee reports whether the step was a call to a function that was lacking.
func (x *excerpt) includeCallee(s step) bool {
	callee := s.operand
	isCall := s.kind == callsFunction
	if s.kind >= callsFromTable {
		callee, isCall = x.tables[s.kind-callsFromTable].Functions[s.operand]
	}
	if !isCall || x.included[callee] {
		return false
	}
	x.include(callee)
	return true
}

func (x *excerpt) encode() ([]byte, error) {
	var originals []uint32
	renumbered := make([]uint32, len(x.included))
	for function, included := range x.included {
		if included {
			renumbered[function] = uint32(len(originals))
			originals = append(originals, uint32(function))
		}
	}
	m := &wasm.Module{
		Types:   slices.Clone(x.whole.Types),
		Tags:    x.whole.Tags,
		Customs: backtraceNames(x.whole, originals),
	}
	// All imported functions are included and come first, so their indices hold.
	for _, imp := range x.whole.Imports {
		if imp.Kind == wasm.KindFunc || imp.Kind == wasm.KindTag {
			m.Imports = append(m.Imports, imp)
		}
	}
	for _, original := range originals {
		function := x.whole.Funcs[original]
		if !function.Imported {
			function.Body = x.translate(function.Body, renumbered)
		}
		m.Funcs = append(m.Funcs, function)
	}
	for n, entry := range x.entries {
		m.Exports = append(m.Exports, wasm.Export{Name: entryExport(n), Kind: wasm.KindFunc, Index: renumbered[entry]})
	}
	x.addMemories(m)
	x.addGlobals(m)
	x.addTables(m, renumbered)
	if _, err := link.StripIntrinsics(m); err != nil {
		return nil, err
	}
	return m.Encode(), nil
}

func (x *excerpt) addMemories(m *wasm.Module) {
	for _, memory := range x.whole.Memories {
		m.Memories = append(m.Memories, wasm.Memory{Limits: memory.Limits})
	}
	m.HasDataCount = x.whole.HasDataCount
	for _, segment := range x.whole.Data {
		if segment.Mode == wasm.Active {
			offset, known := x.whole.EvalConst(segment.Offset)
			if !known {
				// The segment keeps its index, and writes nothing.
				offset = 0
				segment.Bytes = nil
			}
			segment.Offset = wasm.Const(wasm.I32, offset)
			// An imported memory may be larger than its declared minimum.
			limits := &m.Memories[segment.Memory].Limits
			end := offset + uint64(len(segment.Bytes))
			limits.Min = max(limits.Min, uint32((end+wasm.PageSize-1)/wasm.PageSize))
		}
		m.Data = append(m.Data, segment)
	}
}

// addGlobals puts a placeholder where a global cannot be copied; translate lets no code use it.
func (x *excerpt) addGlobals(m *wasm.Module) {
	counter := wasm.Global{Type: wasm.I32, Mutable: true, Init: wasm.Const(wasm.I32, 0)}
	for index, global := range x.whole.Globals {
		if !x.hasGlobal(uint32(index)) {
			global = counter
		}
		m.Globals = append(m.Globals, global)
	}
	for _, name := range []string{stepKindExport, stepOperandExport} {
		m.Exports = append(m.Exports, wasm.Export{Name: name, Kind: wasm.KindGlobal, Index: uint32(len(m.Globals))})
		m.Globals = append(m.Globals, counter)
	}
}

func (x *excerpt) hasGlobal(index uint32) bool {
	global := x.whole.Globals[index]
	if global.Imported || global.Type.IsRef() {
		return false
	}
	if global.Type == wasm.V128 {
		return x.whole.Flatten(global.Init)[0] == wasm.V128Const.Info().Prefix
	}
	_, known := x.whole.EvalConst(global.Init)
	return known
}

// addTables leaves null the slots of the functions that are left out.
func (x *excerpt) addTables(m *wasm.Module, renumbered []uint32) {
	for index, table := range x.tables {
		limits := wasm.Limits{Min: uint32(table.Size)}
		m.Tables = append(m.Tables, wasm.Table{Type: x.whole.Tables[index].Type, Limits: limits})
		for slot, function := range table.Functions {
			if x.included[function] {
				m.Elems = append(m.Elems, wasm.Elem{
					Mode: wasm.Active, Type: wasm.FuncRef, Table: uint32(index),
					Offset: wasm.Const(wasm.I32, uint64(slot)), Funcs: []uint32{renumbered[function]},
				})
			}
		}
	}
}

// translate renumbers a body's calls, and has it note each step that may be lacking.
func (x *excerpt) translate(body []byte, renumbered []uint32) []byte {
	kindGlobal := uint64(len(x.whole.Globals))
	operandGlobal := kindGlobal + 1
	var in wasm.Instr
	reader := wasm.NewCodeReader(body)
	out := wasm.Code(wasm.AppendLocals(nil, reader.Locals()))
	for reader.Next(&in) {
		if lacking := x.lacking(&in); lacking.kind != noStep {
			out = out.Op(wasm.I32Const, uint64(lacking.kind)).Op(wasm.GlobalSet, kindGlobal)
			out = out.Op(wasm.I32Const, uint64(lacking.operand)).Op(wasm.GlobalSet, operandGlobal)
			out = out.Op(wasm.Unreachable, 0)
			continue
		}
		switch in.Op {
		case wasm.Call, wasm.ReturnCall:
			in.Imm = uint64(renumbered[in.Imm])
		case wasm.CallIndirect, wasm.ReturnCallIndirect:
			// The slot is on top of the stack. It is noted, and put back for the call, which traps if the slot is null.
			out = out.Op(wasm.I32Const, uint64(callsFromTable)+uint64(in.Aux)).Op(wasm.GlobalSet, kindGlobal)
			out = out.Op(wasm.GlobalSet, operandGlobal).Op(wasm.GlobalGet, operandGlobal)
		}
		out = wasm.AppendInstr(out, &in)
	}
	return out
}

// lacking returns the step that an instruction takes if the excerpt cannot take it.
func (x *excerpt) lacking(in *wasm.Instr) step {
	index := uint32(in.Imm)
	switch in.Op {
	case wasm.Call, wasm.ReturnCall:
		if !x.included[index] {
			return step{kind: callsFunction, operand: index}
		}
	case wasm.GlobalGet, wasm.GlobalSet:
		if x.whole.Globals[index].Type.IsRef() {
			return step{kind: usesReference, operand: uint32(in.Op)}
		}
		if !x.hasGlobal(index) {
			return step{kind: usesImport, operand: index}
		}
	case wasm.RefFunc, wasm.TableGet, wasm.TableSet, wasm.TableGrow,
		wasm.TableFill, wasm.TableCopy, wasm.TableInit, wasm.ElemDrop:
		return step{kind: usesReference, operand: uint32(in.Op)}
	}
	return step{}
}
