package snapshot

import (
	"encoding/binary"
	"slices"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

const (
	nameSection        = "name"
	functionNamesID    = 1
	dataSegmentNamesID = 9
	dataSectionID      = 11
)

// cutSized splits off a length-prefixed string of bytes.
func cutSized(in []byte) (contents, rest []byte, ok bool) {
	size, width := binary.Uvarint(in)
	if width <= 0 || size > uint64(len(in)-width) {
		return nil, nil, false
	}
	return in[width:][:size], in[width:][size:], true
}

func appendSized(out, contents []byte) []byte {
	return append(wasm.AppendU32(out, uint32(len(contents))), contents...)
}

// nameMap builds a subsection of the name section. Indices must be added in order.
type nameMap struct {
	count   uint32
	entries []byte
}

func (n *nameMap) add(index uint32, name string) {
	n.count++
	n.entries = appendSized(wasm.AppendU32(n.entries, index), []byte(name))
}

func (n *nameMap) appendTo(out []byte, id byte) []byte {
	if n.count == 0 {
		return out
	}
	return appendSized(append(out, id), append(wasm.AppendU32(nil, n.count), n.entries...))
}

// backtraceNames makes a name section for a copy of m whose function n is m's originals[n].
// Every function is named, so that a backtrace speaks of the user's module and not of the copy.
func backtraceNames(m *wasm.Module, originals []uint32) []wasm.Custom {
	names := m.Names()
	var functions nameMap
	for index, original := range originals {
		functions.add(uint32(index), engine.FunctionName(names, original))
	}
	return []wasm.Custom{{Name: nameSection, Bytes: functions.appendTo(nil, functionNamesID), After: dataSectionID}}
}

// forgetActiveSegmentNames removes names that would label other data, or none, after a rewrite.
func forgetActiveSegmentNames(m *wasm.Module) {
	m.Customs = slices.Clone(m.Customs)
	for n, custom := range m.Customs {
		if custom.Name == nameSection {
			m.Customs[n].Bytes = withPassiveNamesOnly(custom.Bytes, m.Data)
		}
	}
}

// withPassiveNamesOnly leaves a malformed section as it is: that does not make a module invalid.
func withPassiveNamesOnly(section []byte, data []wasm.Data) []byte {
	for rest := section; len(rest) > 0; {
		contents, after, ok := cutSized(rest[1:])
		if !ok {
			break
		}
		if rest[0] == dataSegmentNamesID {
			before := slices.Clone(section[:len(section)-len(rest)])
			return append(passiveNames(contents, data).appendTo(before, dataSegmentNamesID), after...)
		}
		rest = after
	}
	return section
}

func passiveNames(contents []byte, data []wasm.Data) *nameMap {
	var kept nameMap
	_, width := binary.Uvarint(contents)
	for rest := contents[max(width, 0):]; len(rest) > 0; {
		index, width := binary.Uvarint(rest)
		name, after, ok := cutSized(rest[max(width, 0):])
		if width <= 0 || !ok {
			break
		}
		if index < uint64(len(data)) && data[index].Mode == wasm.Passive {
			kept.add(uint32(index), string(name))
		}
		rest = after
	}
	return &kept
}
