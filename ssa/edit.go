package ssa

import "github.com/futamura/futamura/internal/wasm"

// NewBlock adds an empty block with parameters of the given types.
func (f *Func) NewBlock(params ...wasm.ValType) Block {
	b := Block(len(f.blocks))
	f.blocks = append(f.blocks, block{})
	for _, typ := range params {
		f.AddParam(b, f.NewValue(wasm.Param, typ, wasm.Immediates{}))
	}
	return b
}

// NewValue makes an instruction or a parameter that is not yet in any block.
func (f *Func) NewValue(op wasm.Op, typ wasm.ValType, imm wasm.Immediates, args ...Value) Value {
	v := Value(len(f.insts))
	f.insts = append(f.insts, inst{typ: typ})
	f.Rewrite(v, op, imm, args...)
	return v
}

// NewConst makes a constant that is not yet in any block. A vector or reference is zero.
func (f *Func) NewConst(typ wasm.ValType, bits uint64) Value {
	switch typ {
	case wasm.V128:
		return f.NewValue(wasm.V128Const, typ, f.AddWide([16]byte{}))
	case wasm.FuncRef, wasm.ExternRef, wasm.ExnRef:
		return f.NewValue(wasm.RefNull, typ, wasm.Immediates{Imm: uint64(typ)})
	}
	return f.NewValue(wasm.ConstOp(typ), typ, wasm.Immediates{Imm: bits})
}

// NewLike makes an instruction with the operator, type and immediates of v in another function.
func (f *Func) NewLike(from *Func, v Value, args ...Value) Value {
	op, imm := from.Op(v), from.Immediates(v)
	if op.Info().Imm == wasm.ImmWide {
		imm = f.AddWide(from.Wide(v))
	} else if op == wasm.Try {
		imm = f.AddAttempt(from.Attempt(v))
	}
	like := f.NewValue(op, from.Type(v), imm, args...)
	f.insts[like].kept = from.IsKept(v)
	return like
}

// Keep makes [Func.IsKept] true of a load.
func (f *Func) Keep(v Value) { f.insts[v].kept = true }

// AddWide stores a 16-byte immediate and returns the scalar immediates that stand for it.
func (f *Func) AddWide(wide [16]byte) wasm.Immediates {
	f.wides = append(f.wides, wide)
	return wasm.Immediates{Imm: uint64(len(f.wides) - 1)}
}

// Rewrite changes how v is computed. Its type, place and users stay.
func (f *Func) Rewrite(v Value, op wasm.Op, imm wasm.Immediates, args ...Value) {
	in := &f.insts[v]
	in.op, in.imm, in.aux, in.align, in.lane = op, imm.Imm, imm.Aux, imm.Align, imm.Lane
	in.argStart, in.argCount = int32(len(f.operands)), uint16(len(args))
	f.operands = append(f.operands, args...)
}

// Replace makes v a copy of with. The caller takes v out of its block and,
// after its last replacement, calls ResolveCopies.
func (f *Func) Replace(v, with Value) {
	in := &f.insts[v]
	in.op, in.imm, in.argCount = wasm.Copy, uint64(with), 0
}

// Resolve returns the value that v is a copy of, or else v.
func (f *Func) Resolve(v Value) Value {
	original := v
	for f.insts[original].op == wasm.Copy {
		original = Value(f.insts[original].imm)
	}
	for v != original {
		next := Value(f.insts[v].imm)
		f.insts[v].imm = uint64(original)
		v = next
	}
	return original
}

// ResolveCopies points every operand past the copies that Replace made.
func (f *Func) ResolveCopies() {
	for i, v := range f.operands {
		if f.insts[v].op == wasm.Copy {
			f.operands[i] = f.Resolve(v)
		}
	}
}

// Append puts v at the end of a block and returns it. Fill one block at a time:
// going back to another one copies its list.
func (f *Func) Append(b Block, v Value) Value {
	f.code = extend(f.code, &f.blocks[b].code, v)
	return v
}

// AddParam puts v at the end of a block's parameters. Incoming edges need an argument for it.
func (f *Func) AddParam(b Block, v Value) {
	f.params = extend(f.params, &f.blocks[b].params, v)
}

// AddEdgeArg puts v at the end of an edge's arguments.
func (f *Func) AddEdgeArg(e Edge, v Value) {
	f.operands = extend(f.operands, &f.edges[e].args, v)
}

// SetCode replaces a block's instructions.
func (f *Func) SetCode(b Block, code []Value) { f.code = store(f.code, &f.blocks[b].code, code) }

// SetParams replaces a block's parameters.
func (f *Func) SetParams(b Block, params []Value) {
	f.params = store(f.params, &f.blocks[b].params, params)
}

// NewEdges replaces a block's outgoing edges by count new ones, to be filled in with SetEdge.
func (f *Func) NewEdges(b Block, count int) (first Edge) {
	first = Edge(len(f.edges))
	f.blocks[b].edges = span{int32(first), int32(count)}
	for range count {
		f.edges = append(f.edges, edge{target: NoBlock})
	}
	return first
}

