package native

// A bridge has the signature that C's convention makes of a function's: what a plain list of words and floats can say of that.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/wasm"
)

func fitsC(t wasm.FuncType) bool {
	return len(t.Results) <= 1 && !slices.ContainsFunc(slices.Concat(t.Params, t.Results), func(typ wasm.ValType) bool { return cTypes[typ] == "" })
}

var conversions = map[[2]wasm.ValType]wasm.Op{
	{wasm.I32, wasm.I64}: wasm.I64ExtendI32U, {wasm.I64, wasm.I32}: wasm.I32WrapI64,
	{wasm.F32, wasm.I32}: wasm.I32ReinterpretF32, {wasm.I32, wasm.F32}: wasm.F32ReinterpretI32,
	{wasm.F64, wasm.I64}: wasm.I64ReinterpretF64, {wasm.I64, wasm.F64}: wasm.F64ReinterpretI64,
}

func converted(code wasm.Code, from, to wasm.ValType) wasm.Code {
	if from == to {
		return code
	}
	return code.Op(conversions[[2]wasm.ValType{from, to}], 0)
}

func (p *program) word() wasm.ValType {
	if p.PointerBytes == 4 {
		return wasm.I32
	}
	return wasm.I64
}

// inC returns the types in which C passes some values, and where each is among those. An i32 may come with anything in
// its upper half. With 32 bits, floats that find no register go as integers, and an i64 that is wholly on the stack is aligned.
func (p *program) inC(types []wasm.ValType) (passed []wasm.ValType, positions []int) {
	words, floats := 0, 0
	for _, typ := range types {
		if typ == wasm.I32 {
			typ = p.word()
		} else if floats += int(mach.Truth(typ != wasm.I64)); typ != wasm.I64 && floats > len(p.Arguments[mach.Float]) && p.PointerBytes == 4 {
			typ = map[wasm.ValType]wasm.ValType{wasm.F32: wasm.I32, wasm.F64: wasm.I64}[typ]
		}
		if typ == wasm.I64 && p.PointerBytes == 4 && words >= len(p.Arguments[mach.Integer]) && words%2 == 1 {
			passed, words = append(passed, wasm.I32), words+1
		}
		words += map[wasm.ValType]int{wasm.I32: 1, wasm.I64: 2}[typ]
		passed, positions = append(passed, typ), append(positions, len(passed))
	}
	return passed, positions
}

func (p *program) signatureInC(params, results []wasm.ValType) (signature wasm.FuncType, positions []int) {
	signature.Results, _ = p.inC(results)
	signature.Params, positions = p.inC(params)
	return signature, positions
}

func (p *program) addBridge(name string, signature wasm.FuncType, body []byte) uint32 {
	index := p.m.AddFunction(signature, body)
	p.names[index], p.speaksC[index], p.m.Funcs[index].Imported = name, true, body == nil
	return index
}

// runtimeForC bridges a function of the runtime, all of whose values are words.
func (p *program) runtimeForC(function, name string) uint32 {
	own := p.m.FuncType(p.runtime.Function(function))
	var code wasm.Code
	for i := range own.Params {
		code = converted(code.Op(wasm.LocalGet, uint64(i)), p.word(), wasm.I64)
	}
	if code = p.call(code, function); len(own.Results) > 0 {
		code = converted(code, wasm.I64, p.word())
	}
	words := []wasm.ValType{p.word()}
	return p.addBridge(name, wasm.FuncType{Params: slices.Repeat(words, len(own.Params)), Results: slices.Repeat(words, len(own.Results))}, code.Body())
}

// calledByC bridges an export. Its first argument is the instance.
func (p *program) calledByC(function uint32, name string) uint32 {
	own := p.m.FuncType(function)
	signature, positions := p.signatureInC(slices.Concat([]wasm.ValType{p.word()}, own.Params), own.Results)
	code := p.call(converted(wasm.Code{}.Op(wasm.LocalGet, 0), p.word(), wasm.I64), "setBase")
	for i, typ := range own.Params {
		code = converted(code.Op(wasm.LocalGet, uint64(positions[i+1])), signature.Params[positions[i+1]], typ)
	}
	if code = code.Op(wasm.Call, uint64(function)); len(own.Results) > 0 {
		code = converted(code, own.Results[0], signature.Results[0])
	}
	return p.addBridge(name, signature, code.Body())
}

// callingC returns the body of an import.
func (p *program) callingC(imp wasm.Import) []byte {
	own := p.m.FuncType(imp.Index)
	signature, positions := p.signatureInC(slices.Concat([]wasm.ValType{p.word()}, own.Params), own.Results)
	code := converted(p.call(nil, "base"), wasm.I64, p.word())
	for i, typ := range own.Params {
		if positions[i+1] > positions[i]+1 {
			code = code.Zeros(wasm.I32)
		}
		code = converted(code.Op(wasm.LocalGet, uint64(i)), typ, signature.Params[positions[i+1]])
	}
	if code = code.Op(wasm.Call, uint64(p.addBridge(p.declare(&p.header.imports, own, "import", imp.Module, imp.Name), signature, nil))); len(own.Results) > 0 {
		code = converted(code, signature.Results[0], own.Results[0])
	}
	return code.Body()
}

func (p *program) offerToC() {
	for _, own := range [][2]string{{"New", "_new"}, {"Free", "_free"}, {"MemorySize", "_memory_size"}} {
		p.globals = append(p.globals, p.runtimeForC(own[0], p.prefix()+own[1]))
	}
	for _, export := range p.m.Exports {
		if export.Kind == wasm.KindFunc && fitsC(p.m.FuncType(export.Index)) {
			p.globals = append(p.globals, p.calledByC(export.Index, p.declare(&p.header.exports, p.m.FuncType(export.Index), "export", export.Name)))
		}
	}
}
