package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestProfiles(t *testing.T) {
	counting, one, both, out, stats := file(t, ""), file(t, ""), file(t, ""), file(t, ""), file(t, "")
	succeed(t, "specialize", "-w", "--instrument", machine, "-o", counting)
	assert.Equal(t, "112\n", succeed(t, "profile", counting, "-o", one, "--invoke", "longest", "30").stdout)
	succeed(t, "profile", "--merge", one, "--merge", one, "-o", both)
	assert.NotEqual(t, read(t, one), read(t, both))
	assert.Contains(t, succeed(t, "verify", "-w", machine, "--profile", both, "--invoke", "longest", "30").stderr, "no divergence")

	t.Setenv(profileVariable, both)
	assert.Contains(t, succeed(t, "weval", "-w", "-i", machine, "-o", out, "--stats-json", stats).stderr, "profile: 1 function matched, and 0 did not")
	assert.EqualValues(t, 1, readStats(t, stats)["profile_used"])
	assert.Equal(t, "112\n", succeed(t, "run", out, "--invoke", "longest", "30").stdout)
	succeed(t, "specialize", "-w", "--instrument", machine, "-o", out)
	assert.Contains(t, succeed(t, "specialize", "-w", machine, "-o", out, "--profile", machine).stderr, "is ignored: it is not a profile")
	assert.Contains(t, succeed(t, "specialize", "-w", machine, "-o", out, "--size-budget", "1").stderr, "size budget: 1 request left to the interpreter")

	for message, args := range map[string][]string{
		"cannot read the profile": {"specialize", "-w", machine, "-o", out, "--profile", one + ".missing"},
		"choose one":              {"specialize", "-w", machine, "-o", out, "--profile", one, "--instrument"},
		"counts nothing":          {"profile", machine, "-o", one},
		"it is not a profile":     {"profile", "--merge", machine, "-o", one},
		"nothing to record":       {"profile", "-o", one},
	} {
		result := futamura(t, args...)
		assert.Equal(t, 1, result.status)
		assert.Contains(t, result.stderr, message)
	}
}
