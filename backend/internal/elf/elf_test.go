package elf

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/internal/mach"
)

const page = 4096

// sample has a page of text with two functions, and some data.
func sample(pointerBytes int) *File {
	system := mach.System{
		Machine: elf.EM_RISCV, MaxPageBytes: page,
		DistanceRelocation: 57, CallRelocation: 19, CallSkip: 1, CallAddend: -4,
		DWARFNumber: func(r mach.Reg) uint64 { return uint64(r) },
	}
	return &File{
		Target:   &mach.Target{PointerBytes: pointerBytes, System: system},
		Contents: append(bytes.Repeat([]byte("t"), page), "data"...),
		DataAt:   page,
		Symbols:  []Symbol{{Name: "local", Offset: 32, Size: 8}, {Name: "global", Offset: 64, Size: 4, IsGlobal: true}},
	}
}

func parse(t *testing.T, written []byte) (*elf.File, []elf.Symbol) {
	file, err := elf.NewFile(bytes.NewReader(written))
	require.NoError(t, err)
	symbols, err := file.Symbols()
	require.NoError(t, err)
	return file, symbols
}

func TestExecutableKeepsDistancesAndSeparatesRights(t *testing.T) {
	for pointerBytes, class := range map[int]elf.Class{4: elf.ELFCLASS32, 8: elf.ELFCLASS64} {
		file, symbols := parse(t, sample(pointerBytes).Executable(64))
		assert.Equal(t, class, file.Class)
		assert.Equal(t, symbols[1].Value, file.Entry)
		require.Len(t, file.Progs, 4)
		assert.Equal(t, elf.PF_R|elf.PF_X, file.Progs[0].Flags)
		assert.Equal(t, elf.PF_R|elf.PF_W, file.Progs[1].Flags)
		assert.Equal(t, elf.PT_GNU_STACK, file.Progs[2].Type)
		assert.Equal(t, file.Entry-64+page, file.Progs[1].Vaddr)
		data, err := io.ReadAll(file.Progs[1].Open())
		require.NoError(t, err)
		assert.Equal(t, "data", string(data))
	}
}

func TestObjectRelocatesItsCallsAndItsZeros(t *testing.T) {
	for pointerBytes, want := range map[int]any{
		4: []elf.Rela32{{Off: 12, Info: elf.R_INFO32(1, 57)}, {Off: 41, Info: elf.R_INFO32(5, 19), Addend: -4}},
		8: []elf.Rela64{{Off: 12, Info: elf.R_INFO(1, 57)}, {Off: 41, Info: elf.R_INFO(5, 19), Addend: -4}},
	} {
		f := sample(pointerBytes)
		f.Symbols = append(f.Symbols, Symbol{Name: "import", IsGlobal: true, IsUndefined: true})
		f.Calls = []Call{{Offset: 40, Symbol: 2}}
		f.ZeroBytes = 24
		f.ZerosReferredAt = 12
		file, symbols := parse(t, f.Object())

		// The reader leaves out symbol 0.
		assert.Equal(t, ".bss", file.Sections[symbols[0].Section].Name)
		assert.Equal(t, "import", symbols[4].Name)
		assert.Equal(t, elf.SHN_UNDEF, symbols[4].Section)
		assert.EqualValues(t, 4, file.Section(".symtab").Info, "the index of the first global symbol")
		assert.EqualValues(t, 24, file.Section(".bss").Size)
		relocations, err := file.Section(".rela.text").Data()
		require.NoError(t, err)
		encoded, err := binary.Append(nil, binary.LittleEndian, want)
		require.NoError(t, err)
		assert.Equal(t, encoded, relocations)
	}
}
