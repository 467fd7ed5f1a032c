package link

// A specialized function has the type of its interpreter, which may have a dozen parameters, and uses few of them. An
// engine passes only the first few integers in registers. Cranelift stores each further i32 as four bytes and loads it
// as eight, so the callee also waits for that store to reach the cache.
//
// A function that is mostly called directly therefore gets a direct entry, which has its code. That takes only the
// parameters that are used, and as many pairs of i32 in one i64 as it takes to fit them all in registers:
//
//	func f(a, b, c, d, unused, e) { ... }     =>     func f(a, b, c, d, unused, e) { direct(a, b, c, d<<32 | e) }
//	                                                 func direct(a, b, c, x) { d = x >> 32; e = x; ... }

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// DirectEntry describes the direct entry of one function.
type DirectEntry struct {
	// Function is the index of the original, and Index that of the entry. That stays zero if it can have none.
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
	// position is that of the original's parameter. If isPair, that one is the low half, and high is the other.
	position, high int
	isPair         bool
}

const halfBits = 32

// NeedsStack reports whether an engine would pass some arguments of a signature on its stack.
func NeedsStack(signature wasm.FuncType) bool {
	return countIntegers(signature.Params) > wasm.IntegerRegisters
}

func countIntegers(types []wasm.ValType) (count int) {
	for _, typ := range types {
		if typ == wasm.I32 || typ == wasm.I64 {
			count++
		}
	}
	return count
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
	var used []wasm.ValType
	for position, typ := range e.params {
		if e.IsUsed[position] {
			used = append(used, typ)
		}
	}
	// The last parameters are paired first, since the first are the ones that are most used.
	excess := countIntegers(used) - wasm.IntegerRegisters
	unpaired := -1
	for position, typ := range slices.Backward(e.params) {
		switch {
		case !e.IsUsed[position]:
		case typ == wasm.I32 && excess > 0 && unpaired >= 0:
			e.passed[unpaired].high = position
			e.passed[unpaired].isPair = true
			unpaired = -1
			excess--
		default:
			if typ == wasm.I32 {
				unpaired = len(e.passed)
			}
			e.passed = append(e.passed, passedParam{position: position})
		}
	}
	slices.Reverse(e.passed)
	return hasRoomToGrow(m, e.Function) && len(m.Funcs) < wasm.MaxFunctions && !makesTailCalls(m.Funcs[e.Function].Body)
}

// makesTailCalls picks a function that can have no entry. Its stub would stay on the stack for each such call.
func makesTailCalls(body []byte) bool {
	code := wasm.NewCodeReader(body)
	code.Locals()
	var in wasm.Instr
	for code.Next(&in) {
		if in.Op == wasm.ReturnCall || in.Op == wasm.ReturnCallIndirect {
			return true
		}
	}
	return false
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
		if p.isPair {
			typ = wasm.I64
		}
		signature.Params = append(signature.Params, typ)
	}
	return signature
}

// call appends a call of the entry. local gives the local that has the argument for each of the original's parameters.
func (e *DirectEntry) call(code wasm.Code, local func(position int) uint64) wasm.Code {
	for _, p := range e.passed {
		code = code.Op(wasm.LocalGet, local(p.position))
		if p.isPair {
			code = code.Op(wasm.I64ExtendI32U, 0).Op(wasm.LocalGet, local(p.high)).Op(wasm.I64ExtendI32U, 0)
			code = code.Op(wasm.I64Const, halfBits).Op(wasm.I64Shl, 0).Op(wasm.I64Or, 0)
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
		if p.isPair {
			code = code.Op(wasm.I64Const, halfBits).Op(wasm.I64ShrU, 0).Op(wasm.I32WrapI64, 0)
			code = code.Op(wasm.LocalSet, shift+uint64(p.high))
			code = code.Op(wasm.LocalGet, uint64(i)).Op(wasm.I32WrapI64, 0)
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
