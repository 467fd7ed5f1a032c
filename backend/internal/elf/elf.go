// Package elf writes static executables and relocatable objects, with 32 or 64 bits.
//
// Each header is built in its 64-bit form, and narrowed as it is written (writer.go).
package elf

import (
	"debug/elf"

	"github.com/futamura/futamura/backend/internal/mach"
)

// Symbol is a function in the text, or one that is undefined.
type Symbol struct {
	Name                  string
	Offset, Size          uint64
	IsGlobal, IsUndefined bool
}

// Call is a use of an undefined symbol, which it names by its position among the symbols.
type Call struct {
	Offset uint64
	Symbol int
}

// File is what to write.
type File struct {
	Target *mach.Target
	// Contents is the text and then, from DataAt on, what an executable may write to. DataAt is a multiple of the page.
	Contents []byte
	DataAt   int
	// Symbols has the local ones first.
	Symbols []Symbol
	Calls   []Call
	Frames  []Frame
	// An object has ZeroBytes that it may write to. The word at ZerosReferredAt gets the distance from itself to them.
	ZeroBytes, ZerosReferredAt uint64
}

const (
	loadAddress = 0x400000
	// textAlignment is also room for the file's header.
	textAlignment = 64
	// These are the indices of an object's first sections. Section 0 is always empty.
	textSection  = 1
	zerosSection = 2
	// An object's symbol table starts with the null symbol, and then has one for each of those sections.
	zerosSymbol, textSymbol, firstFunction = 1, 2, 3
)

// Executable returns a program that starts at an offset in the text.
//
// The headers take the first page, and the unwind tables follow. The whole file up to the symbols is loaded as it is,
// so the distance between any two bytes of the contents is the same in memory.
func (f *File) Executable(entry uint64) []byte {
	page := uint64(f.Target.MaxPageBytes)
	w, frames := f.beginExecutable()
	textAddress := loadAddress + uint64(len(w.out))
	w.addText(f.Contents[:f.DataAt], textAddress)
	// The first segment starts at the start of the file, so it maps the headers along with the text.
	segments := []elf.Prog64{loaded(0, uint64(len(w.out)), elf.PF_R|elf.PF_X, page)}

	if data := f.Contents[f.DataAt:]; len(data) > 0 {
		at := uint64(len(w.out))
		w.addSection(".data", elf.Section64{
			Type:      uint32(elf.SHT_PROGBITS),
			Flags:     uint64(elf.SHF_ALLOC | elf.SHF_WRITE),
			Addr:      loadAddress + at,
			Addralign: page,
		}, data)
		segments = append(segments, loaded(at, uint64(len(data)), elf.PF_R|elf.PF_W, page))
	}
	// Without this segment, Linux may make the stack executable.
	segments = append(segments, elf.Prog64{
		Type:  uint32(elf.PT_GNU_STACK),
		Flags: uint32(elf.PF_R | elf.PF_W),
		Align: 16,
	})
	segments = append(segments, frames)
	w.addSymbols(textAddress, false)
	return w.finish(elf.ET_EXEC, textAddress+entry, segments)
}

// beginExecutable writes all that comes before the text, and also returns the segment of the unwind tables.
func (f *File) beginExecutable() (*writer, elf.Prog64) {
	w := newWriter(f, f.Target.MaxPageBytes)
	frames := w.addLoadedFrames()
	w.pad(f.Target.MaxPageBytes)
	return w, frames
}

// TextAddress returns where an executable's text is loaded. That depends only on the frames.
func (f *File) TextAddress() uint64 {
	w, _ := f.beginExecutable()
	return loadAddress + uint64(len(w.out))
}

// loaded returns the segment that maps a part of the file.
func loaded(offset, bytes uint64, flags elf.ProgFlag, page uint64) elf.Prog64 {
	return elf.Prog64{
		Type:   uint32(elf.PT_LOAD),
		Flags:  uint32(flags),
		Off:    offset,
		Vaddr:  loadAddress + offset,
		Paddr:  loadAddress + offset,
		Filesz: bytes,
		Memsz:  bytes,
		Align:  page,
	}
}

