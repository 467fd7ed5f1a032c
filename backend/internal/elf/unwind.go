package elf

// The unwind tables, in the form that the Linux Standard Base gives them ("Exception Frames"):
//
//	.eh_frame      two common information entries (CIE), and then a frame description entry (FDE) for each function
//	.eh_frame_hdr  in an executable, the FDEs sorted by address for a binary search; for an object the linker makes it
//
// Every address is a distance in 32 bits, so the tables are right wherever the file is loaded.

import (
	"cmp"
	"debug/elf"
	"encoding/binary"
	"slices"

	"github.com/futamura/futamura/backend/internal/emit"
)

// Frame describes a run of the text to an unwinder.
type Frame struct {
	Offset, Size uint64
	emit.Unwinding
}

// The encodings of pointers: a size, plus what the pointer is relative to.
const (
	unsigned32 = 0x03
	signed32   = 0x0b
	fromItself = 0x10
	fromHeader = 0x30
)

const (
	// startField is where in an FDE the address of its code is: after its length, and the distance to its CIE.
	startField = 8
	// The header has four bytes, the address of .eh_frame and a count. Then each FDE has two words.
	headerBytes, searchEntryBytes = 12, 8
	entryAlignment                = 8
)

// frameTable is the contents of .eh_frame, with the address of each FDE's code left zero.
type frameTable struct {
	contents []byte
	// entries has the offset of each frame's FDE.
	entries []int
}

func (f *File) frameTable() frameTable {
	var t frameTable
	ordinary := t.add(f.commonEntry("zR"))
	// A debugger takes a stack for corrupt if a caller's frame is below its callee's, unless a signal came between the
	// two. So a function that changes stacks is described as a signal's frame, which is what the S means.
	changing := t.add(f.commonEntry("zRS"))
	for _, frame := range f.Frames {
		common := ordinary
		if frame.ChangesStack {
			common = changing
		}
		// The distance back to the CIE counts from its own field, which follows the length.
		body := appendWords(nil, len(t.contents)+4-common, 0, int(frame.Size))
		const noAugmentationData = 0
		body = append(body, noAugmentationData)
		t.entries = append(t.entries, t.add(append(body, frame.Instructions...)))
	}
	return t
}

// commonEntry returns a CIE without its length.
func (f *File) commonEntry(augmentation string) []byte {
	const identifier, version, codeAlignment, augmentationBytes = 0, 1, 1, 1
	body := append(appendWords(nil, identifier), version)
	body = appendName(body, augmentation)
	// The data alignment is in signed LEB128, which for so small a number is its low seven bits.
	body = append(body, codeAlignment, emit.SavedOffsetUnit&0x7f, byte(f.Target.ReturnColumn))
	body = append(body, augmentationBytes, fromItself|signed32)
	return append(body, emit.EntryUnwinding(f.Target)...)
}

// add appends a CIE or an FDE, and returns its offset. Zeros pad it, since they are instructions that do nothing.
func (t *frameTable) add(body []byte) int {
	at := len(t.contents)
	padding := -(4 + len(body)) & (entryAlignment - 1)
	t.contents = appendWords(t.contents, len(body)+padding)
	t.contents = append(t.contents, body...)
	t.contents = append(t.contents, make([]byte, padding)...)
	return at
}

func appendWords(out []byte, words ...int) []byte {
	for _, word := range words {
		out = binary.LittleEndian.AppendUint32(out, uint32(word))
	}
	return out
}

func unwindSection(address uint64, alignment uint64) elf.Section64 {
	return elf.Section64{
		Type:      uint32(elf.SHT_PROGBITS),
		Flags:     uint64(elf.SHF_ALLOC),
		Addr:      address,
		Addralign: alignment,
	}
}

// addLoadedFrames adds both sections to an executable, and returns the segment through which an unwinder finds them.
// The text must come next, on a page of its own. After it, gigabytes of data could put the tables out of reach.
func (w *writer) addLoadedFrames() elf.Prog64 {
	t := w.frameTable()
	// An entry of no length ends the section.
	t.contents = appendWords(t.contents, 0)
	headerAt := len(w.out)
	tableAt := roundUp(headerAt+headerBytes+searchEntryBytes*len(w.Frames), entryAlignment)
	textAt := roundUp(tableAt+len(t.contents), w.Target.MaxPageBytes)

	var search [][2]int
	for i, frame := range w.Frames {
		code := textAt + int(frame.Offset)
		field := t.entries[i] + startField
		binary.LittleEndian.PutUint32(t.contents[field:], uint32(code-(tableAt+field)))
		search = append(search, [2]int{code - headerAt, tableAt + t.entries[i] - headerAt})
	}
	slices.SortFunc(search, func(a, b [2]int) int { return cmp.Compare(a[0], b[0]) })

	// After the version come the encodings of the table's address, of the count, and of the words to search.
	header := []byte{1, fromItself | signed32, unsigned32, fromHeader | signed32}
	header = appendWords(header, tableAt-(headerAt+len(header)), len(search))
	for _, entry := range search {
		header = appendWords(header, entry[:]...)
	}
	w.addSection(".eh_frame_hdr", unwindSection(loadAddress+uint64(headerAt), 4), header)
	w.addSection(".eh_frame", unwindSection(loadAddress+uint64(tableAt), entryAlignment), t.contents)

	segment := loaded(uint64(headerAt), uint64(len(header)), elf.PF_R, 4)
	segment.Type = uint32(elf.PT_GNU_EH_FRAME)
	return segment
}

// addRelocatableFrames adds .eh_frame to an object, and has the host's linker fill in the addresses.
func (w *writer) addRelocatableFrames(symbolSection uint32) {
	t := w.frameTable()
	var relocations []byte
	for i, frame := range w.Frames {
		field := uint64(t.entries[i] + startField)
		kind := w.Target.DistanceRelocation
		relocations = w.appendRelocation(relocations, field, textSymbol, kind, int64(frame.Offset))
	}
	section := uint32(len(w.sections))
	w.addSection(".eh_frame", unwindSection(0, entryAlignment), t.contents)
	w.addRelocations(".rela.eh_frame", section, symbolSection, relocations)
}

func roundUp(bytes, alignment int) int { return (bytes + alignment - 1) &^ (alignment - 1) }
