package wasm

// The limits that engines agree on, from the WebAssembly JavaScript interface.
const (
	MaxBodySize     = 7_654_321
	MaxLocals       = 50_000 // parameters included
	MaxParams       = 1_000  // and as many results
	MaxBrTable      = 65_520
	MaxDataSegments = 100_000
	MaxFunctions    = 1_000_000
	MaxTableSize    = 10_000_000
	MaxPages        = 65_536
)

// FirstAttached is past every function of a module. From here on, an index in generated code names
// a function that was generated with it, until linking gives that one its place.
const FirstAttached = 1 << 20
