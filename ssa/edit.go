package ssa

// This file has the primitive edits. None of them checks anything, and a function may be malformed
// between two of them; Verify checks the result.

import "github.com/futamura/futamura/internal/wasm"

// NewBlock adds an empty block with parameters of the given types.
func (f *Func) NewBlock(params ...ValType) Block {
	b := Block(len(f.blocks))
	f.blocks = append(f.blocks, block{})
	for _, typ := range params {
		f.AddParam(b, f.NewValue(wasm.Param, typ, Immediates{}))
	}
	return b
}

// NewValue makes an instruction or a parameter that is not yet in any block.
func (f *Func) NewValue(op Op, typ ValType, imm Immediates, args ...Value) Value {
	v := Value(len(f.insts))
	f.insts = append(f.insts, inst{typ: typ})
	f.Rewrite(v, op, imm, args...)
	return v
}

// NewConst makes a constant that is not yet in any block. The bits of an i32 or an f32 must be
// zero-extended. A vector is always zero, and a reference is always null.
func (f *Func) NewConst(typ ValType, bits uint64) Value {
	switch typ {
	case V128:
		return f.NewValue(wasm.V128Const, typ, f.AddWide([16]byte{}))
	case FuncRef, ExternRef, ExnRef:
		return f.NewValue(wasm.RefNull, typ, Immediates{Imm: uint64(typ)})
	}
	return f.NewValue(wasm.ConstOp(typ), typ, Immediates{Imm: bits})
}

// NewLike makes an instruction with the operator, type and immediates of v, which belongs to from.
// That may be f itself or another function.
func (f *Func) NewLike(from *Func, v Value, args ...Value) Value {
	op := from.Op(v)
	imm := from.Immediates(v)
	// Two kinds of immediate are indices into the function's own tables, so the entry is copied too.
	switch {
	case op.Info().Imm == wasm.ImmWide:
		imm = f.AddWide(from.Wide(v))
	case op == wasm.Try:
		imm = f.AddAttempt(from.Attempt(v))
	}
	like := f.NewValue(op, from.Type(v), imm, args...)
	f.insts[like].kept = from.IsKept(v)
	return like
}

// Keep makes [Func.IsKept] true of a load.
func (f *Func) Keep(v Value) { f.insts[v].kept = true }

// AddWide stores a 16-byte immediate and returns the scalar immediates that stand for it.
func (f *Func) AddWide(wide [16]byte) Immediates {
	f.wides = append(f.wides, wide)
	return Immediates{Imm: uint64(len(f.wides) - 1)}
}

// Rewrite changes how v is computed. Its type, place and users stay.
func (f *Func) Rewrite(v Value, op Op, imm Immediates, args ...Value) {
	in := &f.insts[v]
	in.op = op
	in.imm = imm.Imm
	in.aux = imm.Aux
	in.align = imm.Align
	in.lane = imm.Lane
	// The operands go to a new place, so args may be a slice of the old ones, in any order.
	in.argStart = int32(len(f.operands))
	in.argCount = uint16(len(args))
	f.operands = append(f.operands, args...)
}

// Replace makes v a copy of with. The caller takes v out of its block and,
// after its last replacement, calls [Func.ResolveCopies].
//
// Values have no lists of uses, so this is how all uses of one are redirected: any number of
// replacements cost one sweep over the operands.
func (f *Func) Replace(v, with Value) {
	in := &f.insts[v]
	in.op = wasm.Copy
	in.imm = uint64(with)
	in.argCount = 0
}

// Resolve returns the value that v is a copy of, or else v.
func (f *Func) Resolve(v Value) Value {
	original := v
	for f.insts[original].op == wasm.Copy {
		original = Value(f.insts[original].imm)
	}
	// Point the whole chain at its end, so that no long chain is walked twice.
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
	f.blocks[b].edges = span{start: int32(first), count: int32(count)}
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

// SetCount sets what [Func.Count] returns. It must not be negative.
func (f *Func) SetCount(e Edge, count float32) { f.edges[e].count = count }

// SwapEdges exchanges the targets, arguments and counts of two edges.
func (f *Func) SwapEdges(a, b Edge) { f.edges[a], f.edges[b] = f.edges[b], f.edges[a] }

// MoveEdges gives all outgoing edges of one block to another, in place of its own.
func (f *Func) MoveEdges(from, to Block) {
	f.blocks[to].edges = f.blocks[from].edges
	f.blocks[from].edges = span{}
}

// KeepEdge turns a block's terminator into a jump along one of its edges.
func (f *Func) KeepEdge(b Block, e Edge) {
	f.Rewrite(f.Terminator(b), wasm.Br, Immediates{})
	f.blocks[b].edges = span{start: int32(e), count: 1}
}

// Terminate ends a block with an operator that has no immediates, and gives it empty edges.
func (f *Func) Terminate(b Block, op Op, edges int, args ...Value) (first Edge) {
	f.Append(b, f.NewValue(op, Void, Immediates{}, args...))
	return f.NewEdges(b, edges)
}

// Jump ends a block with a jump.
func (f *Func) Jump(b, target Block, args ...Value) {
	e := f.Terminate(b, wasm.Br, 1)
	f.SetEdge(e, target, args...)
}

// Split splits a block: it moves the instructions of b from position at on, and its edges, to a
// new block. That leaves b without a terminator.
func (f *Func) Split(b Block, at int) Block {
	rest := f.NewBlock()
	// The two blocks share out the old span, so no code is copied.
	code := f.blocks[b].code
	f.blocks[rest].code = span{start: code.start + int32(at), count: code.count - int32(at)}
	f.blocks[b].code.count = int32(at)
	f.MoveEdges(b, rest)
	return rest
}

// Reopen removes a block's terminator, and returns the block.
func (f *Func) Reopen(b Block) Block {
	f.blocks[b].code.count--
	return b
}
