package wasm_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

const sample = `(module
	(import "env" "f" (func $imported (param i32)))
	(memory 1) (memory 1) (table 2 funcref) (global $counter (mut i64) (i64.mul (i64.const 6) (i64.const 7)))
	(elem (i32.const 0) $named) (data "passive") (data (memory 1) (i32.const 3) "active")
	(func $named (export "exported") (param $p i32) (result i32)
	  (block (br_table 0 0 (local.get $p))) (memory.init 0 (i32.const 0) (i32.const 0) (i32.const 1))
	  (i32.load 1 offset=300 (local.get $p))))`

func assemble(t testing.TB, text string) []byte {
	binary, err := engine.Assemble(text)
	require.NoError(t, err)
	return binary
}

func TestOpcodesMatchTheAssembler(t *testing.T) {
	operands := map[wasm.ImmKind]string{
		wasm.ImmLabel:     "0",
		wasm.ImmLabels:    "0 1",
		wasm.ImmIndex:     "1",
		wasm.ImmIndexPair: "1 2",
		wasm.ImmMemArg:    "1 offset=300",
		wasm.ImmMemLane:   "offset=9 1",
		wasm.ImmLane:      "1",
		wasm.ImmI32:       "-65",
		wasm.ImmI64:       "-0x8000000000000000",
		wasm.ImmF32:       "nan:0x1",
		wasm.ImmF64:       "-1.5",
	}
	special := map[wasm.Op]string{
		wasm.SelectTyped:        "select (result f32)",
		wasm.RefNull:            "ref.null extern",
		wasm.V128Const:          "v128.const i64x2 1 2",
		wasm.I8x16Shuffle:       "i8x16.shuffle 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 31",
		wasm.CallIndirect:       "call_indirect 1 (type 0)",
		wasm.ReturnCallIndirect: "return_call_indirect (type 0)",
	}
	for op := range wasm.NumOps {
		if op.Info().Prefix == wasm.NoEncoding || op == wasm.Else || op == wasm.End {
			continue
		}
		text, ok := special[op]
		if !ok {
			text = fmt.Sprint(op, " ", operands[op.Info().Imm])
		}
		m, err := wasm.Decode(assemble(t, "(module (func "+text+"))"))
		require.NoError(t, err)
		code := wasm.NewCodeReader(m.Funcs[0].Body[1:])
		in := new(wasm.Instr)
		require.True(t, code.Next(in), text)
		assert.Equal(t, op, in.Op, text)
		assert.Equal(t, m.Funcs[0].Body[1:][:code.Offset()], wasm.AppendInstr(nil, in), text)
	}
}

func TestUnsupportedProposalsAreNamed(t *testing.T) {
	for fields, proposal := range map[string]string{
		"(memory 1 1 shared)":                                    "threads",
		`(import "" "" (memory 1 1 shared))`:                     "threads (shared memory)",
		"(table i64 1 funcref)":                                  "memory64",
		"(memory i64 1)":                                         "memory64",
		"(memory 1 (pagesize 1))":                                "custom page sizes",
		"(type (struct))":                                        "garbage collection",
		"(func i32.const 1 ref.i31 drop)":                        "garbage collection",
		"(type $t (func)) (func (param (ref $t)))":               "typed function references",
		"(func unreachable i64.add128 i32.const 1 ref.i31 drop)": "garbage collection",
	} {
		_, err := engine.Load([]byte("(module " + fields + ")"))
		assert.ErrorContains(t, err, "uses the "+proposal, fields)
	}
	_, err := wasm.Decode([]byte("\x00asm\x0d\x00\x01\x00"))
	assert.ErrorContains(t, err, "component")
}

// The assembler does not know these.
func TestProposalsAreNamedInBinaries(t *testing.T) {
	const oneFunction = "\x01\x04\x01\x60\x00\x00\x03\x02\x01\x00"
	for sections, proposal := range map[string]string{
		"\x02\x04\x01\x00\x00\x7f":                           "compact import section",
		"\x02\x05\x01\x00\x00\x20\x00":                       "custom descriptors",
		"\x01\x05\x01\x4d\x01\x5f\x00":                       "custom descriptors",
		oneFunction + "\x0a\x07\x01\x05\x00\xfe\x03\x01\x0b": "shared-everything threads",
		oneFunction + "\x0a\x06\x01\x04\x00\xfe\x72\x0b":     "shared-everything threads",
	} {
		_, err := engine.Load([]byte("\x00asm\x01\x00\x00\x00" + sections))
		assert.ErrorContains(t, err, "uses the "+proposal)
	}
}

func TestAnAtomicOperatorMustStateItsOwnAlignment(t *testing.T) {
	_, err := engine.Load([]byte("(module (memory 1) (func (drop (i32.atomic.load align=2 (i32.const 0)))))"))
	assert.ErrorContains(t, err, "the alignment of an atomic operator must be its size")
}

func TestEveryTruncationIsRefusedOrWhole(t *testing.T) {
	binary := assemble(t, sample)
	refused := 0
	for length := range len(binary) {
		if _, err := wasm.Decode(binary[:length]); err != nil {
			require.ErrorContains(t, err, "truncated")
			refused++
		}
	}
	assert.Greater(t, refused, len(binary)-5, "only a cut between sections can leave a module")
}

func TestNamesAndConstants(t *testing.T) {
	m, err := engine.Load([]byte(sample))
	require.NoError(t, err)
	names := m.Names()
	assert.Equal(t, []string{"imported", "named", "counter"}, []string{names.Func(0), names.Func(1), names.Global(0)})
	bits, known := m.EvalConst(m.Globals[0].Init)
	assert.True(t, known)
	assert.EqualValues(t, 42, bits)

	m.Customs = []wasm.Custom{{Name: ".debug_info"}, {Name: "name", Bytes: []byte{1, 9}}, {Name: "producers"}}
	assert.Equal(t, "exported", m.Names().Func(1), "a malformed name section is ignored")
}

func TestParseNumber(t *testing.T) {
	numbers := map[string]uint64{"-1": math.MaxUint32, "4294967295": math.MaxUint32, "010": 10, "+7": 7, "0x10": 16}
	for text, want := range numbers {
		got, ok := wasm.ParseNumber(wasm.I32, text)
		assert.True(t, ok && got == want, text)
	}
	for _, text := range []string{"", "4294967296", "-2147483649", "1.5", "1,5"} {
		_, ok := wasm.ParseNumber(wasm.I32, text)
		assert.False(t, ok, text)
	}
}
