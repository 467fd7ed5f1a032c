package inspect

import (
	"cmp"
	"debug/dwarf"
	"slices"
	"sync"

	"github.com/futamura/futamura/internal/wasm"
)

// lineTable maps instructions to source lines. In WebAssembly, DWARF's addresses count from the
// start of the code section's contents. Debug information that cannot be read is ignored.
type lineTable struct {
	module *wasm.Module
	spans  func() []lineSpan // by address, and read only if needed
}

type lineSpan struct {
	start, end uint64
	file       string
	line       int
}

func newLineTable(m *wasm.Module) *lineTable {
	return &lineTable{m, sync.OnceValue(func() []lineSpan { return readSpans(m) })}
}

func (t *lineTable) find(function, offset uint32) (file string, line int) {
	spans, address := t.spans(), uint64(t.module.Funcs[function].Offset+offset-t.module.CodeOffset)
	after, _ := slices.BinarySearchFunc(spans, address+1, func(s lineSpan, address uint64) int { return cmp.Compare(s.start, address) })
	// Code that the compiler made up has line 0. The line before it in the function is the best guess.
	for i := after - 1; i >= 0 && spans[after-1].end > address && spans[i].end > address-uint64(offset); i-- {
		if spans[i].line != 0 {
			return spans[i].file, spans[i].line
		}
	}
	return "", 0
}

func readSpans(m *wasm.Module) (spans []lineSpan) {
	defer func() {
		if recover() != nil { // debug/dwarf is not hardened against bad input
			spans = nil
		}
	}()
	sections := map[string][]byte{}
	for _, custom := range m.Customs {
		sections[custom.Name] = custom.Bytes
	}
	data, err := dwarf.New(sections[".debug_abbrev"], nil, nil, sections[".debug_info"], sections[".debug_line"], nil,
		sections[".debug_ranges"], sections[".debug_str"])
	if err != nil {
		return nil
	}
	for name, contents := range sections {
		_ = data.AddSection(name, contents) // the sections that DWARF 5 added
	}
	for units := data.Reader(); ; units.SkipChildren() {
		unit, err := units.Next()
		if unit == nil || err != nil {
			break
		}
		if lines, _ := data.LineReader(unit); lines != nil {
			spans = appendSpans(spans, lines)
		}
	}
	slices.SortFunc(spans, func(a, b lineSpan) int { return cmp.Compare(a.start, b.start) })
	return spans
}

func appendSpans(spans []lineSpan, lines *dwarf.LineReader) []lineSpan {
	previous, discarded := dwarf.LineEntry{EndSequence: true}, false
	for entry := previous; lines.Next(&entry) == nil; previous = entry {
		if previous.EndSequence {
			// Linkers move the lines of code that they discard to one end of the address space.
			discarded = entry.Address == 0 || entry.Address >= 1<<32-2
		} else if !discarded && previous.File != nil && previous.Address < entry.Address {
			spans = append(spans, lineSpan{previous.Address, entry.Address, previous.File.Name, previous.Line})
		}
	}
	return spans
}
