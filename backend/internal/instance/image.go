package instance

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// Extent is a run of pages of a memory, or of the state below memory 0.
type Extent struct {
	Memory uint32
	Offset int64
	Bytes  []byte
}

// maxGapBytes is how many zeros are stored rather than starting another extent, which costs a system call.
// The number is a judgement.
const maxGapBytes = 64 << 10

type pageKey struct {
	memory uint32
	offset int64
}

// image is the initial state and memories. It holds only the pages that have been written.
type image struct {
	*Layout
	m         *wasm.Module
	pageBytes int64
	pages     map[pageKey][]byte
	offsetOf  func(function uint32) uint32
}

// Referenced lists the functions that the initial state refers to.
func Referenced(m *wasm.Module) (functions []uint32) {
	for _, segment := range m.Elems {
		for n := range segment.Len() {
			if function, ok := m.ElemFunction(segment, n); ok && segment.Mode != wasm.Declarative {
				functions = append(functions, function)
			}
		}
	}
	for _, global := range m.Globals {
		if function, ok := global.Init.Function(); ok {
			functions = append(functions, function)
		}
	}
	return functions
}

// Image does what instantiating the module would, but for running its start function. It returns all of the state and
// the memories that is not zero, in order. offsetOf gives a function's place in the text.
func (l *Layout) Image(m *wasm.Module, pageBytes int, offsetOf func(function uint32) uint32) ([]Extent, error) {
	img := image{Layout: l, m: m, pageBytes: int64(pageBytes), pages: map[pageKey][]byte{}, offsetOf: offsetOf}
	for i, global := range m.Globals {
		// A global that code has as a literal takes no bytes, so nothing is written for it.
		img.write(0, l.Globals[i], img.evaluate(global.Init)[:globalBytes(global)])
	}
	for i, table := range m.Tables {
		img.writeWord(l.Tables[i].Length, uint64(table.Limits.Min))
	}
	if err := img.writeElems(); err != nil {
		return nil, err
	}
	if err := img.writeData(); err != nil {
		return nil, err
	}
	return img.extents(), nil
}

func (img image) write(memory uint32, offset int64, bytes []byte) {
	// The bytes may span several pages. The mask rounds down, even for the state's negative offsets.
	for len(bytes) > 0 {
		key := pageKey{memory: memory, offset: offset &^ (img.pageBytes - 1)}
		if img.pages[key] == nil {
			img.pages[key] = make([]byte, img.pageBytes)
		}
		copied := copy(img.pages[key][offset-key.offset:], bytes)
		offset += int64(copied)
		bytes = bytes[copied:]
	}
}

func (img image) writeWord(offset int64, word uint64) {
	img.write(0, offset, binary.LittleEndian.AppendUint64(nil, word))
}

func (img image) reference(function uint32) uint64 {
	// The offset in the text goes in the high half, and the type's number in the low one.
	return uint64(img.offsetOf(function))<<32 | uint64(img.TypeNumbers[img.m.Funcs[function].Type])
}

// evaluate returns 16 bytes. No global is imported, so an expression that has been flattened reads none.
func (img image) evaluate(expr wasm.ConstExpr) []byte {
	expr = img.m.Flatten(expr)
	var in wasm.Instr
	reader := wasm.NewCodeReader(expr)
	bits, _ := img.m.EvalConst(expr)
	reader.Next(&in)
	if in.Op == wasm.RefFunc {
		bits = img.reference(uint32(in.Imm))
	}
	// A vector's bytes are in the instruction already. Any other value goes in the first eight.
	if in.Op != wasm.V128Const {
		binary.LittleEndian.PutUint64(in.Wide[:], bits)
	}
	return in.Wide[:]
}

func misplaced(kind string, segment int) error {
	return fmt.Errorf("%s segment %d is out of bounds, so the module would trap as it starts; "+
		"make what it fills larger", kind, segment)
}

func (img image) writeElems() error {
	for i, segment := range img.m.Elems {
		// A passive segment goes into its own room, and an active one into its table.
		var to int64
		switch segment.Mode {
		case wasm.Declarative:
			continue
		case wasm.Passive:
			img.writeWord(img.Elems[i].Length, uint64(segment.Len()))
			to = img.Elems[i].Elements
		case wasm.Active:
			start, _ := img.m.EvalConst(segment.Offset)
			if start+uint64(segment.Len()) > uint64(img.m.Tables[segment.Table].Limits.Min) {
				return misplaced("element", i)
			}
			to = img.Tables[segment.Table].Elements + int64(start)*ReferenceBytes
		}
		for n := range segment.Len() {
			var reference uint64
			if function, ok := img.m.ElemFunction(segment, n); ok {
				reference = img.reference(function)
			}
			img.writeWord(to+int64(n)*ReferenceBytes, reference)
		}
	}
	return nil
}

func (img image) writeData() error {
	for i, segment := range img.m.Data {
		if segment.Mode == wasm.Passive {
			img.writeWord(img.Data[i].Length, uint64(len(segment.Bytes)))
			img.write(0, img.Data[i].Elements, segment.Bytes)
			continue
		}
		start, _ := img.m.EvalConst(segment.Offset)
		if start+uint64(len(segment.Bytes)) > img.Memories[segment.Memory].Size {
			return misplaced("data", i)
		}
		img.write(segment.Memory, int64(start), segment.Bytes)
	}
	return nil
}

func (e *Extent) end() int64 { return e.Offset + int64(len(e.Bytes)) }

// extents joins the pages that are not all zeros into runs.
func (img image) extents() []Extent {
	keys := slices.SortedFunc(maps.Keys(img.pages), func(a, b pageKey) int {
		return cmp.Or(cmp.Compare(a.memory, b.memory), cmp.Compare(a.offset, b.offset))
	})
	var all []Extent
	var last *Extent
	for _, key := range keys {
		page := img.pages[key]
		if !slices.ContainsFunc(page, func(b byte) bool { return b != 0 }) {
			continue
		}
		isNear := last != nil && last.Memory == key.memory && key.offset-last.end() <= maxGapBytes
		if !isNear {
			all = append(all, Extent{Memory: key.memory, Offset: key.offset})
			last = &all[len(all)-1]
		}
		// Any gap since the previous page is filled with zeros.
		last.Bytes = append(last.Bytes, make([]byte, key.offset-last.end())...)
		last.Bytes = append(last.Bytes, page...)
	}
	return all
}
