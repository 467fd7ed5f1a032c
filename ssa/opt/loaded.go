package opt

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

var (
	toBits   = map[wasm.ValType]wasm.Op{wasm.F32: wasm.I32ReinterpretF32, wasm.F64: wasm.I64ReinterpretF64}
	fromBits = map[wasm.Op]wasm.Op{
		wasm.F32Load: wasm.F32ReinterpretI32, wasm.F64Load: wasm.F64ReinterpretI64,
		wasm.I64Load8S: wasm.I64ExtendI32S, wasm.I64Load16S: wasm.I64ExtendI32S, wasm.I64Load32S: wasm.I64ExtendI32S,
		wasm.I64Load8U: wasm.I64ExtendI32U, wasm.I64Load16U: wasm.I64ExtendI32U, wasm.I64Load32U: wasm.I64ExtendI32U,
	}
)

func isWholeLoad(op wasm.Op) bool {
	return op == wasm.I32Load || op == wasm.I64Load || op == wasm.F32Load || op == wasm.F64Load || op == wasm.V128Load
}

// appendLoaded appends to code what a load gives if it reads a stored value, starting some bytes into it.
// It uses only the operators of WebAssembly 1.0, because the output may use no feature that the input did not.
func appendLoaded(f *ssa.Func, code []ssa.Value, value ssa.Value, skipped int64, load wasm.Op) ([]ssa.Value, ssa.Value) {
	info := load.Info()
	if f.Type(value) == info.Result && isWholeLoad(load) {
		return code, value
	}
	apply := func(op wasm.Op, constants ...uint64) {
		args := []ssa.Value{value}
		for _, bits := range constants {
			args = append(args, f.NewConst(f.Type(value), bits))
		}
		value = f.NewValue(op, op.Info().Result, wasm.Immediates{}, args...)
		code = append(append(code, args[1:]...), value)
	}
	if op, isFloat := toBits[f.Type(value)]; isFloat {
		apply(op)
	}
	if skipped != 0 {
		apply(map[wasm.ValType]wasm.Op{wasm.I32: wasm.I32ShrU, wasm.I64: wasm.I64ShrU}[f.Type(value)], uint64(8*skipped))
	}
	if f.Type(value) == wasm.I64 && info.Size < 8 {
		apply(wasm.I32WrapI64)
	}
	switch unused := uint64(32 - 8*min(info.Size, 4)); load {
	case wasm.I32Load8S, wasm.I32Load16S, wasm.I64Load8S, wasm.I64Load16S:
		apply(wasm.I32Shl, unused)
		apply(wasm.I32ShrS, unused)
	case wasm.I32Load8U, wasm.I32Load16U, wasm.I64Load8U, wasm.I64Load16U:
		apply(wasm.I32And, 1<<(32-unused)-1)
	}
	if op, ok := fromBits[load]; ok {
		apply(op)
	}
	return code, value
}
