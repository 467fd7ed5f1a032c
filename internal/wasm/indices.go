package wasm

// These are no methods, because those of Module and Op are part of the public API.

// FirstDefined returns the index of a module's first defined function, which is the number of those that it imports.
func FirstDefined(m *Module) uint32 { return uint32(m.importCounts()[KindFunc]) }

// NamesType reports whether an operator's immediate is, or may be, the index of a type.
func NamesType(op Op) bool { return op.Opens() || op == CallIndirect || op == ReturnCallIndirect }
