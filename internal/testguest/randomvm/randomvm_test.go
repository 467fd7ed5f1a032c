package randomvm

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
)

// A generator whose programs died at once, or never met a twist, would make every comparison pass.
func TestCalmProgramsEndAndTwistedOnesMeetEveryFate(t *testing.T) {
	options := engine.Options{Host: Host, RunsOnce: true, Fuel: 100_000_000}
	fates := map[string]int{}
	// An uncaught exception is the rarest fate, so more seeds are tried until one has met it.
	const leastSeeds, mostSeeds = 40, 400
	seed := uint64(0)
	for ; seed < leastSeeds || seed < mostSeeds && fates["trap: uncaught exception"] == 0; seed++ {
		random := rand.New(rand.NewPCG(seed, 0))
		design := NewDesign(random)
		stage := Stage{Design: design, Program: design.NewProgram(random), Other: design.NewProgram(random)}
		module, err := Link(design.Text(), 0)
		require.NoError(t, err, design)
		code, err := engine.Precompile(t.Context(), module, options)
		require.NoError(t, err)

		play := func(scenario Scenario, judge func(step Step, outcome string, memory []byte)) {
			instance, err := engine.InstantiatePrecompiled(t.Context(), code, options)
			require.NoError(t, err)
			defer instance.Close()
			for _, step := range scenario {
				outcome, err := step.Play(t.Context(), instance)
				if errors.Is(err, ErrEndless) {
					return
				}
				require.NoError(t, err)
				judge(step, outcome, instance.Memory("memory"))
			}
		}
		play(stage.Calm(random), func(_ Step, outcome string, memory []byte) {
			require.Contains(t, outcome, "results", "seed %d: %v", seed, design)
			turns := memory[turnsAt:][:scriptSites]
			require.GreaterOrEqual(t, slices.Max(turns), byte(20), "no loop was hot for seed %d: %v", seed, design)
			fates["calm"]++
		})
		for range 2 {
			play(stage.Twisted(random), func(step Step, outcome string, memory []byte) {
				isRewritten := !bytes.HasPrefix(memory[codeAt:], stage.Program.code)
				if strings.HasPrefix(outcome, "trap") {
					fates[outcome]++
				} else if isRewritten && strings.Join(step.Twists, "") == "rewritten" {
					fates["rewritten"]++
				}
			})
		}
	}
	t.Log(fates)
	assert.Equal(t, int(seed)*calmSteps, fates["calm"])
	assert.Greater(t, fates["rewritten"], 200)
	for _, trap := range []string{"integer divide by zero", "out of bounds memory access", "uncaught exception"} {
		assert.Positive(t, fates["trap: "+trap], trap)
	}
}
