package ssa_test

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

var seeds = flag.Int("seeds", 40, "how many random operands to try for each operator")

var edgeIntegers = []uint64{
	0, 1, 2, 31, 32, 33, 64, 0x80, 0x8000, 1 << 31, 1 << 32, 1 << 63, 1<<24 + 1, 1<<53 + 1,
	// These round differently if they are converted to f32 by way of f64.
	1<<53 + 1<<29 + 1, 1<<63 + 1<<39 + 1, 1<<62 + 1<<38 + 1,
}

var edgeFloats = []float64{
	0, 0.5, 1, 1.5, 2.5, 0.1,
	// These are at the ends of the ranges of integers.
	1 << 31, 1<<31 - 0.5, 1<<31 + 1, 1 << 32, 1<<32 - 0.5, 1 << 63, 1 << 64, 1<<63 - 1024,
	// These are at the ends of the ranges of floats.
	math.MaxFloat32, math.MaxFloat32 + 0x1p103, math.MaxFloat64, math.SmallestNonzeroFloat32, 0x1p-150, math.Inf(1),
}

// Each of these is a NaN both as an f64 and, in its low half, as an f32.
const (
	quietNaN      = 0x7ff8_0000_7fc0_0000
	signallingNaN = 0xfff0_0000_ff80_0001
)

// edgeValues returns the bits of the values of a type at which an operator is most likely to be wrong.
func edgeValues(typ wasm.ValType) (values []uint64) {
	if typ == wasm.I32 || typ == wasm.I64 {
		for _, v := range edgeIntegers {
			values = append(values, narrow(typ, v), narrow(typ, -v), narrow(typ, v-1))
		}
		slices.Sort(values)
		return slices.Compact(values)
	}
	for _, x := range edgeFloats {
		values = append(values, floatBits(typ, x), floatBits(typ, -x))
	}
	return append(values, narrow(typ, quietNaN), narrow(typ, signallingNaN))
}

func floatBits(typ wasm.ValType, x float64) uint64 {
	if typ == wasm.F32 {
		return uint64(math.Float32bits(float32(x)))
	}
	return math.Float64bits(x)
}

func narrow(typ wasm.ValType, bits uint64) uint64 {
	if typ == wasm.I32 || typ == wasm.F32 {
		return uint64(uint32(bits))
	}
	return bits
}

func isNaN(typ wasm.ValType, bits uint64) bool { return wasm.FormatNumber(typ, bits) == "NaN" }

// operatorFunction takes and returns bits, so that no NaN is altered on its way.
func operatorFunction(op wasm.Op) string {
	from := map[wasm.ValType]string{
		wasm.I32: "i32.wrap_i64",
		wasm.F32: "i32.wrap_i64 f32.reinterpret_i32",
		wasm.F64: "f64.reinterpret_i64",
	}
	to := map[wasm.ValType]string{
		wasm.I32: "i64.extend_i32_u",
		wasm.F32: "i32.reinterpret_f32 i64.extend_i32_u",
		wasm.F64: "i64.reinterpret_f64",
	}
	text := fmt.Sprintf("(func (export %q) (param i64 i64) (result i64)", op)
	for i, typ := range op.Info().Params {
		text += fmt.Sprintf(" local.get %d %s", i, from[typ])
	}
	if wide, isWide := wasm.WideOf(op); isWide {
		// Only the IR has an operator for a high half.
		return fmt.Sprintf("%s %v local.set 0 drop local.get 0)", text, wide.Whole)
	}
	return fmt.Sprintf("%s %v %s)", text, op, to[op.Info().Result])
}

// isFoldable reports whether an operator computes a scalar from one or two scalars alone.
func isFoldable(op wasm.Op) bool {
	info := op.Info()
	if len(info.Params) == 0 || len(info.Params) > 2 || info.Effects&^wasm.MayTrap != 0 {
		return false
	}
	return info.Result != wasm.V128 && info.Params[0] != wasm.V128
}

func TestEvalAgreesWithWasmtime(t *testing.T) {
	var scalar []wasm.Op
	var source strings.Builder
	for op := range wasm.NumOps {
		if isFoldable(op) {
			scalar = append(scalar, op)
			source.WriteString(operatorFunction(op))
		} else if _, ok := ssa.Eval(op, 1, 1); ok {
			t.Errorf("%v was folded", op)
		}
	}
	require.Len(t, scalar, 138)
	module, err := engine.Assemble("(module " + source.String() + ")")
	require.NoError(t, err)
	instance, err := engine.Instantiate(t.Context(), module, engine.Options{})
	require.NoError(t, err)
	defer instance.Close()

	random := rand.New(rand.NewPCG(3, 4))
	for _, op := range scalar {
		typ := op.Info().Params[0]
		edges := edgeValues(typ)
		seconds := edges
		if len(op.Info().Params) == 1 {
			seconds = edges[:1]
		}
		for _, a := range edges {
			for _, b := range seconds {
				checkEval(t, instance, op, a, b)
			}
		}
		for range *seeds {
			// Second operands of all sizes give quotients other than 0 and 1.
			a := narrow(typ, random.Uint64())
			b := narrow(typ, random.Uint64()>>random.IntN(64))
			checkEval(t, instance, op, a, b)
		}
	}
}

// checkEval checks that Eval folds just where the result is certain, and then agrees.
func checkEval(t *testing.T, instance *engine.Instance, op wasm.Op, a, b uint64) {
	got, folded := ssa.Eval(op, a, b)
	results, err := instance.Call(t.Context(), op.String(), a, b)
	_, trapped := errors.AsType[*engine.TrapError](err)
	if !trapped {
		require.NoError(t, err)
	}
	keepsBits := slices.ContainsFunc([]string{"abs", "neg", "copysign", "reinterpret"}, func(part string) bool {
		return strings.Contains(op.String(), part)
	})
	mayFold := !trapped && (keepsBits || !isNaN(op.Info().Result, results[0]))
	if folded != mayFold || folded && got != results[0] {
		t.Fatalf("%v of %#x, %#x: got %#x, %v; Wasmtime gives %#x, %v", op, a, b, got, folded, results, err)
	}
}
