// Package wasm is the WebAssembly binary codec: modules, instructions and validation.
//
// Function bodies stay as bytes, so a module is cheap to open and only the code that
// matters is decoded.
//
// [Decode] gives a [Module], and [Module.Validate] checks it. A [CodeReader] goes through a body one [Instr] at a time,
// and [AppendInstr] and [Code] build new ones. [Module.Encode] writes the module back, and [Module.Finish] does so for
// an output, whose custom sections must be true of it. One table, generated from opcodes.txt, describes every operator.
package wasm

import (
	"fmt"
	"slices"
	"strings"
)

// PageSize is the size of a page of linear memory in bytes.
const PageSize = 65536

// ValType is a value type, held as its binary encoding.
type ValType uint8

// The value types. Void stands for no value.
const (
	Void      ValType = 0
	I32       ValType = 0x7f
	I64       ValType = 0x7e
	F32       ValType = 0x7d
	F64       ValType = 0x7c
	V128      ValType = 0x7b
	FuncRef   ValType = 0x70
	ExternRef ValType = 0x6f
	ExnRef    ValType = 0x69
)

// ValTypes lists every type that a value can have.
var ValTypes = [...]ValType{I32, I64, F32, F64, V128, FuncRef, ExternRef, ExnRef}

var valTypeNames = map[ValType]string{
	Void: "void", I32: "i32", I64: "i64", F32: "f32", F64: "f64",
	V128: "v128", FuncRef: "funcref", ExternRef: "externref", ExnRef: "exnref",
}

func (t ValType) String() string {
	if name, ok := valTypeNames[t]; ok {
		return name
	}
	return "invalid"
}

// IsRef reports whether t is a reference type.
func (t ValType) IsRef() bool { return t == FuncRef || t == ExternRef || t == ExnRef }

// FuncType is a function's signature.
type FuncType struct {
	Params, Results []ValType
}

// Equal reports whether two signatures are the same.
func (t FuncType) Equal(other FuncType) bool {
	return slices.Equal(t.Params, other.Params) && slices.Equal(t.Results, other.Results)
}

// Text returns a function type as the text format writes it.
func (t FuncType) Text() string {
	withoutBrackets := strings.NewReplacer("[", "", "]", "")
	return withoutBrackets.Replace(fmt.Sprintf("(param %v) (result %v)", t.Params, t.Results))
}

// Kind names an index space, held as its binary encoding.
type Kind uint8

// The index spaces that imports and exports refer to.
const (
	KindFunc Kind = iota
	KindTable
	KindMemory
	KindGlobal
	KindTag
	numKinds
)

func (k Kind) String() string { return [...]string{"function", "table", "memory", "global", "tag"}[k] }

// Module is a decoded module. Funcs, Tables, Memories, Tags and Globals are whole index spaces:
// the imported entries come first. Byte slices alias the input and must not be written to.
type Module struct {
	Types    []FuncType
	Imports  []Import
	Funcs    []Func
	Tables   []Table
	Memories []Memory
	Tags     []Tag
	Globals  []Global
	Exports  []Export
	// Start is the function that runs on instantiation, or nil.
	Start *uint32
	Elems []Elem
	// HasDataCount says that the DataCount section is present. Its value follows from Data.
	HasDataCount bool
	Data         []Data
	Customs      []Custom
	// CodeOffset is where the code section's contents began in the binary. DWARF counts from there.
	CodeOffset uint32

	// source is the binary that the module was decoded from, if any.
	source []byte
}

// Import names the entry Index of the space Kind.
type Import struct {
	Module, Name string
	Kind         Kind
	Index        uint32
}

// Export names the entry Index of the space Kind.
type Export struct {
	Name  string
	Kind  Kind
	Index uint32
}

