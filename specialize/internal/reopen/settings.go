package reopen

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/specialize/internal/config"
)

// Settings are the options of a build that a later one must keep, to give a module that works in the same places.
type Settings struct {
	// Limits has only those that were raised. The others are zero.
	Limits          config.Limits
	DisabledPasses  []string
	SizeBudget      int
	LowerExceptions bool
}

// SettingsOf returns the same settings for any two configurations that mean the same, so that their outputs are equal.
func SettingsOf(c *config.Config, lowersExceptions bool) Settings {
	return Settings{
		Limits: config.Limits{
			MemoryBytes: above(c.Limits.MemoryBytes, limits.MemoryBytes),
			Requests:    above(c.Limits.Requests, limits.Requests),
			Contexts:    above(c.Limits.Contexts, limits.BaseContexts),
			Blocks:      above(c.Limits.Blocks, limits.Blocks),

			FunctionBlocks: above(c.Limits.FunctionBlocks, limits.FunctionBlocks),
		},
		DisabledPasses:  slices.Compact(slices.Sorted(slices.Values(c.Passes.Disabled))),
		SizeBudget:      max(c.SizeBudget, 0),
		LowerExceptions: lowersExceptions,
	}
}

func above[T int | int64](limit, usual T) T {
	if limit > usual {
		return limit
	}
	return 0
}

// Keep adds the settings to a later build's own. Its size budget wins, if it has one.
func (s Settings) Keep(l *config.Limits, p *config.Passes, sizeBudget *int) {
	l.MemoryBytes = max(l.MemoryBytes, s.Limits.MemoryBytes)
	l.Requests = max(l.Requests, s.Limits.Requests)
	l.Contexts = max(l.Contexts, s.Limits.Contexts)
	l.Blocks = max(l.Blocks, s.Limits.Blocks)
	l.FunctionBlocks = max(l.FunctionBlocks, s.Limits.FunctionBlocks)
	p.Disabled = slices.Concat(p.Disabled, s.DisabledPasses)
	*sizeBudget = cmp.Or(*sizeBudget, s.SizeBudget)
}

// add takes in the settings of another module. A component may have been composed of parts that were built apart,
// and it is built again as one, so a part that was lowered must not get its exceptions back.
func (s *Settings) add(other Settings) {
	passes := config.Passes{Disabled: s.DisabledPasses}
	s.SizeBudget = max(s.SizeBudget, other.SizeBudget)
	other.Keep(&s.Limits, &passes, &s.SizeBudget)
	s.DisabledPasses = slices.Compact(slices.Sorted(slices.Values(passes.Disabled)))
	s.LowerExceptions = s.LowerExceptions || other.LowerExceptions
}
