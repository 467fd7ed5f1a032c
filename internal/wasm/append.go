package wasm

import "encoding/binary"

// AppendU32 appends an unsigned LEB128 integer.
func AppendU32(out []byte, value uint32) []byte { return binary.AppendUvarint(out, uint64(value)) }

// AppendS64 appends a signed LEB128 integer.
func AppendS64(out []byte, value int64) []byte {
	for ; value < -64 || value > 63; value >>= 7 {
		out = append(out, byte(value)|0x80)
	}
	return append(out, byte(value)&0x7f)
}

// AppendLocals appends the declarations at the start of a function body.
func AppendLocals(out []byte, types []ValType) []byte {
	var runs []byte
	count := uint32(0)
	for start, i := 0, 1; i <= len(types); i++ {
		if i == len(types) || types[i] != types[start] {
			runs = append(AppendU32(runs, uint32(i-start)), byte(types[start]))
			start, count = i, count+1
		}
	}
	return append(AppendU32(out, count), runs...)
}

// AppendInstr appends an instruction in its shortest encoding, which is also its oldest.
func AppendInstr(out []byte, in *Instr) []byte {
	info := in.Op.Info()
	switch info.Prefix {
	case 0:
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
	case ImmWide:
		return append(out, in.Wide[:]...)
	case ImmValType:
		if in.Op == SelectTyped {
			out = append(out, 1)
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

func appendMemArg(out []byte, in *Instr) []byte {
	if in.Aux == 0 {
		out = append(out, in.Align)
	} else {
		out = AppendU32(append(out, in.Align|hasMemoryIndex), in.Aux)
	}
	return AppendU32(out, uint32(in.Imm))
}
