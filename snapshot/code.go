package snapshot

import "github.com/futamura/futamura/internal/wasm"

// code is a sequence of instructions under construction.
type code []byte

// op appends an instruction that has at most one immediate.
func (c code) op(op wasm.Op, imm uint64) code { return c.instr(op, wasm.Immediates{Imm: imm}) }

func (c code) instr(op wasm.Op, immediates wasm.Immediates) code {
	return wasm.AppendInstr(c, &wasm.Instr{Op: op, Immediates: immediates})
}

func (c code) end() []byte { return c.op(wasm.End, 0) }
