package specialize_test

// Random annotated interpreters whose own functions are tuned too, by a right, a stale or a scrambled recording.

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/testguest/randomvm"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
	"github.com/futamura/futamura/specialize/tune"
)

// lengthen gives counts the size that a long training would, so that these small guests have hot functions.
func lengthen(counts profile.Counts) profile.Counts {
	const doublings = 10
	for range doublings {
		counts = counts.Plus(counts)
	}
	return counts
}

// drawEngineProfile trains a guest, or one with the same code and other programs.
func drawEngineProfile(t *rapid.T, g testguest.Guest) []byte {
	kind := rapid.SampledFrom([]string{"right", "stale", "scrambled"}).Draw(t, "recording")
	train := func(g testguest.Guest) profile.Counts {
		run := &tune.Run{Invoke: "all", Args: []string{"3"}}
		trained, err := tune.Module(t.Context(), g.Text(false), tune.Options{Run: run})
		require.NoError(t, err)
		return lengthen(decodeCounts(t, trained.Profile()))
	}
	if kind == "stale" {
		// Halting after the first instruction leaves nearly every path cold.
		g.Programs = slices.Clone(g.Programs)
		for i, program := range g.Programs {
			g.Programs[i] = slices.Concat(program[:2], []byte{0, 0}, program[2:])
		}
	}
	counts := train(g)
	if kind == "scrambled" {
		seed := rapid.Uint64().Draw(t, "seed")
		counts = randomvm.ScrambleRecording(counts, rand.New(rand.NewPCG(seed, 0)))
		counts.Specialized = scramble(counts.Specialized, seed)
	}
	return counts.Encode()
}

func TestRandomEngines(t *testing.T) {
	var all, tuned int
	testguest.Check(t, drawCallingInterpreter, func(t *rapid.T, g testguest.Guest) {
		// Each takes several builds, so only a third of the guests are tried.
		if rapid.IntRange(0, 2).Draw(t, "is tried") != 2 {
			return
		}
		options := specialize.Options{Profile: drawEngineProfile(t, g), Strict: true}
		result := g.Specialize(t, options)
		got, _ := runAll(t, result)
		require.Equal(t, referenceOutcome(t, g), got)
		requireRoundTrip(t, g.Text(false), options)
		requireNoDivergence(t, g, lockstep.Options{Profile: options.Profile, Interval: 7}, 6)
		all++
		if result.Stats().Recompiled > 0 {
			tuned++
		}
	})
	t.Logf("%d of %d engines were tuned", tuned, all)
	require.Greater(t, 2*tuned, all)
}
