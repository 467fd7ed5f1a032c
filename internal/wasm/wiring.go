package wasm

// A component links its core modules by instantiating each with other instances as its arguments:
//
//	(core instance $a (instantiate $A))
//	(alias core export $a "memory" (core memory $m))
//	(core instance $env (export "memory" (memory $m)))
//	(core instance $b (instantiate $B (with "env" (instance $env))))
//	(alias core export $b "run" (core func $run))
//	(func (canon lift (core func $run)))
//
// This file follows as much of that as shows which modules share a memory, and which of their exports the host calls.
// It can also give an instance a further argument, which changes no index.

import (
	"fmt"
	"slices"
)

// The further sections of a component that add to the index spaces of core items.
const (
	componentSectionCoreInstance = 2
	componentSectionInstance     = 5
	componentSectionAlias        = 6
	componentSectionCanon        = 8
	componentSectionImport       = 10
	componentSectionExport       = 11
)

// A sort is an index space. The core sorts follow sortCore, and begin with the values of [Kind].
const (
	sortCore         = 0x00
	sortCoreModule   = 0x11
	sortCoreInstance = 0x12
)

// CoreInstance is an instance of a core module, or a bundle of other instances' exports.
type CoreInstance struct {
	// Module is an index into the component's Modules. It is negative for a bundle, and for a module from elsewhere.
	Module int
	// Lifted names the exports that are functions of the component, or their callbacks.
	Lifted []string

	// index is the instance's position in its own component.
	index     uint32
	arguments map[string]*CoreInstance
	bundled   map[string]CoreExport
	// countAt and end are where its arguments begin, with their number, and where they end.
	countAt, end int
	added        []byte
	addedCount   uint32
}

// CoreExport is an export of a core instance. Instance is nil for an item that the component itself provides.
type CoreExport struct {
	Instance *CoreInstance
	Name     string
}

// Import returns what an instance is given for one of its imports.
func (i *CoreInstance) Import(imp Import) CoreExport {
	return i.arguments[imp.Module].export(imp.Name)
}

// export looks through a bundle. What that holds has been looked up likewise already.
func (i *CoreInstance) export(name string) CoreExport {
	if i != nil && i.bundled != nil {
		return i.bundled[name]
	}
	return CoreExport{Instance: i, Name: name}
}

// AddArgument lets an instance import from an earlier one of the same component, under a module name that is new to it.
func (i *CoreInstance) AddArgument(name string, from *CoreInstance) {
	i.added = append(AppendU32(i.added, uint32(len(name))), name...)
	i.added = AppendU32(append(i.added, sortCoreInstance), from.index)
	i.addedCount++
}

// Wiring is the core instances of a component, at any depth.
type Wiring struct {
	// Instances is in the order of the bytes. Within one component, that is the order of instantiation.
	Instances []*CoreInstance
	// SharesModules says that a core module is imported, exported or passed on. It may then have further instances.
	SharesModules bool

	component *Component
	sections  []instanceSection
}

// instanceSection is a section that declares core instances.
type instanceSection struct {
	place     nestedBinary
	instances []*CoreInstance
}

// scope has the index spaces of one component, as far as they are followed.
type scope struct {
	modules   []int
	instances []*CoreInstance
	items     [numKinds][]CoreExport
	// sharesModules is as for a [Wiring].
	sharesModules bool
}

