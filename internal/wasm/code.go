package wasm

const (
	miscPrefix   = 0xfc
	vectorPrefix = 0xfd
	// hasMemoryIndex is the bit of an alignment that says that a memory index follows.
	hasMemoryIndex = 0x40
	// EmptyBlockType is the immediate of a block with no operands and no results.
	EmptyBlockType = ^uint64(0x3f)
)

var plainOps, miscOps, vectorOps = opsWithPrefix(0), opsWithPrefix(miscPrefix), opsWithPrefix(vectorPrefix)

func opsWithPrefix(prefix uint8) (ops [256]Op) {
	for op, info := range opTable {
		if info.Prefix == prefix {
			ops[info.Code] = Op(op)
		}
	}
	return ops
}

// CodeReader decodes a function body or a constant expression.
type CodeReader struct{ r reader }

// NewCodeReader reads code from its start. For a function body, call Locals first.
func NewCodeReader(code []byte) CodeReader { return CodeReader{reader{data: code}} }

// Offset returns the position of the next instruction.
func (c *CodeReader) Offset() int { return c.r.at }

// Err returns why reading stopped, or nil if it reached the end.
func (c *CodeReader) Err() error { return c.r.err }

// Locals reads the declarations at the start of a body, and returns the type of each local.
func (c *CodeReader) Locals() (types []ValType) {
	c.r.each(func() {
		count, typ := c.r.u32(), c.r.valType()
		if uint64(len(types))+uint64(count) > MaxLocals {
			c.r.malformed("more than %d locals", MaxLocals)
			return
		}
		for range count {
			types = append(types, typ)
		}
	})
	return types
}

// Next decodes one instruction, reusing the storage of its lists. It returns false at the end or on an error.
func (c *CodeReader) Next(in *Instr) bool { return c.r.instr(in) }

func (r *reader) instr(in *Instr) bool {
	if !r.more() {
		return false
	}
	first := r.data[r.at]
	r.at++
	if in.Op = plainOps[first]; in.Op == Invalid {
		in.Op = r.prefixedOp(first)
	}
	in.Immediates = Immediates{}
	if kind := opTable[in.Op].Imm; kind != ImmNone {
		r.immediates(kind, in)
	}
	return r.err == nil
}

func (r *reader) prefixedOp(first byte) Op {
	prefix, code := byte(0), uint32(first)
	if first == miscPrefix || first == vectorPrefix {
		ops := &miscOps
		if prefix, code = first, r.u32(); first == vectorPrefix {
			ops = &vectorOps
		}
		if code < 256 && ops[code] != Invalid {
			return ops[code]
		}
	}
	if proposal := proposalOfOpcode(prefix, code); proposal != "" {
		r.unsupported(proposal)
	}
	r.malformed("unknown opcode %#x", uint64(prefix)<<8|uint64(code))
	return Invalid
}

func (r *reader) immediates(kind ImmKind, in *Instr) {
	switch kind {
	case ImmIndex, ImmLabel:
		in.Imm = uint64(r.u32())
	case ImmI32:
		in.Imm = uint64(uint32(r.leb(32, true)))
	case ImmMemArg, ImmMemLane:
		if r.memArg(in); kind == ImmMemLane {
			in.Lane = r.byte()
		}
	case ImmBlockType:
		in.Imm = r.blockType()
	case ImmClauses:
		in.Imm, in.Clauses = r.blockType(), in.Clauses[:0]
		r.each(func() { in.Clauses = append(in.Clauses, r.clause()) })
	case ImmI64:
		in.Imm = r.leb(64, true)
	case ImmIndexPair:
		in.Imm, in.Aux = uint64(r.u32()), r.u32()
	case ImmLabels:
		in.Labels = in.Labels[:0]
		r.each(func() { in.Labels = append(in.Labels, r.u32()) })
		in.Labels = append(in.Labels, r.u32())
	case ImmF32:
		in.Imm = r.littleEndian(4)
	case ImmF64:
		in.Imm = r.littleEndian(8)
	case ImmLane:
		in.Lane = r.byte()
	case ImmWide:
		copy(in.Wide[:], r.bytes(16))
	case ImmValType:
		in.Imm = uint64(r.typeImmediate(in.Op))
	}
}

func (r *reader) clause() Clause {
	kind := r.byte()
	if kind > clauseAll|clauseRef {
		r.malformed("unknown kind of catch clause %#x", kind)
	}
	clause := Clause{All: kind&clauseAll != 0, Ref: kind&clauseRef != 0}
	if !clause.All {
		clause.Tag = r.u32()
	}
	clause.Label = r.u32()
	return clause
}

func (r *reader) memArg(in *Instr) {
	flags := r.u32()
	if flags >= 2*hasMemoryIndex {
		r.malformed("alignment out of range")
	}
	if flags&hasMemoryIndex != 0 {
		in.Aux = r.u32()
	}
	in.Align, in.Imm = uint8(flags&^hasMemoryIndex), uint64(r.u32())
}

func (r *reader) blockType() uint64 {
	switch first := r.peek(); {
	case first == 0x40:
		r.at++
		return EmptyBlockType
	case first&0xc0 == 0x40:
		return uint64(r.valType()) | EmptyBlockType
	}
	index := r.leb(33, true)
	if int64(index) < 0 {
		r.malformed("unknown block type")
	}
	return index
}

func (r *reader) typeImmediate(op Op) ValType {
	if op == RefNull {
		if r.more() && r.peek()&0xc0 != 0x40 {
			r.unsupported(functionReferences)
		}
		return r.refType()
	}
	if r.u32() != 1 {
		r.malformed("select must name one type")
	}
	return r.valType()
}
