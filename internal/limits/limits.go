// Package limits holds the default bounds on a run. Each is well above what real engines need.
package limits

import (
	"cmp"
	"time"

	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/wasm"
)

// The defaults.
const (
	ModuleBytes = 1 << 30
	MemoryBytes = 4 << 30
	InitTime    = 10 * time.Minute
	TrainTime   = 10 * time.Minute
	Requests    = 500_000
	// A request may have BaseContexts, and ContextsPerByte more for each byte of its bytecode.
	BaseContexts    = 1 << 16
	ContextsPerByte = 8
	// The same holds for blocks, up to Blocks.
	BaseBlocks    = 1 << 18
	BlocksPerByte = 256
	Blocks        = 4 << 20
	SplitWidth    = wasm.MaxBrTable
	// FunctionBlocks is about two seconds' work for Wasmtime 49, where four times as many take it 44.
	FunctionBlocks = 1 << 15
)

// CheckModule refuses a module that is too large. A limit of zero is the default.
func CheckModule(size, limit int64) error {
	limit = cmp.Or(limit, ModuleBytes)
	if size > limit {
		return option.Exceeded(option.ModuleBytes, "the module is larger than the limit of %d bytes", limit)
	}
	return nil
}

// CheckMemory refuses memories that are too large together. A limit of zero is the default.
func CheckMemory(size, limit int64) error {
	limit = cmp.Or(limit, MemoryBytes)
	if size > limit {
		return option.Exceeded(option.MemoryBytes, "the guest has %d bytes of memory, and the limit is %d", size, limit)
	}
	return nil
}

// CheckMemories is CheckMemory for the initial sizes that a module declares.
func CheckMemories(m *wasm.Module, limit int64) error {
	var size int64
	for _, memory := range m.Memories {
		size += int64(memory.Limits.Min) * wasm.PageSize
	}
	return CheckMemory(size, limit)
}
