// Package elf writes static executables and relocatable objects, with 32 or 64 bits.
package elf

import (
	"debug/elf"
	"encoding/binary"
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
)

// Symbol is a function in the text, or one that is undefined.
type Symbol struct {
	Name                  string
	Offset, Size          uint64
	IsGlobal, IsUndefined bool
}

// Call is a use of an undefined symbol, by its position among the symbols.
type Call struct {
	Offset uint64
	Symbol int
}

// File is what to write.
type File struct {
	Target *mach.Target
	// Contents is the text and then, from DataAt on, what an executable may write to. That is a whole number of pages in.
	Contents []byte
	DataAt   int
	// Symbols has the local ones first.
	Symbols []Symbol
	Calls   []Call
	// An object has ZeroBytes that it may write to. The word at ZerosReferredAt gets the distance from itself to them.
	ZeroBytes, ZerosReferredAt uint64
}

const (
	loadAddress   = 0x400000
	textAlignment = 64
	textSection   = 1
	zerosSection  = 2
)

type writer struct {
	*File
	out      []byte
	sections []elf.Section64
	names    []byte
}

func (w *writer) isWide() bool { return w.Target.PointerBytes == 8 }

// bySize picks what suits the width of the file.
func bySize[T any](w *writer, narrow, wide T) T {
	if w.isWide() {
		return wide
	}
	return narrow
}

func (w *writer) record(out []byte, narrow, wide any) []byte {
	out, err := binary.Append(out, binary.LittleEndian, bySize(w, narrow, wide))
	if err != nil {
		panic(err)
	}
	return out
}

func (w *writer) pad(alignment int) {
	w.out = append(w.out, make([]byte, -len(w.out)&(alignment-1))...)
}

func (w *writer) addSection(name string, header elf.Section64, contents []byte) {
	w.pad(max(1, int(header.Addralign)))
	header.Name, header.Off, header.Size = uint32(len(w.names)), uint64(len(w.out)), uint64(len(contents))
	w.sections, w.names, w.out = append(w.sections, header), append(append(w.names, name...), 0), append(w.out, contents...)
}

func newWriter(f *File, headerBytes int) *writer {
	return &writer{File: f, out: make([]byte, headerBytes), sections: []elf.Section64{{}}, names: []byte{0}}
}

func (w *writer) addText(contents []byte, address uint64) {
	w.addSection(".text", elf.Section64{
		Type: uint32(elf.SHT_PROGBITS), Flags: uint64(elf.SHF_ALLOC | elf.SHF_EXECINSTR), Addr: address, Addralign: textAlignment,
	}, contents)
}

// Executable starts at an offset in the text.
func (f *File) Executable(entry uint64) []byte {
	page := uint64(f.Target.MaxPageBytes)
	w, text := newWriter(f, int(page)), loadAddress+page
	w.addText(f.Contents[:f.DataAt], text)
	segments := []elf.Prog64{{Type: uint32(elf.PT_LOAD), Flags: uint32(elf.PF_R | elf.PF_X), Vaddr: loadAddress, Filesz: uint64(len(w.out)), Align: page}}
	if data := f.Contents[f.DataAt:]; len(data) > 0 {
		at := uint64(len(w.out))
		w.addSection(".data", elf.Section64{Type: uint32(elf.SHT_PROGBITS), Flags: uint64(elf.SHF_ALLOC | elf.SHF_WRITE), Addr: loadAddress + at, Addralign: page}, data)
		segments = append(segments, elf.Prog64{Type: uint32(elf.PT_LOAD), Flags: uint32(elf.PF_R | elf.PF_W), Off: at, Vaddr: loadAddress + at, Filesz: uint64(len(data)), Align: page})
	}
	w.addSymbols(text, false)
	return w.finish(elf.ET_EXEC, text+entry, append(segments, elf.Prog64{Type: uint32(elf.PT_GNU_STACK), Flags: uint32(elf.PF_R | elf.PF_W), Align: 16}))
}

// Object has all of the contents in its text, which needs no relocation but for calls out of it, and the distance to its zeros.
func (f *File) Object() []byte {
	w, system := newWriter(f, textAlignment), f.Target.System
	w.addText(f.Contents, 0)
	w.addSection(".bss", elf.Section64{Type: uint32(elf.SHT_NOBITS), Flags: uint64(elf.SHF_ALLOC | elf.SHF_WRITE), Addralign: 8}, nil)
	w.sections[zerosSection].Size = f.ZeroBytes
	symbols := uint32(len(w.sections))
	w.addSymbols(0, true)
	var relocations []byte
	relocate := func(at uint64, symbol, kind uint32, addend int64) {
		relocations = w.record(relocations,
			elf.Rela32{Off: uint32(at), Info: elf.R_INFO32(symbol, kind), Addend: int32(addend)}, elf.Rela64{Off: at, Info: elf.R_INFO(symbol, kind), Addend: addend})
	}
	const zerosSymbol = 1
	relocate(f.ZerosReferredAt, zerosSymbol, system.DistanceRelocation, 0)
	for _, call := range f.Calls {
		relocate(call.Offset+uint64(system.CallSkip), uint32(zerosSymbol+1+call.Symbol), system.CallRelocation, system.CallAddend)
	}
	w.addSection(".rela.text", elf.Section64{
		Type: uint32(elf.SHT_RELA), Flags: uint64(elf.SHF_INFO_LINK), Link: symbols, Info: textSection, Addralign: 8, Entsize: bySize[uint64](w, 12, 24),
	}, relocations)
	w.addSection(".note.GNU-stack", elf.Section64{Type: uint32(elf.SHT_PROGBITS), Addralign: 1}, nil)
	return w.finish(elf.ET_REL, 0, nil)
}

