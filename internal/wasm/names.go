package wasm

// The name section is a list of subsections in the order of their ids. Most map an index to a name. Those for locals
// and labels map a function to a further such map. Engines ignore a malformed name section, so it is never an error.

import (
	"cmp"
	"slices"
)

const nameSection = "name"

// The subsections of the name section that are read or rewritten.
const (
	functionNames = 1
	localNames    = 2
	labelNames    = 3
	globalNames   = 7
	tagNames      = 11
)

// Names holds a module's names. They come from the guest, so escape them before showing them.
type Names struct{ byKind [numKinds]map[uint32]string }

// Func returns a function's name, or "".
func (n *Names) Func(index uint32) string { return n.byKind[KindFunc][index] }

// Global returns a global's name, or "".
func (n *Names) Global(index uint32) string { return n.byKind[KindGlobal][index] }

// Names takes each name from the name section, or else from an export or import.
func (m *Module) Names() *Names {
	n := &Names{}
	for kind := range n.byKind {
		n.byKind[kind] = map[uint32]string{}
	}
	// The sources go from worst to best, since each overwrites the last. Of several exports the first wins.
	for _, imp := range m.Imports {
		n.byKind[imp.Kind][imp.Index] = imp.Name
	}
	for _, export := range slices.Backward(m.Exports) {
		n.byKind[export.Kind][export.Index] = export.Name
	}
	at := m.customIndex(nameSection)
	if at < 0 {
		return n
	}
	subsections, _ := parseNames(m.Customs[at].Bytes)
	for _, sub := range subsections {
		switch sub.id {
		case functionNames:
			n.add(KindFunc, sub.entries)
		case globalNames:
			n.add(KindGlobal, sub.entries)
		}
	}
	return n
}

func (n *Names) add(kind Kind, entries []nameEntry) {
	for _, entry := range entries {
		value := reader{data: entry.value}
		n.byKind[kind][entry.index] = value.name()
	}
}

// nameSubsection holds entries if it is keyed by function or global, and otherwise its raw bytes.
type nameSubsection struct {
	id      byte
	entries []nameEntry
	raw     []byte
}

type nameEntry struct {
	index uint32
	value []byte // still encoded
}

func (s nameSubsection) isByFunction() bool { return functionNames <= s.id && s.id <= labelNames }
func (s nameSubsection) hasEntries() bool   { return s.isByFunction() || s.id == globalNames }

func parseNames(section []byte) (subsections []nameSubsection, ok bool) {
	file := reader{data: section}
	for file.more() {
		sub := nameSubsection{id: file.byte(), raw: file.sized()}
		r := reader{data: sub.raw}
		if sub.hasEntries() {
			r.each(func() { sub.entries = append(sub.entries, r.nameEntry(sub.id)) })
		}
		if file.err != nil || r.err != nil {
			return nil, false
		}
		subsections = append(subsections, sub)
	}
	return subsections, true
}

// nameEntry reads an index, and skips over its value to find where that ends.
func (r *reader) nameEntry(id byte) nameEntry {
	index := r.u32()
	start := r.at
	if id == localNames || id == labelNames {
		r.each(func() {
			r.u32()
			r.sized()
		})
	} else {
		r.sized()
	}
	return nameEntry{index: index, value: r.data[start:r.at]}
}

// editNames rewrites the name section, if there is one. A malformed one is dropped, as engines ignore it.
func (m *Module) editNames(edit func(*nameSubsection)) {
	at := m.customIndex(nameSection)
	if at < 0 {
		return
	}
	subsections, ok := parseNames(m.Customs[at].Bytes)
	if !ok {
		m.Customs = slices.Delete(m.Customs, at, at+1)
		return
	}
	for i := range subsections {
		edit(&subsections[i])
	}
	m.Customs[at].Bytes = encodeNames(subsections)
}

func encodeNames(subsections []nameSubsection) []byte {
	var e encoder
	for _, sub := range subsections {
		// The format wants rising indices, which renumbering may have disturbed.
		slices.SortStableFunc(sub.entries, func(a, b nameEntry) int { return cmp.Compare(a.index, b.index) })
		e.section(sub.id, func() {
			if !sub.hasEntries() {
				e.raw(sub.raw...)
				return
			}
			vector(&e, sub.entries, func(entry nameEntry) {
				e.u32(entry.index)
				e.raw(entry.value...)
			})
		})
	}
	return e.out
}

// RenumberNames moves the names of functions, their locals and their labels to new indices.
func (m *Module) RenumberNames(renumber func(old uint32) (index uint32, kept bool)) {
	m.editNames(func(sub *nameSubsection) {
		if !sub.isByFunction() {
			return
		}
		moved := sub.entries[:0]
		for _, entry := range sub.entries {
			if index, kept := renumber(entry.index); kept {
				moved = append(moved, nameEntry{index: index, value: entry.value})
			}
		}
		sub.entries = moved
	})
}

// ShiftGlobalNames adds one to the index of each named global from a given one on.
func (m *Module) ShiftGlobalNames(first uint32) {
	m.editNames(func(sub *nameSubsection) {
		for i, entry := range sub.entries {
			if sub.id == globalNames && entry.index >= first {
				sub.entries[i].index++
			}
		}
	})
}

// DropLocalNames removes the names of locals and labels, for a module whose code has been rewritten.
func (m *Module) DropLocalNames() {
	m.editNames(func(sub *nameSubsection) {
		if sub.id == localNames || sub.id == labelNames {
			sub.entries = nil
		}
	})
}

// DropTagNames removes the names of tags, for a module that has lost its tags.
func (m *Module) DropTagNames() {
	m.editNames(func(sub *nameSubsection) {
		if sub.id == tagNames {
			sub.raw = AppendU32(nil, 0) // a map with no entries
		}
	})
}

// StartNamingFunctions gives the module a place for the names of functions, if it has none.
func (m *Module) StartNamingFunctions() {
	m.editNames(func(*nameSubsection) {}) // this drops a malformed section
	at := m.customIndex(nameSection)
	if at < 0 {
		// The names come first among the trailers.
		at = slices.IndexFunc(m.Customs, Custom.isTrailer)
		if at < 0 {
			at = len(m.Customs)
		}
		m.Customs = slices.Insert(m.Customs, at, Custom{Name: nameSection, After: sectionData})
	}
	// The subsections must stay in the order of their ids.
	subsections, _ := parseNames(m.Customs[at].Bytes)
	compareID := func(sub nameSubsection, id byte) int { return cmp.Compare(sub.id, id) }
	place, found := slices.BinarySearchFunc(subsections, functionNames, compareID)
	if !found {
		m.Customs[at].Bytes = encodeNames(slices.Insert(subsections, place, nameSubsection{id: functionNames}))
	}
}

// NameLastFunctions names the functions at the end of the index space, if the module names its functions.
func (m *Module) NameLastFunctions(names []string) {
	first := uint32(len(m.Funcs) - len(names))
	m.editNames(func(sub *nameSubsection) {
		if sub.id != functionNames {
			return
		}
		// The input may have had names for these indices, since nothing checks that a named function exists.
		sub.entries = slices.DeleteFunc(sub.entries, func(entry nameEntry) bool { return entry.index >= first })
		for i, name := range names {
			var e encoder
			e.name(name)
			sub.entries = append(sub.entries, nameEntry{index: first + uint32(i), value: e.out})
		}
	})
}