// Object returns a relocatable file. All of the contents are in its text, which needs relocations only for the calls
// out of it and for the distance to its zeros. So it suits a shared library too.
func (f *File) Object() []byte {
	w := newWriter(f, textAlignment)
	w.addText(f.Contents, 0)
	w.addSection(".bss", elf.Section64{
		Type:      uint32(elf.SHT_NOBITS),
		Flags:     uint64(elf.SHF_ALLOC | elf.SHF_WRITE),
		Addralign: 8,
	}, nil)
	w.sections[zerosSection].Size = f.ZeroBytes
	symbolSection := uint32(len(w.sections))
	w.addSymbols(0, true)

	system := &f.Target.System
	relocations := w.appendRelocation(nil, f.ZerosReferredAt, zerosSymbol, system.DistanceRelocation, 0)
	for _, call := range f.Calls {
		// The field to relocate need not be at the start of its instruction.
		at := call.Offset + uint64(system.CallSkip)
		symbol := uint32(firstFunction + call.Symbol)
		relocations = w.appendRelocation(relocations, at, symbol, system.CallRelocation, system.CallAddend)
	}
	w.addRelocations(".rela.text", textSection, symbolSection, relocations)
	w.addRelocatableFrames(symbolSection)

	// This empty section tells the host's linker that the stack need not be executable.
	w.addSection(".note.GNU-stack", elf.Section64{Type: uint32(elf.SHT_PROGBITS), Addralign: 1}, nil)
	return w.finish(elf.ET_REL, 0, nil)
}

func (w *writer) addRelocations(name string, section, symbolSection uint32, relocations []byte) {
	w.addSection(name, elf.Section64{
		Type:      uint32(elf.SHT_RELA),
		Flags:     uint64(elf.SHF_INFO_LINK),
		Link:      symbolSection,
		Info:      section,
		Addralign: 8,
		Entsize:   uint64(w.sizeOf(elf.Rela32{}, elf.Rela64{})),
	}, relocations)
}

func (w *writer) addText(contents []byte, address uint64) {
	w.text = uint16(len(w.sections))
	w.addSection(".text", elf.Section64{
		Type:      uint32(elf.SHT_PROGBITS),
		Flags:     uint64(elf.SHF_ALLOC | elf.SHF_EXECINSTR),
		Addr:      address,
		Addralign: textAlignment,
	}, contents)
}

// addSymbols adds the symbol table, and the table of its names right after it.
func (w *writer) addSymbols(textAddress uint64, isObject bool) {
	table := w.appendSymbol(nil, elf.Sym64{})
	locals := 1
	if isObject {
		for _, section := range []uint16{zerosSection, textSection} {
			table = w.appendSymbol(table, elf.Sym64{Info: elf.ST_INFO(elf.STB_LOCAL, elf.STT_SECTION), Shndx: section})
			locals++
		}
	}
	// A table of names starts with the empty one, at offset 0.
	names := []byte{0}
	for _, s := range w.Symbols {
		symbol := elf.Sym64{Name: uint32(len(names)), Value: textAddress + s.Offset, Size: s.Size, Shndx: w.text}
		switch {
		case s.IsUndefined:
			symbol.Info = elf.ST_INFO(elf.STB_GLOBAL, elf.STT_NOTYPE)
			symbol.Value = 0
			symbol.Shndx = uint16(elf.SHN_UNDEF)
		case s.IsGlobal:
			symbol.Info = elf.ST_INFO(elf.STB_GLOBAL, elf.STT_FUNC)
		default:
			symbol.Info = elf.ST_INFO(elf.STB_LOCAL, elf.STT_FUNC)
			locals++
		}
		table = w.appendSymbol(table, symbol)
		names = appendName(names, s.Name)
	}
	// Link is the section with the names, which comes next. Info is the index of the first symbol that is not local.
	w.addSection(".symtab", elf.Section64{
		Type:      uint32(elf.SHT_SYMTAB),
		Link:      uint32(len(w.sections) + 1),
		Info:      uint32(locals),
		Addralign: 8,
		Entsize:   uint64(w.sizeOf(elf.Sym32{}, elf.Sym64{})),
	}, table)
	w.addSection(".strtab", elf.Section64{Type: uint32(elf.SHT_STRTAB), Addralign: 1}, names)
}
