package wasm

import (
	"bytes"
	"slices"
)

// An opcode is one byte, or one of these prefixes and then a number.
const (
	noPrefix     = 0
	miscPrefix   = 0xfc
	vectorPrefix = 0xfd
	atomicPrefix = 0xfe
)

// hasMemoryIndex is the bit of an alignment that says that a memory index follows.
const hasMemoryIndex = 0x40

// A block type is a signed number. If it is not negative, it is an index into the types. Otherwise it is one byte long,
// and that byte is either the type of the only result or emptyBlockByte. An immediate holds it sign-extended.
const (
	emptyBlockByte = 0x40
	blockTypeBits  = 33

	// EmptyBlockType is the immediate of a block with no operands and no results.
	EmptyBlockType = ^uint64(emptyBlockByte - 1)
)

func blockTypeWithResult(result ValType) uint64 { return uint64(result) | EmptyBlockType }

// isTypeIndex reports whether a block's immediate is an index into the types.
func isTypeIndex(blockType uint64) bool { return int64(blockType) >= 0 }

// blockResult returns the byte of a block type that is not an index. For an empty block that is no type.
func blockResult(blockType uint64) ValType { return ValType(blockType & lebPayload) }

// isTypeByte tells a type from the first byte of an index: read as a signed number, it is whole and negative.
func isTypeByte(first byte) bool { return first&(lebContinues|lebSign) == lebSign }

// The operators by their codes. An unused code has Invalid.
var (
	plainOps  = opsWithPrefix(noPrefix)
	miscOps   = opsWithPrefix(miscPrefix)
	vectorOps = opsWithPrefix(vectorPrefix)
	atomicOps = opsWithPrefix(atomicPrefix)
)

// opsByCode has room for the greatest code, which is that of a relaxed vector operator.
type opsByCode [0x114]Op

func opsWithPrefix(prefix uint8) (ops opsByCode) {
	for op, info := range opTable {
		if info.Prefix == prefix {
			ops[info.Code] = Op(op)
		}
	}
	return ops
}

// MayContain looks for the bytes of some operators in a body, which is far quicker than decoding it.
func MayContain(body []byte, ops ...Op) bool {
	return slices.ContainsFunc(ops, func(op Op) bool {
		info := op.Info()
		if info.Prefix == noPrefix {
			return bytes.IndexByte(body, byte(info.Code)) >= 0
		}
		// The number after a prefix is LEB128, and may be padded.
		low := byte(info.Code & lebPayload)
		return bytes.Contains(body, []byte{info.Prefix, low}) ||
			bytes.Contains(body, []byte{info.Prefix, low | lebContinues})
	})
}

// CodeReader decodes a function body or a constant expression.
type CodeReader struct{ r reader }

// NewCodeReader reads code from its start. For a function body, call Locals first.
func NewCodeReader(code []byte) CodeReader { return CodeReader{r: reader{data: code}} }

// Offset returns the position of the next instruction.
func (c *CodeReader) Offset() int { return c.r.at }

// Err returns why reading stopped, or nil if it reached the end.
func (c *CodeReader) Err() error { return c.r.err }

// Locals reads the declarations at the start of a body, and returns the type of each local.
func (c *CodeReader) Locals() (types []ValType) {
	c.r.each(func() {
		count := c.r.u32()
		typ := c.r.valType()
		// A few bytes can declare billions of locals, so the limit is checked before any room is made.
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

// instr is the innermost loop of every pass over code, so a one-byte opcode without immediates makes no call.
func (r *reader) instr(in *Instr) bool {
	if !r.more() {
		return false
	}
	first := r.data[r.at]
	r.at++
	in.Op = plainOps[first]
	if in.Op == Invalid {
		in.Op = r.prefixedOp(first)
	}
	in.Immediates = Immediates{}
	if kind := opTable[in.Op].Imm; kind != ImmNone {
		r.immediates(kind, in)
	}
	return r.err == nil
}

// prefixedOp reads the rest of an opcode whose first byte is not an operator by itself.
func (r *reader) prefixedOp(first byte) Op {
	var ops *opsByCode
	switch first {
	case miscPrefix:
		ops = &miscOps
	case vectorPrefix:
		ops = &vectorOps
	case atomicPrefix:
		ops = &atomicOps
	default:
		return r.unknownOp(noPrefix, uint32(first))
	}
	code := r.u32()
	if code >= uint32(len(ops)) || ops[code] == Invalid {
		return r.unknownOp(first, code)
	}
	return ops[code]
}

func (r *reader) unknownOp(prefix byte, code uint32) Op {
	// The first error sticks, so the more helpful one is tried first.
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
		// The encoding is signed, but an i32 is kept zero-extended.
		in.Imm = uint64(uint32(r.leb(32, true)))
	case ImmMemArg:
		r.memArg(in)
	case ImmMemLane:
		r.memArg(in)
		in.Lane = r.byte()
	case ImmBlockType:
		in.Imm = r.blockType()
	case ImmClauses:
		in.Imm = r.blockType()
		in.Clauses = in.Clauses[:0]
		r.each(func() { in.Clauses = append(in.Clauses, r.clause()) })
	case ImmI64:
		in.Imm = r.leb(64, true)
	case ImmIndexPair:
		in.Imm = uint64(r.u32())
		in.Aux = r.u32()
	case ImmLabels:
		in.Labels = in.Labels[:0]
		r.each(func() { in.Labels = append(in.Labels, r.u32()) })
		in.Labels = append(in.Labels, r.u32()) // the default
	case ImmF32:
		in.Imm = r.littleEndian(4)
	case ImmF64:
		in.Imm = r.littleEndian(8)
	case ImmLane:
		in.Lane = r.byte()
	case ImmWide:
		copy(in.Wide[:], r.bytes(uint32(len(in.Wide))))
	case ImmValType:
		in.Imm = uint64(r.typeImmediate(in.Op))
	case ImmOrdering:
		r.ordering()
	}
}

// ordering reads that of a fence, which must be sequential consistency.
func (r *reader) ordering() {
	const sequential, acquireRelease = 0, 1
	switch order := r.byte(); order {
	case sequential:
	case acquireRelease:
		r.unsupported(sharedEverything)
	default:
		r.malformed("unknown memory ordering %#x", order)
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
	// One number has the logarithm of the alignment in its low six bits, and above them the flag for a memory's index.
	flags := r.u32()
	if flags >= 2*hasMemoryIndex {
		r.malformed("alignment out of range")
	}
	if flags&hasMemoryIndex != 0 {
		in.Aux = r.u32()
	}
	in.Align = uint8(flags &^ hasMemoryIndex)
	in.Imm = uint64(r.u32())
}

func (r *reader) blockType() uint64 {
	// The first byte tells the three forms apart: empty, one result, or an index into the types.
	first := r.peek()
	if first == emptyBlockByte {
		r.at++
		return EmptyBlockType
	}
	if isTypeByte(first) {
		return blockTypeWithResult(r.valType())
	}
	index := r.leb(blockTypeBits, true)
	if !isTypeIndex(index) {
		r.malformed("unknown block type")
	}
	return index
}

// typeImmediate reads the type of a ref.null or of a typed select.
func (r *reader) typeImmediate(op Op) ValType {
	if op == RefNull {
		// An index here would be the null of one particular function type.
		if r.more() && !isTypeByte(r.peek()) {
			r.unsupported(functionReferences)
		}
		return r.refType()
	}
	if count := r.u32(); count != 1 {
		r.malformed("select must name one type")
	}
	return r.valType()
}