// SetEdge sets an edge's target and arguments.
func (f *Func) SetEdge(e Edge, target Block, args ...Value) {
	f.edges[e].target = target
	f.operands = store(f.operands, &f.edges[e].args, args)
}

// SwapEdges exchanges the targets and arguments of two edges.
func (f *Func) SwapEdges(a, b Edge) { f.edges[a], f.edges[b] = f.edges[b], f.edges[a] }

// MoveEdges gives all outgoing edges of one block to another, in place of its own.
func (f *Func) MoveEdges(from, to Block) {
	f.blocks[to].edges, f.blocks[from].edges = f.blocks[from].edges, span{}
}

// KeepEdge turns a block's terminator into a jump along one of its edges.
func (f *Func) KeepEdge(b Block, e Edge) {
	f.Rewrite(f.Terminator(b), wasm.Br, wasm.Immediates{})
	f.blocks[b].edges = span{int32(e), 1}
}

// Terminate ends a block with an operator that has no immediates, and gives it empty edges.
func (f *Func) Terminate(b Block, op wasm.Op, edges int, args ...Value) (first Edge) {
	f.Append(b, f.NewValue(op, wasm.Void, wasm.Immediates{}, args...))
	return f.NewEdges(b, edges)
}

// Jump ends a block with a jump.
func (f *Func) Jump(b, target Block, args ...Value) {
	f.SetEdge(f.Terminate(b, wasm.Br, 1), target, args...)
}

// Split moves the instructions of b from position at on, and its edges, to a new block.
// That leaves b without a terminator.
func (f *Func) Split(b Block, at int) Block {
	rest := f.NewBlock()
	code := f.blocks[b].code
	f.blocks[rest].code = span{code.start + int32(at), code.count - int32(at)}
	f.blocks[b].code.count = int32(at)
	f.MoveEdges(b, rest)
	return rest
}

// OpenCall removes the call at a position of b, and leaves b without a terminator there.
// It returns a new block with the code that followed, whose parameters are the call's results.
func (f *Func) OpenCall(b Block, at int) (rest Block) {
	code := f.Code(b)
	types, end := f.Callee(code[at]).Results, at+1
	results := make([]Value, len(types))
	if len(types) == 1 {
		results[0] = code[at]
	}
	for ; f.Op(code[end]) == wasm.Pick; end++ {
		results[f.Imm(code[end])] = code[end]
	}
	rest = f.Split(b, end)
	f.SetCode(b, code[:at])
	for i, result := range results {
		if result == NoValue {
			result = f.NewValue(wasm.Param, types[i], wasm.Immediates{})
		}
		f.Rewrite(result, wasm.Param, wasm.Immediates{})
		f.AddParam(rest, result)
	}
	return rest
}

// Reopen removes a block's terminator, and returns the block.
func (f *Func) Reopen(b Block) Block {
	f.blocks[b].code.count--
	return b
}

// Splice copies all of another function into f, unconnected. Its blocks and values get their
// old ids plus the returned bases, so the first result is also its entry.
func (f *Func) Splice(other *Func) (Block, Value) {
	blockBase, valueBase := Block(len(f.blocks)), Value(len(f.insts))
	shifted := func(s span, by int) span { return span{s.start + int32(by), s.count} }
	for _, in := range other.insts {
		in.argStart += int32(len(f.operands))
		if in.op == wasm.Copy {
			in.imm += uint64(valueBase)
		} else if in.op.Info().Imm == wasm.ImmWide {
			in.imm += uint64(len(f.wides))
		} else if in.op == wasm.Try {
			in.imm += uint64(len(f.attempts))
		}
		f.insts = append(f.insts, in)
	}
	for _, b := range other.blocks {
		f.blocks = append(f.blocks, block{
			shifted(b.params, len(f.params)), shifted(b.code, len(f.code)), shifted(b.edges, len(f.edges)),
		})
	}
	for _, e := range other.edges {
		f.edges = append(f.edges, edge{e.target + blockBase, shifted(e.args, len(f.operands))})
	}
	f.operands = appendShifted(f.operands, other.operands, valueBase)
	f.params = appendShifted(f.params, other.params, valueBase)
	f.code = appendShifted(f.code, other.code, valueBase)
	f.wides, f.attempts = append(f.wides, other.wides...), append(f.attempts, other.attempts...)
	return blockBase, valueBase
}

func appendShifted(pool, values []Value, by Value) []Value {
	for _, v := range values {
		pool = append(pool, v+by)
	}
	return pool
}

// extend appends to a span, first moving it to the end of its pool if it is elsewhere.
func extend(pool []Value, s *span, v Value) []Value {
	if int(s.start+s.count) != len(pool) {
		old := slice(pool, *s)
		s.start = int32(len(pool))
		pool = append(pool, old...)
	}
	s.count++
	return append(pool, v)
}

// store overwrites a span in place if the values fit, and otherwise at the end of its pool.
func store(pool []Value, s *span, values []Value) []Value {
	if len(values) <= int(s.count) {
		s.count = int32(copy(slice(pool, *s), values))
		return pool
	}
	*s = span{int32(len(pool)), int32(len(values))}
	return append(pool, values...)
}
