package link

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
)

// patcher rewrites function bodies, copying the bytes between the instructions that change.
type patcher struct {
	*stripper
	code []byte
}

func (p *patcher) patch(index uint32) error {
	function := &p.m.Funcs[index]
	reader := wasm.NewCodeReader(function.Body)
	locals := reader.Locals()
	temporary, usesTemporary := uint32(len(p.m.FuncType(index).Params)+len(locals)), false

	codeStart := reader.Offset()
	copied, out := codeStart, p.code[:0]
	var in wasm.Instr
	for at := codeStart; reader.Next(&in); at = reader.Offset() {
		if in.Op != wasm.Call && in.Op != wasm.ReturnCall && in.Op != wasm.RefFunc {
			continue
		}
		callee := uint32(in.Imm)
		out, copied = append(out, function.Body[copied:at]...), reader.Offset()
		if id := p.ids[callee]; id == intrinsics.None || in.Op == wasm.RefFunc || needsTemporary(id) && temporary >= wasm.MaxLocals {
			out = wasm.AppendOp(out, in.Op, uint64(p.index[callee]))
			continue
		}
		out, usesTemporary = p.appendPlain(out, callee, temporary), usesTemporary || needsTemporary(p.ids[callee])
		if in.Op == wasm.ReturnCall {
			out = wasm.AppendOp(out, wasm.Return, 0)
		}
	}
	declarations := function.Body[:codeStart]
	if usesTemporary {
		declarations = wasm.AppendLocals(nil, append(locals, wasm.I64))
	}
	if p.code = out; copied != codeStart {
		function.Body = slices.Concat(declarations, out, function.Body[copied:])
	}
	return reader.Err()
}

// needsTemporary reports whether the plain meaning must discard an operand that is not on top.
func needsTemporary(id intrinsics.ID) bool {
	return id == intrinsics.WriteStack || id == intrinsics.WriteLocal
}

// appendPlain appends the plain meaning of an intrinsic whose operands are on the stack.
// It may use an i64 local as a temporary.
func (s *stripper) appendPlain(out []byte, function, temporary uint32) []byte {
	id, operands := s.ids[function], len(s.m.FuncType(function).Params)
	dropDownTo := func(kept int) {
		for ; operands > kept; operands-- {
			out = wasm.AppendOp(out, wasm.Drop, 0)
		}
	}
	global := uint64(s.firstGlobal)
	if id == intrinsics.ReadGlobal1 || id == intrinsics.WriteGlobal1 {
		global++
	}
	access := wasm.Instr{Op: wasm.I64Store, Immediates: wasm.Immediates{Align: 3}}
	switch id.Plain() {
	case intrinsics.DoesNothing:
		dropDownTo(0)
	case intrinsics.ReturnsFirst:
		dropDownTo(1)
	case intrinsics.ReturnsZero:
		return wasm.AppendOp(out, wasm.I32Const, 0)
	case intrinsics.Traps:
		return wasm.AppendOp(out, wasm.Unreachable, 0)
	case intrinsics.Loads:
		dropDownTo(1)
		access.Op = wasm.I64Load
		return wasm.AppendInstr(out, &access)
	case intrinsics.Stores:
		if needsTemporary(id) {
			out = wasm.AppendOp(out, wasm.LocalSet, uint64(temporary))
			dropDownTo(2)
			out = wasm.AppendOp(out, wasm.LocalGet, uint64(temporary))
		}
		return wasm.AppendInstr(out, &access)
	case intrinsics.GetsGlobal:
		return wasm.AppendOp(out, wasm.GlobalGet, global)
	case intrinsics.SetsGlobal:
		return wasm.AppendOp(out, wasm.GlobalSet, global)
	}
	return out
}

// stub returns the body of a function with an intrinsic's plain meaning.
func (s *stripper) stub(function uint32) []byte {
	body, params := wasm.AppendLocals(nil, nil), len(s.m.FuncType(function).Params)
	for i := range params {
		body = wasm.AppendOp(body, wasm.LocalGet, uint64(i))
	}
	return wasm.AppendOp(s.appendPlain(body, function, uint32(params-1)), wasm.End, 0)
}
