package engine

// Lowered is for the tests that give modules to Wasmtime themselves.
var Lowered = lowered
