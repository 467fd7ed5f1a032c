package link

// A specialized function has the type of its interpreter, which may have a dozen parameters, and uses few of them. An
// engine passes only the first few integers in registers. Cranelift stores each further i32 as four bytes and loads it
// as eight, so the callee also waits for that store to reach the cache.
//
// A function that is mostly called directly therefore gets a direct entry, which has its code. That takes only the
// parameters that are used, and takes the later integers as floats, which have registers of their own:
//
//	func f(a, b, c, d, unused, e) { ... }     =>     func f(a, b, c, d, unused, e) { direct(a, b, c, d, float(e)) }
//	                                                 func direct(a, b, c, d, x) { e = int(x); ... }
//
// WebAssembly keeps every bit of a float that is only reinterpreted and passed, even if it is a NaN.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// DirectEntry describes the direct entry of one function.
type DirectEntry struct {
	// Function is the index of the original, and Index that of the entry once it has been added.
	Function, Index uint32
	// IsUsed marks the parameters whose arguments the function may read.
	IsUsed []bool
	Name   string

	// params has the original's types, and passed has the parameters of the entry.
	params []wasm.ValType
	passed []passedParam
}

// passedParam is one parameter of a direct entry.
type passedParam struct {
	// position is that of the original's parameter.
	position int
	// carrier is set if an integer is passed as a float.
	carrier   wasm.Carrier
	isCarried bool
}

// NeedsStack reports whether an engine would pass some arguments of a signature on its stack.
func NeedsStack(signature wasm.FuncType) bool {
	integers := 0
	for _, typ := range signature.Params {
		if _, isInteger := wasm.CarrierOf(typ); isInteger {
			integers++
		}
	}
	return integers > wasm.IntegerRegisters
}

// AddDirectEntries adds the entries, and has some callers use them. A caller that gets an entry itself is listed by
// its original index. It returns how many bytes the code has grown by.
func AddDirectEntries(m *wasm.Module, entries []*DirectEntry, callers []uint32) (growth int) {
	size := func() (total int) {
		for _, function := range m.Funcs {
			total += len(function.Body)
		}
		return total
	}
	before := size()
	entryOf := map[uint32]*DirectEntry{}
	var names []string
	for _, e := range entries {
		if e.plan(m) {
			e.Index = m.AddFunction(e.signature(m), nil)
			entryOf[e.Function] = e
			names = append(names, e.Name)
		}
	}
	m.NameLastFunctions(names)

	// The calls are changed first, so that each body moves to its entry as it is finally to be.
	for _, caller := range callers {
		m.Funcs[caller].Body = callEntries(m, caller, entryOf)
	}
	for _, e := range entries {
		if entryOf[e.Function] == e {
			m.Funcs[e.Index].Body = e.body(m.Funcs[e.Function].Body)
			m.Funcs[e.Function].Body = e.call(nil, func(position int) uint64 { return uint64(position) }).Body()
		}
	}
	return size() - before
}

// plan chooses how each parameter is passed. It reports whether engines would accept the entry.
func (e *DirectEntry) plan(m *wasm.Module) bool {
	e.params = m.FuncType(e.Function).Params
	integers := 0
	for position, typ := range e.params {
		if !e.IsUsed[position] {
			continue
		}
		carrier, isInteger := wasm.CarrierOf(typ)
		if isInteger {
			integers++
		}
		isCarried := isInteger && integers > wasm.IntegerRegisters
		e.passed = append(e.passed, passedParam{position: position, carrier: carrier, isCarried: isCarried})
	}
	return hasRoomToGrow(m, e.Function) && len(m.Funcs) < wasm.MaxFunctions
}

// hasRoomToGrow reports whether a function is far from the engines' limits. It gains locals for its own parameters and
// for those of its callees, and each of its calls can become some tens of times as long.
func hasRoomToGrow(m *wasm.Module, function uint32) bool {
	const mostGrowth = 8
	body := m.Funcs[function].Body
	code := wasm.NewCodeReader(body)
	return len(code.Locals()) < wasm.MaxLocals/2 && len(body) < wasm.MaxBodySize/mostGrowth
}

func (e *DirectEntry) signature(m *wasm.Module) wasm.FuncType {
	signature := wasm.FuncType{Results: m.FuncType(e.Function).Results}
	for _, p := range e.passed {
		typ := e.params[p.position]
		if p.isCarried {
			typ = p.carrier.Type
		}
		signature.Params = append(signature.Params, typ)
	}
	return signature
}

// call appends a call of the entry. local gives the local that has the argument for each of the original's parameters.
func (e *DirectEntry) call(code wasm.Code, local func(position int) uint64) wasm.Code {
	for _, p := range e.passed {
		code = code.Op(wasm.LocalGet, local(p.position))
		if p.isCarried {
			code = code.Op(p.carrier.ToFloat, 0)
		}
	}
	return code.Op(wasm.Call, uint64(e.Index))
}

// body returns the entry's, in which the original's parameters are locals that follow its own parameters.
func (e *DirectEntry) body(original []byte) []byte {
	shift := uint64(len(e.passed))
	reader := wasm.NewCodeReader(original)
	code := wasm.Code(wasm.AppendLocals(nil, slices.Concat(e.params, reader.Locals())))
	for i, p := range e.passed {
		code = code.Op(wasm.LocalGet, uint64(i))
		if p.isCarried {
			code = code.Op(p.carrier.ToInteger, 0)
		}
		code = code.Op(wasm.LocalSet, shift+uint64(p.position))
	}
	var in wasm.Instr
	for reader.Next(&in) {
		if in.Op == wasm.LocalGet || in.Op == wasm.LocalSet || in.Op == wasm.LocalTee {
			in.Imm += shift
		}
		code = wasm.AppendInstr(code, &in)
	}
	return code
}

// callEntries returns a body that calls the direct entries in place of their functions. The arguments are on the
// operand stack by then, so they are taken off into locals, which all of its calls share.
func callEntries(m *wasm.Module, caller uint32, entryOf map[uint32]*DirectEntry) []byte {
	body := m.Funcs[caller].Body
	reader := wasm.NewCodeReader(body)
	locals := slices.Clone(reader.Locals())
	params := len(m.FuncType(caller).Params)
	type argument struct {
		position int
		typ      wasm.ValType
	}
	localOf := map[argument]uint64{}

	var code wasm.Code
	copied := reader.Offset()
	var in wasm.Instr
	for at := copied; reader.Next(&in); at = reader.Offset() {
		if in.Op != wasm.Call || entryOf[uint32(in.Imm)] == nil {
			continue
		}
		e := entryOf[uint32(in.Imm)]
		code = append(code, body[copied:at]...)
		copied = reader.Offset()
		local := func(position int) uint64 {
			key := argument{position: position, typ: e.params[position]}
			if _, isDeclared := localOf[key]; !isDeclared {
				localOf[key] = uint64(params + len(locals))
				locals = append(locals, key.typ)
			}
			return localOf[key]
		}
		for position := range slices.Backward(e.params) {
			if e.IsUsed[position] {
				code = code.Op(wasm.LocalSet, local(position))
			} else {
				code = code.Op(wasm.Drop, 0)
			}
		}
		code = e.call(code, local)
	}

	changed := slices.Concat(wasm.AppendLocals(nil, locals), code, body[copied:])
	// A call of the function itself is always right too.
	if params+len(locals) > wasm.MaxLocals/2 || len(changed) > wasm.MaxBodySize/2 || len(code) == 0 {
		return body
	}
	return changed
}
