package opt

import (
	"math/rand/v2"
	"testing"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

func (k known) admits(value uint64) bool {
	return value&^k.may == 0 && k.must&^value == 0 && k.low <= value && value <= k.high
}

// sample returns a value near some edge, and something true of it.
func sample(random *rand.Rand, typ wasm.ValType) (uint64, known) {
	edgy := func() uint64 {
		return []uint64{0, 1 << 31, 1 << 32, 1 << 63, 1 << random.IntN(64), random.Uint64()}[random.IntN(6)] + random.Uint64N(5) - 2
	}
	value, all := truncate(typ, edgy()), anything(typ).may
	k := known{value | edgy()&all, value & edgy(), min(value, edgy()&all), max(value, edgy()&all)}
	return value, []known{k.tightened(), between(k.low, k.high), exactly(value), anything(typ)}[random.IntN(4)]
}

func TestWhatIsKnownOfAResultIsTrue(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for op := range wasm.NumOps {
		info := op.Info()
		if len(info.Params) == 0 || !isInteger(info.Params[0]) || !isInteger(info.Result) || info.Effects&^wasm.MayTrap != 0 {
			continue
		}
		for range 20_000 {
			x, a := sample(random, info.Params[0])
			y, b := uint64(0), exactly(0)
			if len(info.Params) > 1 {
				y, b = sample(random, info.Params[1])
			}
			if result, ok := ssa.Eval(op, x, y); ok && !transfer(op, a, b).admits(result) {
				t.Fatalf("%v of %#x in %#x and %#x in %#x is %#x, outside %#x", op, x, a, y, b, result, transfer(op, a, b))
			}
		}
	}
}

// After any true assumption about an operator's result, what is known of its operands must still be true.
func TestAssumptionsAreTrueOfOperands(t *testing.T) {
	random, f := rand.New(rand.NewPCG(2, 2)), new(ssa.Func)
	for op := range wasm.NumOps {
		info := op.Info()
		if len(info.Params) == 0 || !isInteger(info.Params[0]) || !isInteger(info.Result) || info.Effects != 0 {
			continue
		}
		f.Reset(nil, wasm.FuncType{Params: info.Params})
		params := f.Params(ssa.Entry)
		v := f.NewValue(op, info.Result, wasm.Immediates{}, params...)
		for range 10_000 {
			p := factsPass{f: f, values: make([]valueFacts, f.NumValues()), log: []assumption{{}}}
			var actual [2]uint64
			for i, param := range params {
				actual[i], p.values[param].known = sample(random, info.Params[i])
			}
			result, _ := ssa.Eval(op, actual[0], actual[1])
			p.values[v].known = p.derive(v, 0)
			_, blur := sample(random, info.Result)
			p.assume(v, []known{exactly(result), exactly(result).or(blur)}[random.IntN(2)], maxFactDepth)
			for i, param := range params {
				if !p.values[param].admits(actual[i]) || !p.derive(v, 1).admits(result) {
					t.Fatalf("%v of %#x: operand %d is taken to be in %#x", op, actual, i, p.values[param].known)
				}
			}
		}
	}
}
