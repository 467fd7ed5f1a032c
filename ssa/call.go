package ssa

// This file has the methods that concern calls: their types, their results, and the parts of inlining.

import "github.com/futamura/futamura/internal/wasm"

// CallType returns the type of a call that has the given results.
func CallType(results []ValType) ValType {
	if len(results) == 1 {
		return results[0]
	}
	return Void
}

// isReturningCall reports whether an operator is a call after which its caller goes on.
func isReturningCall(op Op) bool { return op == wasm.Call || op == wasm.CallIndirect }

// Callee returns the signature of a direct, indirect or tail call.
func (f *Func) Callee(call Value) FuncType {
	return f.signatureOf(f.Op(call), f.Imm(call))
}

// signatureOf returns the signature of a call or a throw, given its first immediate. A try handles
// both alike, so a throw counts as a call whose parameters are what it throws.
func (f *Func) signatureOf(op Op, index uint64) FuncType {
	switch op {
	case wasm.Throw:
		return FuncType{Params: f.module.Payload(uint32(index))}
	case wasm.ThrowRef:
		return FuncType{Params: []ValType{ExnRef}}
	case wasm.Call, wasm.ReturnCall:
		if index >= wasm.FirstAttached {
			return f.attached[index-wasm.FirstAttached].signature
		}
		return f.module.FuncType(uint32(index))
	}
	return f.module.Types[index]
}

// Attached returns the functions that f calls and that are not yet in the module, such as the cold
// regions that the outline pass moved out of f.
func (f *Func) Attached() []*Func { return f.attached }

// Attach adds a function to [Func.Attached], and returns the index by which f calls it. That index
// is beyond those of any module. Linking replaces it, so that functions can be compiled in parallel
// and cached without knowing where their attached functions will go.
func (f *Func) Attach(callee *Func) (index uint64) {
	f.attached = append(f.attached, callee)
	return uint64(wasm.FirstAttached + len(f.attached) - 1)
}

// AppendResults returns the results of the call that is last in b, adding picks if it has several.
func (f *Func) AppendResults(b Block, call Value) (results []Value) {
	types := f.Callee(call).Results
	if len(types) == 1 {
		return []Value{call}
	}
	out := f.At(b)
	for i, typ := range types {
		results = append(results, out.Emit(wasm.Pick, typ, uint64(i), call))
	}
	return results
}

// OpenCall removes the call at a position of b, and leaves b without a terminator there.
// It returns a new block with the code that followed, whose parameters are the call's results:
//
//	b:  x = call 7 a        b:
//	    y = i32.eqz x   =>  rest(x):
//	    return y                y = i32.eqz x
//	                            return y
func (f *Func) OpenCall(b Block, at int) (rest Block) {
	code := f.Code(b)
	call := code[at]
	types := f.Callee(call).Results

	// Find the value that stands for each result: the call itself, or one of the picks after it.
	results := make([]Value, len(types))
	if len(types) == 1 {
		results[0] = call
	}
	end := at + 1
	for f.Op(code[end]) == wasm.Pick {
		results[f.Imm(code[end])] = code[end]
		end++
	}

	rest = f.Split(b, end)
	f.SetCode(b, code[:at])

	// Those same values become the parameters, so none of their uses has to change.
	for i, result := range results {
		// A result that nothing used has no pick, but an edge into rest will still pass it.
		if result == NoValue {
			result = f.NewValue(wasm.Param, types[i], Immediates{})
		}
		f.Rewrite(result, wasm.Param, Immediates{})
		f.AddParam(rest, result)
	}
	return rest
}

// Splice copies all of another function into f, unconnected. Its blocks and values get their
// old ids plus the returned bases, so the first result is also its entry.
func (f *Func) Splice(other *Func) (Block, Value) {
	blockBase := Block(len(f.blocks))
	valueBase := Value(len(f.insts))

	// Each of other's slices is appended to f's, so an index into one grows by the length that f's
	// has before that. The order below appends to each slice only after all indices into it are done.
	for _, in := range other.insts {
		in.argStart += int32(len(f.operands))
		// These three kinds of instruction keep an index in their immediate too.
		switch {
		case in.op == wasm.Copy:
			in.imm += uint64(valueBase)
		case in.op.Info().Imm == wasm.ImmWide:
			in.imm += uint64(len(f.wides))
		case in.op == wasm.Try:
			in.imm += uint64(len(f.attempts))
		}
		f.insts = append(f.insts, in)
	}
	for _, b := range other.blocks {
		f.blocks = append(f.blocks, block{
			params: b.params.shifted(len(f.params)),
			code:   b.code.shifted(len(f.code)),
			edges:  b.edges.shifted(len(f.edges)),
		})
	}
	for _, e := range other.edges {
		e.target += blockBase
		e.args = e.args.shifted(len(f.operands))
		f.edges = append(f.edges, e)
	}
	f.operands = appendShifted(f.operands, other.operands, valueBase)
	f.params = appendShifted(f.params, other.params, valueBase)
	f.code = appendShifted(f.code, other.code, valueBase)
	f.wides = append(f.wides, other.wides...)
	f.attempts = append(f.attempts, other.attempts...)
	return blockBase, valueBase
}

func appendShifted(pool, values []Value, by Value) []Value {
	for _, v := range values {
		pool = append(pool, v+by)
	}
	return pool
}
