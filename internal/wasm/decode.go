package wasm

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
)

// decoder fills in a module, one section at a time.
type decoder struct {
	// reader covers the contents of the current section.
	reader
	m *Module
	// last is the latest section that was not custom.
	last uint8
	// nextBody is the first function that has no body yet.
	nextBody int
	// dataCount is what the DataCount section promised.
	dataCount uint32
}

// Decode reads a binary module, which goes on to alias it. Function bodies are left to Validate.
func Decode(binary []byte) (*Module, error) {
	if err := checkHeader(binary); err != nil {
		return nil, err
	}
	d := decoder{m: &Module{source: binary}}
	file := reader{data: binary, at: headerSize}
	for file.more() {
		id := file.byte()
		contents := file.sized()
		if file.err != nil {
			return nil, truncated(fmt.Sprintf("it ends after %d bytes, within a section", len(binary)))
		}
		// Each section has a reader of its own, so that nothing can read past its end.
		d.reader = reader{data: contents, base: file.at - len(contents)}
		d.section(id)
		if d.more() {
			d.malformed("the section is longer than its contents")
		}
		if d.err != nil {
			return nil, d.err
		}
	}
	// A file that is cut between two sections shows it only by lacking what an earlier section promised.
	if d.nextBody != len(d.m.Funcs) {
		return nil, truncated("some functions have no body")
	}
	if d.m.HasDataCount && int(d.dataCount) != len(d.m.Data) {
		return nil, truncated("its data count and data section disagree")
	}
	return d.m, nil
}

func truncated(evidence string) error {
	return fmt.Errorf("the module is truncated or damaged: %s; copy or build it again", evidence)
}

func checkHeader(binary []byte) error {
	isShort := len(binary) < headerSize
	switch {
	case len(binary) > math.MaxInt32:
		return errors.New("the module is larger than 2 GiB, which engines do not accept")
	case isShort && bytes.HasPrefix([]byte(magic+version), binary):
		return errors.New("the module is truncated: it ends within its header; copy or build it again")
	case isShort || !bytes.HasPrefix(binary, []byte(magic)):
		return errors.New(`not a WebAssembly module: it does not start with "\0asm" and a version`)
	case IsComponent(binary):
		return errors.New("the input is a component, and this needs a core module; " +
			"only specialize, tune, snapshot, wizer and inspect take components")
	}
	if found := binary[len(magic):headerSize]; string(found) != version {
		return fmt.Errorf("unknown WebAssembly binary version % x; only version 1 exists", found)
	}
	return nil
}

func (d *decoder) section(id uint8) {
	if id == sectionCustom {
		d.custom()
		return
	}
	// An unknown id has the position -1, so it fails this test as well.
	if slices.Index(sectionOrder, id) <= slices.Index(sectionOrder, d.last) {
		d.malformed("section %d is unknown, repeated or out of order", id)
		return
	}
	d.last = id

	m := d.m
	switch id {
	case sectionType:
		d.each(d.funcType)
	case sectionImport:
		d.each(d.importEntry)
		// The imported functions come first, and have no bodies.
		d.nextBody = len(m.Funcs)
	case sectionFunction:
		d.each(func() { d.function(defined) })
	case sectionTable:
		d.each(func() { d.table(defined) })
	case sectionMemory:
		d.each(func() { d.memory(defined) })
	case sectionTag:
		d.each(func() { d.tag(defined) })
	case sectionGlobal:
		d.each(func() { d.global(defined) })
	case sectionExport:
		d.each(d.export)
	case sectionStart:
		m.Start = new(d.u32())
	case sectionElem:
		d.each(d.elem)
	case sectionDataCount:
		m.HasDataCount = true
		d.dataCount = d.u32()
	case sectionCode:
		m.CodeOffset = uint32(d.base)
		d.each(d.body)
	case sectionData:
		d.each(d.dataSegment)
	}
}

// The values of the parameter isImported, for an entry that is encoded alike in its own section and as an import.
const (
	defined  = false
	imported = true
)

func (d *decoder) custom() {
	name := d.name()
	rest := d.bytes(uint32(len(d.data) - d.at))
	d.m.Customs = append(d.m.Customs, Custom{Name: name, Bytes: rest, After: d.last})
}

func (d *decoder) funcType() {
	if form := d.byte(); form != funcTypeForm {
		if proposal := proposalOfType(form); proposal != "" {
			d.unsupported(proposal)
		}
		d.malformed("unknown kind of type %#x", form)
	}
	var t FuncType
	d.each(func() { t.Params = append(t.Params, d.valType()) })
	d.each(func() { t.Results = append(t.Results, d.valType()) })
	d.m.Types = append(d.m.Types, t)
}

func (d *decoder) kind() Kind {
	kind := Kind(d.byte())
	if kind >= numKinds {
		d.malformed("unknown kind of import or export %#x", byte(kind))
	}
	return kind
}

