package wasm

// An engine passes a few integer arguments in registers, and the rest on its stack. Floats have registers of their own,
// so the later integers are quicker to pass as the floats that have their bits.

// IntegerRegisters is how many integer arguments Wasmtime passes in registers on x86-64. It has six such registers,
// and takes two for itself.
const IntegerRegisters = 4

// Carrier is the float type that holds the bits of an integer type, with the operators that lead to it and back.
type Carrier struct {
	Type               ValType
	ToFloat, ToInteger Op
}

// CarrierOf returns the carrier of an integer type.
func CarrierOf(typ ValType) (c Carrier, isInteger bool) {
	switch typ {
	case I32:
		return Carrier{Type: F32, ToFloat: F32ReinterpretI32, ToInteger: I32ReinterpretF32}, true
	case I64:
		return Carrier{Type: F64, ToFloat: F64ReinterpretI64, ToInteger: I64ReinterpretF64}, true
	}
	return Carrier{}, false
}
