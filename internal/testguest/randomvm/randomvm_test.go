package randomvm

import (
	"bytes"
	"errors"
	"math/rand/v2"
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
	for seed := range uint64(40) {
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
			// The first function's loop has at least 40 iterations, and each moves the tick.
			require.True(t, memory[tickAt] >= 40 || memory[tickAt+1] > 0, "seed %d: %v", seed, design)
			fates["calm"]++
		})
		for range 20 {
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
	assert.Equal(t, 160, fates["calm"])
	assert.Greater(t, fates["rewritten"], 100)
}