func (w *writer) addSymbols(text uint64, hasZeros bool) {
	table, names, unnamed := w.record(nil, elf.Sym32{}, elf.Sym64{}), []byte{0}, 1
	if info := elf.ST_INFO(elf.STB_LOCAL, elf.STT_SECTION); hasZeros {
		table, unnamed = w.record(table, elf.Sym32{Info: info, Shndx: zerosSection}, elf.Sym64{Info: info, Shndx: zerosSection}), 2
	}
	for _, s := range w.Symbols {
		name, value, info, section := uint32(len(names)), text+s.Offset, elf.ST_INFO(elf.STB_LOCAL, elf.STT_FUNC), uint16(textSection)
		if s.IsUndefined {
			value, info, section = 0, elf.ST_INFO(elf.STB_GLOBAL, elf.STT_NOTYPE), uint16(elf.SHN_UNDEF)
		} else if s.IsGlobal {
			info = elf.ST_INFO(elf.STB_GLOBAL, elf.STT_FUNC)
		}
		table = w.record(table, elf.Sym32{Name: name, Value: uint32(value), Size: uint32(s.Size), Info: info, Shndx: section},
			elf.Sym64{Name: name, Value: value, Size: s.Size, Info: info, Shndx: section})
		names = append(append(names, s.Name...), 0)
	}
	locals := slices.IndexFunc(append(slices.Clip(w.Symbols), Symbol{IsGlobal: true}), func(s Symbol) bool { return s.IsGlobal })
	w.addSection(".symtab", elf.Section64{
		Type: uint32(elf.SHT_SYMTAB), Link: uint32(len(w.sections) + 1), Info: uint32(unnamed + locals), Addralign: 8, Entsize: bySize[uint64](w, elf.Sym32Size, elf.Sym64Size),
	}, table)
	w.addSection(".strtab", elf.Section64{Type: uint32(elf.SHT_STRTAB), Addralign: 1}, names)
}

func (w *writer) finish(kind elf.Type, entry uint64, segments []elf.Prog64) []byte {
	const own = ".shstrtab"
	w.addSection(own, elf.Section64{Type: uint32(elf.SHT_STRTAB), Addralign: 1}, append(slices.Clone(w.names), own+"\x00"...))
	w.pad(8)
	h := elf.Header64{
		Type: uint16(kind), Machine: uint16(w.Target.Machine), Version: uint32(elf.EV_CURRENT), Entry: entry, Shoff: uint64(len(w.out)), Flags: w.Target.Flags,
		Ehsize: bySize[uint16](w, 52, 64), Shentsize: bySize[uint16](w, 40, 64), Shnum: uint16(len(w.sections)), Shstrndx: uint16(len(w.sections) - 1),
	}
	if len(segments) > 0 {
		h.Phoff, h.Phentsize, h.Phnum = uint64(h.Ehsize), bySize[uint16](w, 32, 56), uint16(len(segments))
	}
	copy(h.Ident[:], append([]byte(elf.ELFMAG), byte(bySize(w, elf.ELFCLASS32, elf.ELFCLASS64)), byte(elf.ELFDATA2LSB), byte(elf.EV_CURRENT)))
	for _, s := range w.sections {
		w.out = w.record(w.out, elf.Section32{
			Name: s.Name, Type: s.Type, Flags: uint32(s.Flags), Addr: uint32(s.Addr), Off: uint32(s.Off), Size: uint32(s.Size),
			Link: s.Link, Info: s.Info, Addralign: uint32(s.Addralign), Entsize: uint32(s.Entsize),
		}, s)
	}
	head := w.record(nil, elf.Header32{
		Ident: h.Ident, Type: h.Type, Machine: h.Machine, Version: h.Version, Entry: uint32(h.Entry), Phoff: uint32(h.Phoff), Shoff: uint32(h.Shoff), Flags: h.Flags,
		Ehsize: h.Ehsize, Phentsize: h.Phentsize, Phnum: h.Phnum, Shentsize: h.Shentsize, Shnum: h.Shnum, Shstrndx: h.Shstrndx,
	}, h)
	for _, s := range segments {
		s.Paddr, s.Memsz = s.Vaddr, s.Filesz
		head = w.record(head, elf.Prog32{
			Type: s.Type, Off: uint32(s.Off), Vaddr: uint32(s.Vaddr), Paddr: uint32(s.Paddr), Filesz: uint32(s.Filesz), Memsz: uint32(s.Memsz), Flags: s.Flags, Align: uint32(s.Align),
		}, s)
	}
	copy(w.out, head)
	return w.out
}