// Wiring reads how the component's modules are instantiated.
func (c *Component) Wiring() (*Wiring, error) {
	w := &Wiring{component: c}
	moduleAt := map[int]int{}
	for _, section := range c.nested {
		moduleAt[section.start] = section.module
	}
	if err := w.readScope(outermost, nestedBinary{end: len(c.binary)}, moduleAt); err != nil {
		return nil, err
	}
	for i, section := range c.nested {
		if section.module != notAModule {
			continue
		}
		if err := w.readScope(i, section, moduleAt); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(w.sections, func(a, b instanceSection) int { return a.place.start - b.place.start })
	for _, section := range w.sections {
		w.Instances = append(w.Instances, section.instances...)
	}
	return w, nil
}

func (w *Wiring) readScope(index int, place nestedBinary, moduleAt map[int]int) error {
	var s scope
	file := reader{data: w.component.binary[:place.end], at: place.start + headerSize}
	for file.more() {
		id := file.byte()
		section := nestedBinary{sizeAt: file.at, parent: index, module: notAModule}
		length := len(file.sized())
		section.start = file.at - length
		section.end = file.at
		r := &reader{data: file.data[:section.end], at: section.start}
		switch id {
		case componentSectionModule:
			s.modules = append(s.modules, moduleAt[section.start])
		case componentSectionCoreInstance:
			first := len(s.instances)
			r.each(func() { s.readInstance(r) })
			w.sections = append(w.sections, instanceSection{place: section, instances: s.instances[first:]})
		case componentSectionInstance:
			r.each(func() { s.readComponentInstance(r) })
		case componentSectionAlias:
			r.each(func() { s.readAlias(r) })
		case componentSectionCanon:
			r.each(func() { s.readCanon(r) })
		case componentSectionImport:
			r.each(func() { s.readImport(r) })
		case componentSectionExport:
			r.each(func() { s.readExport(r) })
		}
		if r.err != nil {
			return r.err
		}
	}
	w.SharesModules = w.SharesModules || s.sharesModules
	return file.err
}

// entry reads an index, and looks it up.
func entry[T any](r *reader, space []T) (found T) {
	index := r.u32()
	if uint64(index) >= uint64(len(space)) {
		r.malformed("a component uses an index that it has not defined")
		return found
	}
	return space[index]
}

func (s *scope) readInstance(r *reader) {
	instance := &CoreInstance{Module: notAModule, index: uint32(len(s.instances))}
	if isBundle := r.byte() != 0; isBundle {
		instance.bundled = map[string]CoreExport{}
		r.each(func() {
			name := r.name()
			if kind := Kind(r.byte()); kind < numKinds {
				instance.bundled[name] = entry(r, s.items[kind])
			} else {
				r.u32()
			}
		})
	} else {
		instance.Module = entry(r, s.modules)
		instance.arguments = map[string]*CoreInstance{}
		instance.countAt = r.at
		r.each(func() {
			name := r.name()
			r.byte() // always sortCoreInstance
			instance.arguments[name] = entry(r, s.instances)
		})
		instance.end = r.at
	}
	s.instances = append(s.instances, instance)
}

func (s *scope) addSharedModule(module int) {
	s.modules = append(s.modules, module)
	s.sharesModules = true
}

// readComponentInstance only looks for a core module among the arguments of an instance, or the exports of a bundle.
func (s *scope) readComponentInstance(r *reader) {
	isBundle := r.byte() != 0
	if !isBundle {
		r.u32() // the component
	}
	r.each(func() {
		if isBundle {
			skipExternName(r)
		} else {
			r.name()
		}
		sort, isCore := readSort(r)
		s.sharesModules = s.sharesModules || isCore && sort == sortCoreModule
		r.u32()
	})
}

// readSort returns a core sort, or else reports that the sort is not one.
func readSort(r *reader) (sort byte, isCore bool) {
	if r.byte() != sortCore {
		return 0, false
	}
	return r.byte(), true
}

func (s *scope) readAlias(r *reader) {
	const ofInstance, ofCoreInstance = 0, 1
	sort, isCore := readSort(r)
	var export CoreExport
	switch r.byte() {
	case ofInstance:
		r.u32()
		r.name()
	case ofCoreInstance:
		from := entry(r, s.instances)
		export = from.export(r.name())
	default: // of an outer component
		r.u32()
		r.u32()
	}
	switch {
	case isCore && Kind(sort) < numKinds:
		s.items[sort] = append(s.items[sort], export)
	case isCore && sort == sortCoreModule:
		s.addSharedModule(notAModule)
	}
}

func (s *scope) readImport(r *reader) {
	skipExternName(r)
	if isModule := readExternType(r); isModule {
		s.addSharedModule(notAModule)
	}
}

// readExport is needed because an export gives its item a further index.
func (s *scope) readExport(r *reader) {
	skipExternName(r)
	if sort, isCore := readSort(r); isCore && sort == sortCoreModule {
		s.addSharedModule(entry(r, s.modules))
	} else {
		r.u32()
	}
	if hasType := r.byte() != 0; hasType {
		readExternType(r)
	}
}

func skipExternName(r *reader) {
	// 1 is an older form of 0. Anything else has further parts.
	if form := r.byte(); form > 1 {
		r.fail(unknownToWiring("form of name", form))
	}
	r.name()
}

// readExternType reports whether the type of an import or an export is that of a core module.
func readExternType(r *reader) (isModule bool) {
	const module, value, bound, anyResource = 0, 2, 3, 1
	sort := r.byte()
	if sort == module || sort == value {
		r.byte()
	}
	// Only one kind of bound lacks a number.
	if sort != bound || r.byte() != anyResource {
		r.leb(blockTypeBits, true)
	}
	return sort == module
}

func unknownToWiring(what string, code byte) error {
	return fmt.Errorf("the component uses a %s that this futamura does not know (%#x); upgrade futamura", what, code)
}

// builtins gives the operands of each canonical definition that makes a core function. A letter stands for a byte,
// an index, a list of options, or a list of results.
var builtins = map[byte]string{
	0x01: "bio",                                // lower
	0x02: "i", 0x03: "i", 0x04: "i", 0x07: "i", // resources
	0x08: "", 0x24: "", 0x25: "", // backpressure
	0x05: "", 0x06: "b", 0x09: "ro", 0x0a: "bi", 0x0b: "bi", 0x0c: "b", 0x0d: "", // tasks
	0x0e: "i", 0x0f: "io", 0x10: "io", 0x11: "ib", 0x12: "ib", 0x13: "i", 0x14: "i", // streams
	0x15: "i", 0x16: "io", 0x17: "io", 0x18: "ib", 0x19: "ib", 0x1a: "i", 0x1b: "i", // futures
	0x1c: "o", 0x1d: "o", 0x1e: "", // error contexts
	0x1f: "", 0x20: "bi", 0x21: "bi", 0x22: "", 0x23: "", // waitables
}

func (s *scope) readCanon(r *reader) {
	const lift = 0
	code := r.byte()
	if code == lift {
		r.byte()
		s.markLifted(r)
		s.readOptions(r)
		r.u32() // the type
		return
	}
	operands, isKnown := builtins[code]
	if !isKnown {
		r.fail(unknownToWiring("canonical built-in", code))
	}
	for _, operand := range operands {
		switch operand {
		case 'b':
			r.byte()
		case 'i':
			r.u32()
		case 'o':
			s.readOptions(r)
		case 'r':
			// This is a zero and a type, or a one and a zero.
			r.byte()
			r.leb(blockTypeBits, true)
		}
	}
	s.items[KindFunc] = append(s.items[KindFunc], CoreExport{})
}

func (s *scope) readOptions(r *reader) {
	const memory, realloc, postReturn, callback, coreType = 3, 4, 5, 7, 8
	r.each(func() {
		switch r.byte() {
		case memory, realloc, postReturn, coreType:
			r.u32()
		case callback:
			s.markLifted(r)
		}
	})
}

func (s *scope) markLifted(r *reader) {
	if function := entry(r, s.items[KindFunc]); function.Instance != nil {
		function.Instance.Lifted = append(function.Instance.Lifted, function.Name)
	}
}

// Encode is [Component.Encode], with the arguments that were added.
func (w *Wiring) Encode() []byte {
	// Each section of instances is replaced whole, just as a module is.
	c := *w.component
	c.Modules = slices.Clone(c.Modules)
	c.nested = slices.Clone(c.nested)
	for _, section := range w.sections {
		place := section.place
		place.module = len(c.Modules)
		c.Modules = append(c.Modules, section.encode(c.binary))
		c.nested = append(c.nested, place)
	}

	// Sorting by position moves the components, to which the sections inside them refer by index.
	slices.SortFunc(c.nested, func(a, b nestedBinary) int { return a.start - b.start })
	indexAt := map[int]int{}
	for i, section := range c.nested {
		indexAt[section.start] = i
		if section.parent != outermost {
			c.nested[i].parent = indexAt[w.component.nested[section.parent].start]
		}
	}
	return c.Encode()
}

func (s instanceSection) encode(binary []byte) (out []byte) {
	copied := s.place.start
	for _, instance := range s.instances {
		if instance.addedCount == 0 {
			continue
		}
		r := reader{data: binary, at: instance.countAt}
		out = append(out, binary[copied:instance.countAt]...)
		out = AppendU32(out, r.u32()+instance.addedCount)
		out = append(out, binary[r.at:instance.end]...)
		out = append(out, instance.added...)
		copied = instance.end
	}
	return append(out, binary[copied:s.place.end]...)
}
