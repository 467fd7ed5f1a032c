package wasm

import "fmt"

// UnsupportedError says that a module uses a proposal that futamura does not implement.
type UnsupportedError struct{ Proposal string }

func (e *UnsupportedError) Error() string {
	return fmt.Sprintf("the module uses the %s proposal, which is not supported; build it without that feature",
		e.Proposal)
}

// The proposals that are recognized only so that an error can name them.
const (
	sharedMemory       = "threads (shared memory)"
	sharedEverything   = "shared-everything threads"
	garbageCollection  = "garbage collection (GC)"
	functionReferences = "typed function references"
	memory64           = "memory64"
	customPageSizes    = "custom page sizes"
	customDescriptors  = "custom descriptors"
	compactImports     = "compact import section"
	stackSwitching     = "stack switching"
	memoryControl      = "memory control"
	halfPrecision      = "half precision"
)

// proposalOfType names the proposal that a type or a type definition begins with, if any.
func proposalOfType(code byte) string {
	switch code {
	case 0x63, 0x64: // ref null and ref
		return functionReferences
	case 0x4e, 0x4f, 0x50, 0x5e, 0x5f: // recursive groups, subtypes, arrays and structs
		return garbageCollection
	case 0x6a, 0x6b, 0x6c, 0x6d, 0x6e, 0x71, 0x72, 0x73, 0x74: // the abstract heap types
		return garbageCollection
	case 0x5d, 0x68, 0x75: // continuations
		return stackSwitching
	case 0x65: // shared
		return sharedEverything
	case 0x4c, 0x4d, 0x62: // the two clauses of a described struct, and exact heap types
		return customDescriptors
	}
	return ""
}

// proposalOfImport names the proposal that an unknown kind of import belongs to, if any.
func proposalOfImport(kind byte) string {
	switch kind {
	case 0x20: // a function of an exact type
		return customDescriptors
	case 0x7e, 0x7f: // several imports from one module
		return compactImports
	}
	return ""
}

// proposalOfOpcode names the proposal that an unknown opcode belongs to, if any.
func proposalOfOpcode(prefix byte, code uint32) string {
	within := func(first, last uint32) bool { return first <= code && code <= last }
	switch {
	case prefix == miscPrefix && code == 0x12:
		return memoryControl
	case prefix == atomicPrefix && within(0x4f, 0x72): // atomic operators on globals, tables, structs and arrays
		return sharedEverything
	case prefix == miscPrefix && within(0x30, 0x31), prefix == vectorPrefix && within(0x120, 0x14f):
		return halfPrecision
	case prefix != noPrefix:
		return ""
	case within(0x14, 0x15), within(0xd4, 0xd6): // calls through a reference, and tests for null
		return functionReferences
	case code == 0xd3, code == 0xfb: // ref.eq, and the proposal's prefix
		return garbageCollection
	case within(0xe0, 0xe6):
		return stackSwitching
	}
	return ""
}
