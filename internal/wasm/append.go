package wasm

import "encoding/binary"

// AppendU32 appends an unsigned LEB128 integer.
func AppendU32(out []byte, value uint32) []byte { return binary.AppendUvarint(out, uint64(value)) }

// AppendS64 appends a signed LEB128 integer.
func AppendS64(out []byte, value int64) []byte {
	// The last byte holds seven bits, of which the highest is the sign.
	for value < -lebSign || value >= lebSign {
		out = append(out, byte(value)|lebContinues)
		value >>= lebBits
	}
	return append(out, byte(value)&lebPayload)
}

// AppendLocals appends the declarations at the start of a function body.
func AppendLocals(out []byte, types []ValType) []byte {
	// Each run of equal types is one declaration. Their number comes first, so they are collected apart.
	var runs []byte
	var count uint32
	for start := 0; start < len(types); {
		end := start + 1
		for end < len(types) && types[end] == types[start] {
			end++
		}
		runs = AppendU32(runs, uint32(end-start))
		runs = append(runs, byte(types[start]))
		count++
		start = end
	}
	return append(AppendU32(out, count), runs...)
}

// AppendInstr appends an instruction in its shortest encoding, which is also its oldest.
func AppendInstr(out []byte, in *Instr) []byte {
	info := in.Op.Info()
	switch info.Prefix {
	case noPrefix:
		out = append(out, byte(info.Code))
	case NoEncoding:
		panic(info.Name + " has no encoding")
	default:
		out = AppendU32(append(out, info.Prefix), info.Code)
	}
	switch info.Imm {
	case ImmIndex, ImmLabel:
		return AppendU32(out, uint32(in.Imm))
	case ImmI32:
		return AppendS64(out, int64(int32(in.Imm)))
	case ImmI64, ImmBlockType:
		return AppendS64(out, int64(in.Imm))
	case ImmClauses:
		return appendClauses(AppendS64(out, int64(in.Imm)), in.Clauses)
	case ImmMemArg:
		return appendMemArg(out, in)
	case ImmMemLane:
		return append(appendMemArg(out, in), in.Lane)
	case ImmIndexPair:
		return AppendU32(AppendU32(out, uint32(in.Imm)), in.Aux)
	case ImmLabels:
		// The count leaves out the default label.
		out = AppendU32(out, uint32(len(in.Labels)-1))
		for _, label := range in.Labels {
			out = AppendU32(out, label)
		}
	case ImmF32:
		return binary.LittleEndian.AppendUint32(out, uint32(in.Imm))
	case ImmF64:
		return binary.LittleEndian.AppendUint64(out, in.Imm)
	case ImmLane:
		return append(out, in.Lane)
	case ImmOrdering:
		return append(out, 0)
	case ImmWide:
		return append(out, in.Wide[:]...)
	case ImmValType:
		if in.Op == SelectTyped {
			out = append(out, 1) // the type is encoded as a vector of one
		}
		return append(out, byte(in.Imm))
	}
	return out
}

// AppendOp appends an instruction that has at most one immediate.
func AppendOp(out []byte, op Op, imm uint64) []byte {
	return AppendInstr(out, &Instr{Op: op, Immediates: Immediates{Imm: imm}})
}

func appendClauses(out []byte, clauses []Clause) []byte {
	out = AppendU32(out, uint32(len(clauses)))
	for _, clause := range clauses {
		var kind byte
		if clause.Ref {
			kind = clauseRef
		}
		if clause.All {
			out = append(out, kind|clauseAll)
		} else {
			out = AppendU32(append(out, kind), clause.Tag)
		}
		out = AppendU32(out, clause.Label)
	}
	return out
}

// appendMemArg leaves out the index of memory 0, as engines without multiple memories require.
func appendMemArg(out []byte, in *Instr) []byte {
	if in.Aux == 0 {
		out = append(out, in.Align)
	} else {
		out = AppendU32(append(out, in.Align|hasMemoryIndex), in.Aux)
	}
	return AppendU32(out, uint32(in.Imm))
}
