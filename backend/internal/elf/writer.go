package elf

import (
	"debug/elf"
	"encoding/binary"
	"slices"
)

// writer adds sections to a file one after another. It leaves room for the headers, and fills them in last.
type writer struct {
	*File
	out      []byte
	sections []elf.Section64
	// text is the index of that section.
	text uint16
	// names is the table of the sections' names.
	names []byte
}

func newWriter(f *File, headerBytes int) *writer {
	return &writer{File: f, out: make([]byte, headerBytes), sections: []elf.Section64{{}}, names: []byte{0}}
}

func (w *writer) isWide() bool { return w.Target.PointerBytes == 8 }

// choose picks the form of a record that suits the file.
func (w *writer) choose(narrow, wide any) any {
	if w.isWide() {
		return wide
	}
	return narrow
}

func (w *writer) sizeOf(narrow, wide any) uint16 { return uint16(binary.Size(w.choose(narrow, wide))) }

func (w *writer) appendRecord(out []byte, narrow, wide any) []byte {
	out, err := binary.Append(out, binary.LittleEndian, w.choose(narrow, wide))
	if err != nil {
		panic(err) // Each of ELF's records has a fixed size, so this cannot happen.
	}
	return out
}

func appendName(table []byte, name string) []byte { return append(append(table, name...), 0) }

func (w *writer) pad(alignment int) {
	// The alignment is a power of two, so this is the distance up to its next multiple.
	w.out = append(w.out, make([]byte, -len(w.out)&(alignment-1))...)
}

// addSection completes a section's header with its name, its place and its size.
func (w *writer) addSection(name string, header elf.Section64, contents []byte) {
	w.pad(int(header.Addralign))
	header.Name = uint32(len(w.names))
	header.Off = uint64(len(w.out))
	header.Size = uint64(len(contents))
	w.sections = append(w.sections, header)
	w.names = appendName(w.names, name)
	w.out = append(w.out, contents...)
}

// finish adds the names and the headers of the sections, and writes the other headers at the start.
func (w *writer) finish(kind elf.Type, entry uint64, segments []elf.Prog64) []byte {
	// The table of names must hold its own.
	const own = ".shstrtab"
	w.addSection(own, elf.Section64{Type: uint32(elf.SHT_STRTAB), Addralign: 1}, appendName(slices.Clone(w.names), own))
	w.pad(8)

	header := elf.Header64{
		Type:      uint16(kind),
		Machine:   uint16(w.Target.Machine),
		Version:   uint32(elf.EV_CURRENT),
		Entry:     entry,
		Shoff:     uint64(len(w.out)),
		Flags:     w.Target.Flags,
		Ehsize:    w.sizeOf(elf.Header32{}, elf.Header64{}),
		Shentsize: w.sizeOf(elf.Section32{}, elf.Section64{}),
		Shnum:     uint16(len(w.sections)),
		Shstrndx:  uint16(len(w.sections) - 1),
	}
	if len(segments) > 0 {
		header.Phoff = uint64(header.Ehsize)
		header.Phentsize = w.sizeOf(elf.Prog32{}, elf.Prog64{})
		header.Phnum = uint16(len(segments))
	}
	copy(header.Ident[:], elf.ELFMAG)
	header.Ident[elf.EI_CLASS] = byte(elf.ELFCLASS32)
	if w.isWide() {
		header.Ident[elf.EI_CLASS] = byte(elf.ELFCLASS64)
	}
	header.Ident[elf.EI_DATA] = byte(elf.ELFDATA2LSB)
	header.Ident[elf.EI_VERSION] = byte(elf.EV_CURRENT)

	for _, section := range w.sections {
		w.out = w.appendSection(w.out, section)
	}
	// The segments' headers follow the file's, in the room that newWriter left.
	start := w.appendHeader(nil, header)
	for _, segment := range segments {
		start = w.appendSegment(start, segment)
	}
	copy(w.out, start)
	return w.out
}

func (w *writer) appendHeader(out []byte, h elf.Header64) []byte {
	narrow := elf.Header32{
		Ident: h.Ident, Type: h.Type, Machine: h.Machine, Version: h.Version, Flags: h.Flags,
		Entry: uint32(h.Entry), Ehsize: h.Ehsize,
		Phoff: uint32(h.Phoff), Phentsize: h.Phentsize, Phnum: h.Phnum,
		Shoff: uint32(h.Shoff), Shentsize: h.Shentsize, Shnum: h.Shnum, Shstrndx: h.Shstrndx,
	}
	return w.appendRecord(out, narrow, h)
}

func (w *writer) appendSegment(out []byte, s elf.Prog64) []byte {
	narrow := elf.Prog32{
		Type: s.Type, Flags: s.Flags, Align: uint32(s.Align),
		Off: uint32(s.Off), Filesz: uint32(s.Filesz),
		Vaddr: uint32(s.Vaddr), Paddr: uint32(s.Paddr), Memsz: uint32(s.Memsz),
	}
	return w.appendRecord(out, narrow, s)
}

func (w *writer) appendSection(out []byte, s elf.Section64) []byte {
	narrow := elf.Section32{
		Name: s.Name, Type: s.Type, Flags: uint32(s.Flags), Link: s.Link, Info: s.Info,
		Addr: uint32(s.Addr), Addralign: uint32(s.Addralign),
		Off: uint32(s.Off), Size: uint32(s.Size), Entsize: uint32(s.Entsize),
	}
	return w.appendRecord(out, narrow, s)
}

func (w *writer) appendSymbol(out []byte, s elf.Sym64) []byte {
	narrow := elf.Sym32{Name: s.Name, Value: uint32(s.Value), Size: uint32(s.Size), Info: s.Info, Shndx: s.Shndx}
	return w.appendRecord(out, narrow, s)
}

func (w *writer) appendRelocation(out []byte, at uint64, symbol, kind uint32, addend int64) []byte {
	narrow := elf.Rela32{Off: uint32(at), Info: elf.R_INFO32(symbol, kind), Addend: int32(addend)}
	wide := elf.Rela64{Off: at, Info: elf.R_INFO(symbol, kind), Addend: addend}
	return w.appendRecord(out, narrow, wide)
}