func (d *decoder) importEntry() {
	imp := Import{Module: d.name(), Name: d.name()}
	if proposal := proposalOfImport(d.peek()); proposal != "" {
		d.unsupported(proposal)
	}
	imp.Kind = d.kind()
	// An import takes the next index of its kind.
	imp.Index = uint32(d.m.Count(imp.Kind))
	switch imp.Kind {
	case KindFunc:
		d.function(imported)
	case KindTable:
		d.table(imported)
	case KindMemory:
		d.memory(imported)
	case KindGlobal:
		d.global(imported)
	case KindTag:
		d.tag(imported)
	}
	d.m.Imports = append(d.m.Imports, imp)
}

func (d *decoder) export() {
	d.m.Exports = append(d.m.Exports, Export{Name: d.name(), Kind: d.kind(), Index: d.u32()})
}

func (d *decoder) limits() Limits {
	flags := d.byte()
	switch {
	case flags&^allLimitsFlags != 0:
		d.malformed("unknown kind of limits %#x", flags)
	case flags&limitsShared != 0:
		d.unsupported(sharedMemory)
	case flags&limits64Bit != 0:
		d.unsupported(memory64)
	case flags&limitsHavePageSize != 0:
		d.unsupported(customPageSizes)
	}
	limits := Limits{Min: d.u32(), HasMax: flags&limitsHaveMax != 0}
	if limits.HasMax {
		limits.Max = d.u32()
	}
	return limits
}

func (d *decoder) function(isImported bool) {
	d.m.Funcs = append(d.m.Funcs, Func{Type: d.u32(), Imported: isImported})
}

func (d *decoder) table(isImported bool) {
	if d.peek() == tableWithInitializer {
		d.unsupported(functionReferences)
	}
	d.m.Tables = append(d.m.Tables, Table{Type: d.refType(), Limits: d.limits(), Imported: isImported})
}

func (d *decoder) memory(isImported bool) {
	d.m.Memories = append(d.m.Memories, Memory{Limits: d.limits(), Imported: isImported})
}

func (d *decoder) tag(isImported bool) {
	if attribute := d.byte(); attribute != exceptionTag {
		d.malformed("unknown kind of tag %#x", attribute)
	}
	d.m.Tags = append(d.m.Tags, Tag{Type: d.u32(), Imported: isImported})
}

func (d *decoder) global(isImported bool) {
	global := Global{Type: d.valType(), Imported: isImported}
	mutability := d.byte()
	if mutability > 1 {
		d.malformed("unknown mutability %#x", mutability)
	}
	global.Mutable = mutability == 1
	if !isImported {
		global.Init = d.constExpr()
	}
	if !global.Mutable {
		// It can read only the globals before it, which are just those that the module has so far.
		global.flattened = d.m.flattenInitializer(global.Init)
	}
	d.m.Globals = append(d.m.Globals, global)
}

func (d *decoder) elem() {
	flags := d.u32()
	if flags&^(segmentFormMask|segmentUsesExprs) != 0 {
		d.malformed("unknown kind of element segment %d", flags)
	}
	form := flags & segmentFormMask
	elem := Elem{Type: FuncRef, UsesExprs: flags&segmentUsesExprs != 0}
	switch form {
	case segmentActive:
		elem.Offset = d.constExpr()
	case segmentActiveWithIndex:
		elem.Table = d.u32()
		elem.Offset = d.constExpr()
	case segmentPassive:
		elem.Mode = Passive
	case segmentDeclarative:
		elem.Mode = Declarative
	}
	// The oldest form always holds functions, and does not say so.
	if form != segmentActive {
		elem.Type = d.elemType(elem.UsesExprs)
	}
	if elem.UsesExprs {
		d.each(func() { elem.Exprs = append(elem.Exprs, d.constExpr()) })
	} else {
		d.each(func() { elem.Funcs = append(elem.Funcs, d.u32()) })
	}
	d.m.Elems = append(d.m.Elems, elem)
}

func (d *decoder) elemType(usesExprs bool) ValType {
	if usesExprs {
		return d.refType()
	}
	if kind := d.byte(); kind != functionElements {
		d.malformed("unknown kind of element")
	}
	return FuncRef
}

func (d *decoder) body() {
	if d.nextBody == len(d.m.Funcs) {
		d.malformed("there are more bodies than functions")
		return
	}
	function := &d.m.Funcs[d.nextBody]
	function.Body = d.sized()
	function.Offset = uint32(d.base + d.at - len(function.Body))
	function.origin = origin{input: firstByte(d.m.source), body: firstByte(function.Body)}
	d.nextBody++
}

func (d *decoder) dataSegment() {
	var data Data
	switch form := d.u32(); form {
	case segmentActive:
		data.Offset = d.constExpr()
	case segmentActiveWithIndex:
		data.Memory = d.u32()
		data.Offset = d.constExpr()
	case segmentPassive:
		data.Mode = Passive
	default:
		d.malformed("unknown kind of data segment %d", form)
	}
	data.Bytes = d.sized()
	d.m.Data = append(d.m.Data, data)
}
