package wasm

// IntegerRegisters is how many integer arguments Wasmtime passes in registers on x86-64. It has six such registers,
// and takes two for itself. The others go on its stack.
const IntegerRegisters = 4
