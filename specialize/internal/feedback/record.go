package feedback

// An ordinary interpreter is wrapped, so that it copies the code that it is given to a hash table in the profile.
// It then tells its caller which entry that is, as a specialized function tells its paths.

import (
	"slices"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
)

const (
	codeBits = 10
	probes   = 6
	// An address may be used again, so the start of the code must match as well.
	comparedWords = 3
)

// findInterpreters returns the ordinary interpreters in table 0, each under its first slot.
func findInterpreters(m *wasm.Module, table wasm.TableImage, stackPointer int) (slots []uint32, found []*trace.Interpreter) {
	seen := map[uint32]bool{}
	for slot := range uint32(table.Size) {
		if function, isSet := table.Functions[slot]; isSet && !seen[function] {
			seen[function] = true
			if in := trace.Find(m, function, stackPointer); in != nil {
				slots, found = append(slots, slot), append(found, in)
			}
		}
	}
	return slots, found
}

func (c *Counters) wrapInterpreters() {
	if len(c.interpreters) == 0 {
		return
	}
	m := c.m
	record := m.AddFunction(wasm.FuncType{Params: []wasm.ValType{wasm.I32, wasm.I64}, Results: []wasm.ValType{wasm.I64}}, c.recordBody())
	for i, in := range c.interpreters {
		f, moved := new(ssa.Func), m.AddFunction(m.FuncType(in.Function), m.Funcs[in.Function].Body)
		f.Reset(m, m.FuncType(in.Function))
		args := slices.Clone(f.Params(ssa.Entry))
		code, tag := in.Locate(f, ssa.Entry, args), f.Append(ssa.Entry, f.NewConst(wasm.I64, uint64(c.interpreterSlots[i]|profile.HasCode)))
		key := f.Append(ssa.Entry, f.NewValue(wasm.Call, wasm.I64, wasm.Immediates{Imm: uint64(record)}, code, tag))
		returned := f.EndWithTry(ssa.Entry, wasm.Call, wasm.Immediates{Imm: uint64(moved)}, args, nil)
		f.Append(returned, f.NewValue(wasm.GlobalSet, wasm.Void, wasm.Immediates{Imm: uint64(c.lastPaths)}, key))
		f.Terminate(returned, wasm.Return, 0, f.Params(returned)...)
		if wrapper := backend.EmitDirectly(f); wrapper != nil {
			m.Funcs[in.Function].Body = wrapper
		}
	}
}

// recordBody returns the key of a sample, or zero if the table has no room.
func (c *Counters) recordBody() []byte {
	const address, tag, index, entry = 0, 1, 2, 3
	const golden, codeAt = 0x9e3779b1, profile.WordBytes
	var code wasm.Code
	get := func(local uint64) wasm.Code { return code.Op(wasm.LocalGet, local) }
	leave := func() {
		code = get(index).Op(wasm.I64ExtendI32U, 0).Op(wasm.I64Const, profile.TargetBits).Op(wasm.I64Shl, 0).
			Op(wasm.LocalGet, tag).Op(wasm.I64Or, 0).Op(wasm.Return, 0).End()
	}
	// The counters follow the guest's memory, so code that starts in that can be read to its full length.
	code = get(address).Op(wasm.GlobalGet, uint64(c.base)).Op(wasm.I32GeU, 0).Op(wasm.If, wasm.EmptyBlockType).Op(wasm.I64Const, 0).Op(wasm.Return, 0).End()
	for probe := range uint64(probes) {
		code = get(address).Op(wasm.I32Const, uint64(uint32(golden*(2*probe+1)))).Op(wasm.I32Mul, 0).Op(wasm.I32Const, 32-codeBits).Op(wasm.I32ShrU, 0).
			Op(wasm.LocalTee, index).Op(wasm.I32Const, profile.CodeEntryBytes).Op(wasm.I32Mul, 0).
			Op(wasm.GlobalGet, uint64(c.base)).Op(wasm.I32Add, 0).Op(wasm.I32Const, uint64(c.size-profile.CodeEntryBytes<<codeBits)).Op(wasm.I32Add, 0).
			Op(wasm.LocalTee, entry).Op(wasm.I32Load, 0).Op(wasm.I32Eqz, 0).Op(wasm.If, wasm.EmptyBlockType)
		code = get(entry).Op(wasm.LocalGet, address).Op(wasm.I32Store, 0)
		code = get(entry).Op(wasm.I32Const, codeAt).Op(wasm.I32Add, 0).Op(wasm.LocalGet, address).Op(wasm.I32Const, profile.CodeBytes).Op(wasm.MemoryCopy, 0)
		leave()
		code = get(entry).Op(wasm.I32Load, 0).Op(wasm.LocalGet, address).Op(wasm.I32Eq, 0)
		for at := uint64(0); at < comparedWords*profile.WordBytes; at += profile.WordBytes {
			code = get(entry).Op(wasm.I64Load, codeAt+at).Op(wasm.LocalGet, address).Op(wasm.I64Load, at).Op(wasm.I64Eq, 0).Op(wasm.I32And, 0)
		}
		code = code.Op(wasm.If, wasm.EmptyBlockType)
		leave()
	}
	return code.Op(wasm.I64Const, 0).Body(wasm.I32, wasm.I32)
}
