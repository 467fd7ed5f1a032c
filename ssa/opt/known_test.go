package opt

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

func (k known) admits(value uint64) bool {
	hasBits := value&^k.may == 0 && k.must&^value == 0
	return hasBits && k.low <= value && value <= k.high
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// nearEdge returns a number within 2 of a place where arithmetic tends to go wrong.
func nearEdge(random *rand.Rand) uint64 {
	edge := oneOf(random, 0, 1<<31, 1<<32, 1<<63, uint64(1)<<random.IntN(64), random.Uint64())
	return edge + random.Uint64N(5) - 2
}

// sample returns a value, and something that is true of it.
func sample(random *rand.Rand, typ wasm.ValType) (uint64, known) {
	all := anything(typ).may
	value := nearEdge(random) & all
	k := known{
		may:  value | nearEdge(random)&all,
		must: value & nearEdge(random),
		low:  min(value, nearEdge(random)&all),
		high: max(value, nearEdge(random)&all),
	}
	return value, oneOf(random, k.tightened(), between(k.low, k.high), exactly(value), anything(typ))
}

// integerOperators returns those that take one or two integers and give one, and have no effects but the allowed ones.
func integerOperators(allowed wasm.Effects) (ops []wasm.Op) {
	for op := range wasm.NumOps {
		info := op.Info()
		takesIntegers := len(info.Params) > 0 && len(info.Params) <= 2 && isInteger(info.Params[0])
		if takesIntegers && isInteger(info.Result) && info.Effects&^allowed == 0 {
			ops = append(ops, op)
		}
	}
	return ops
}

func TestWhatIsKnownOfAResultIsTrue(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, op := range integerOperators(wasm.MayTrap) {
		params := op.Info().Params
		for range 20_000 {
			x, a := sample(random, params[0])
			y := uint64(0)
			b := exactly(0)
			if len(params) > 1 {
				y, b = sample(random, params[1])
			}
			k := transfer(op, a, b)
			if result, ok := ssa.Eval(op, x, y); ok && !k.admits(result) {
				t.Fatalf("%v of %#x in %#x and %#x in %#x is %#x, outside %#x", op, x, a, y, b, result, k)
			}
		}
	}
}

// After any true assumption about an operator's result, what is known of its operands must still be true.
func TestAssumptionsAreTrueOfOperands(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	f := new(ssa.Func)
	for _, op := range integerOperators(0) {
		info := op.Info()
		f.Reset(nil, wasm.FuncType{Params: info.Params})
		params := f.Params(ssa.Entry)
		v := f.NewValue(op, info.Result, wasm.Immediates{}, params...)
		for range 10_000 {
			var p factsPass
			p.reset(f)
			var actual [2]uint64
			for i, param := range params {
				actual[i], p.values[param].known = sample(random, info.Params[i])
			}
			result, _ := ssa.Eval(op, actual[0], actual[1])
			p.values[v].known = p.derive(v, 0)
			_, blur := sample(random, info.Result)
			p.assume(v, oneOf(random, exactly(result), exactly(result).meet(blur)), maxFactDepth)
			for i, param := range params {
				if !p.values[param].admits(actual[i]) || !p.derive(v, 1).admits(result) {
					t.Fatalf("%v of %#x: operand %d is taken to be in %#x", op, actual, i, p.values[param].known)
				}
			}
		}
	}
}

// Whatever one comparison of two values has shown, it must not decide another comparison of them wrongly.
func TestOneComparisonDecidesAnotherRightly(t *testing.T) {
	comparisons := slices.DeleteFunc(integerOperators(0), func(op wasm.Op) bool {
		params := op.Info().Params
		return !relations[op].isComparison() || len(params) != 2 || params[0] != wasm.I32
	})
	require.Len(t, comparisons, 10)
	values := []uint64{0, 1, math.MaxInt32, math.MaxInt32 + 1, math.MaxUint32}
	for _, earlier := range comparisons {
		for _, asked := range comparisons {
			for _, x := range values {
				for _, y := range values {
					holds := relations[earlier]
					if evaluate(earlier, x, y) == 0 {
						holds.outcomes ^= anyOrder
					}
					decided := relations[asked].decide(holds.ordersFor(relations[asked]))
					actual := evaluate(asked, x, y)
					assert.True(t, decided.admits(actual), "%v after %v of %#x, %#x", asked, earlier, x, y)
				}
			}
		}
	}
}
