package wasm

// Passes know what plain loads and stores do, and may forward, merge or drop them. An atomic operator must never be
// taken for one: it also traps on an address that is not aligned, and most both read and write. So it is not an access.
// To a pass it is like memory.copy, an instruction with effects on some unknown part of memory.

// IsAccess reports whether an operator is a load or a store, scalar or vector. Its first operand is then the address,
// and [OpInfo.Size] is its width. Atomic operators, and bulk ones such as memory.copy, are not accesses.
func (op Op) IsAccess() bool { return opTable[op].Size != 0 && opTable[op].Prefix != atomicPrefix }

// IsAtomic reports whether an operator is an atomic one with an address, which is any of them but the fence.
// Its first operand, its immediates and its size are as for an access.
func IsAtomic(op Op) bool { return opTable[op].Size != 0 && opTable[op].Prefix == atomicPrefix }
