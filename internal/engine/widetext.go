package engine

// Wasmtime 25's assembler does not know the four instructions of wide arithmetic. So a text that has them is assembled
// twice, each time with other instructions standing in for them. The stand-ins have no immediates and the same length
// in binary, so the two results differ in just the places to patch. Nothing has to be decoded, which makes this work
// for a component too, and for a module that is invalid or that uses the stand-ins itself.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bytecodealliance/wasmtime-go/v25"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/internal/wattoken"
)

// wideOps and standIns correspond by position.
var wideOps = []wasm.Op{wasm.I64Add128, wasm.I64Sub128, wasm.I64MulWideS, wasm.I64MulWideU}

// standIn is an instruction of the GC proposal, which is encoded as a prefix and then its code.
type standIn struct {
	name string
	code byte
}

var standIns = []standIn{
	{name: "array.len", code: 0x0f},
	{name: "ref.i31", code: 0x1c},
	{name: "i31.get_s", code: 0x1d},
	{name: "i31.get_u", code: 0x1e},
}

// watToWasm is Wasmtime's assembler, with wide arithmetic.
func watToWasm(wat string) ([]byte, error) {
	if !slices.ContainsFunc(wideOps, func(op wasm.Op) bool { return strings.Contains(wat, op.String()) }) {
		return wasmtime.Wat2Wasm(wat)
	}
	binary, err := wasmtime.Wat2Wasm(withStandIns(wat, 0))
	if err != nil {
		return nil, err
	}
	shifted, err := wasmtime.Wat2Wasm(withStandIns(wat, 1))
	if err != nil {
		return nil, err
	}
	for at, code := range binary {
		if code == shifted[at] {
			continue
		}
		position := slices.IndexFunc(standIns, func(s standIn) bool { return s.code == code })
		info := wideOps[position].Info()
		binary[at-1] = info.Prefix
		binary[at] = byte(info.Code)
	}
	return binary, nil
}

// withStandIns replaces each wide instruction by the stand-in that is some positions after its own.
func withStandIns(wat string, shift int) string {
	var out strings.Builder
	for wat != "" {
		length, err := wattoken.Length(wat)
		if err != nil {
			break // The assembler will say where the text is wrong.
		}
		token := wat[:length]
		wat = wat[length:]
		position := slices.IndexFunc(wideOps, func(op wasm.Op) bool { return op.String() == token })
		if position >= 0 {
			// The padding keeps the columns of any error true.
			token = fmt.Sprintf("%-*s", length, standIns[(position+shift)%len(standIns)].name)
		}
		out.WriteString(token)
	}
	return out.String() + wat
}
