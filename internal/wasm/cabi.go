package wasm

// The shadow stack in WebAssembly's C ABI.
const (
	// FrameAlignment divides the size of every frame.
	FrameAlignment = 16
	// RedZone is how far below the stack pointer a leaf, which may have been inlined, keeps its own frame.
	RedZone = 128
)
