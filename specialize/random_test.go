package specialize_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/specialize"
)

var seeds = flag.Int("seeds", 6, "how many batches of random bytecode to try")

// randomProgram returns bytecode for machine.inc.
func randomProgram(random *rand.Rand, length int) (program []byte) {
	for range length {
		op, bound := 1+random.IntN(22), 4
		if op >= 2 && op <= 5 {
			bound = min(length+1, 256)
		} else if op == 22 {
			bound = 256
		}
		program = append(program, byte(op), byte(random.IntN(bound)), byte(random.IntN(bound)), byte(random.IntN(bound)))
	}
	return append(program, 0)
}

func randomGuest(t testing.TB, seed uint64, programs int) guest {
	random, g := rand.New(rand.NewPCG(seed, 0)), guest{source: testdata(t, "machine.inc")}
	for range programs {
		g.programs = append(g.programs, randomProgram(random, 1+random.IntN(50)))
	}
	return g
}

func TestRandomBytecode(t *testing.T) {
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			g := randomGuest(t, seed, 40)
			result := g.specialize(t, specialize.Options{})
			require.Empty(t, result.Fallbacks())
			g.compare(t, result, false)
		})
	}
}