// Func is a function.
type Func struct {
	// Type is an index into the module's Types.
	Type     uint32
	Imported bool
	// Body is the local declarations and the code with its final end, without the size prefix.
	Body []byte
	// Offset is where Body began in the binary that it was decoded from.
	Offset uint32

	// origin saves Finish from reading a body that has no features but its input's.
	origin origin
}

// Limits bound the size of a table in elements or of a memory in pages.
type Limits struct {
	// Max counts only if HasMax is set.
	Min, Max uint32
	HasMax   bool
}

// Table is a table of references.
type Table struct {
	Type     ValType
	Limits   Limits
	Imported bool
}

// Memory is a linear memory.
type Memory struct {
	Limits   Limits
	Imported bool
}

// Tag is a kind of exception. Two imported ones of the same type may be one and the same.
type Tag struct {
	// Type is an index into the module's Types. Its parameters are the payload.
	Type     uint32
	Imported bool
}

// ConstExpr is an encoded constant expression with its final end.
type ConstExpr []byte

// Global is a global variable.
type Global struct {
	Type     ValType
	Mutable  bool
	Imported bool
	// Init is nil for an imported global.
	Init ConstExpr

	// flattened is a simpler form of Init for other constant expressions to use, or nil. See flatten.go.
	flattened ConstExpr
}

// SegmentMode says when a segment's contents are used.
type SegmentMode uint8

// The segment modes. Only element segments can be declarative.
const (
	Active      SegmentMode = iota // copied on instantiation
	Passive                        // copied by memory.init or table.init
	Declarative                    // never copied; it only lets ref.func name its functions
)

// Elem is an element segment. Its contents are in Exprs if UsesExprs, and otherwise in Funcs.
type Elem struct {
	Mode SegmentMode
	Type ValType
	// Table and Offset say where an active segment goes.
	Table     uint32
	Offset    ConstExpr
	UsesExprs bool
	Funcs     []uint32
	Exprs     []ConstExpr
}

// Data is a data segment.
type Data struct {
	Mode SegmentMode
	// Memory and Offset say where an active segment goes.
	Memory uint32
	Offset ConstExpr
	Bytes  []byte
}

// FuncType returns the signature of a function.
func (m *Module) FuncType(index uint32) FuncType { return m.Types[m.Funcs[index].Type] }

// Payload returns the types of the values that an exception with a tag carries.
func (m *Module) Payload(tag uint32) []ValType { return m.Types[m.Tags[tag].Type].Params }

// Caught returns the types of the values that a clause gives its handler.
func (m *Module) Caught(clause Clause) (types []ValType) {
	if !clause.All {
		// Clipping makes the append below copy, and leave the module's type alone.
		types = slices.Clip(m.Payload(clause.Tag))
	}
	if clause.Ref {
		types = append(types, ExnRef)
	}
	return types
}

// BlockType returns the signature that a block's immediate stands for.
func (m *Module) BlockType(imm uint64) FuncType {
	if isTypeIndex(imm) {
		return m.Types[imm]
	}
	// A slice of ValTypes saves an allocation for each block.
	if i := slices.Index(ValTypes[:], blockResult(imm)); i >= 0 {
		return FuncType{Results: ValTypes[i : i+1 : i+1]}
	}
	return FuncType{}
}

// Export finds an export by name.
func (m *Module) Export(name string) (Export, bool) {
	for _, export := range m.Exports {
		if export.Name == name {
			return export, true
		}
	}
	return Export{}, false
}

// Count returns the size of an index space.
func (m *Module) Count(kind Kind) int {
	switch kind {
	case KindFunc:
		return len(m.Funcs)
	case KindTable:
		return len(m.Tables)
	case KindMemory:
		return len(m.Memories)
	case KindTag:
		return len(m.Tags)
	}
	return len(m.Globals)
}

// importCounts returns how many entries of each index space are imported.
func (m *Module) importCounts() (counts [numKinds]int) {
	for _, imp := range m.Imports {
		counts[imp.Kind]++
	}
	return counts
}
