package guestcode

// Counts live in pages that are added to the guest's memory, and that it is not to know of.

import (
	"errors"

	"github.com/futamura/futamura/internal/wasm"
)

// ErrImportedMemory says that a module has no memory of its own to add them to. The flag is the linker's.
var ErrImportedMemory = errors.New("the counters go in memory 0, which the module must define itself; " +
	"link it without --import-memory")

// RedirectMemory replaces each memory.size and memory.grow of memory 0 by a call, in the module's first functions.
func RedirectMemory(m *wasm.Module, functions int, size, grow uint32) {
	redirect := func(in *wasm.Instr) {
		switch {
		case in.Op == wasm.MemorySize && in.Imm == 0:
			in.Op = wasm.Call
			in.Imm = uint64(size)
		case in.Op == wasm.MemoryGrow && in.Imm == 0:
			in.Op = wasm.Call
			in.Imm = uint64(grow)
		}
	}
	RewriteBodies(m, functions, redirect)
}

// RewriteBodies has edit see each instruction of the module's first functions.
func RewriteBodies(m *wasm.Module, functions int, edit func(*wasm.Instr)) {
	for i, function := range m.Funcs[:functions] {
		if !function.Imported {
			m.Funcs[i].Body = wasm.Rewrite(function.Body, edit)
		}
	}
}

// RaiseMaximum lets the guest grow its memory as far as it could before some pages were added.
func RaiseMaximum(limits *wasm.Limits, pages uint32) {
	if limits.HasMax {
		// The last page stays out, as the code may rely on headroom.
		limits.Max = max(limits.Max, min(limits.Max+pages, wasm.MaxPages-1))
	}
}
