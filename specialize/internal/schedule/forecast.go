package schedule

// Code that a forecast has guided holds copies of other jobs, and the numbers of their places. The cache can keep it,
// because those jobs are the same few in every build for one engine. Only their positions in the batch differ.

import (
	"crypto/sha256"
	"fmt"
	"slices"
)

// describeForecast returns what the forecast adds to every key.
func (s *store) describeForecast() string {
	b := s.batch
	if b.Forecast == nil {
		return ""
	}
	digest := sha256.New()
	b.Forecast.Describe(digest)
	for _, position := range b.Forecast.Targets {
		j := b.Jobs[position]
		_, _ = fmt.Fprintf(digest, "%q %q", s.digest(j, false), j.Request.Key())
	}
	return string(digest.Sum(nil))
}

// renumberInlinedOut has a record name the jobs that it has inlined by their order among the forecast's targets.
func (s *store) renumberInlinedOut(stored *record) {
	byPosition := stored.Inlined
	stored.Inlined = nil
	if len(byPosition) > 0 {
		stored.Inlined = map[int]uint32{}
	}
	for position, unstored := range byPosition {
		stored.Inlined[slices.Index(s.batch.Forecast.Targets, position)] = unstored
	}
}

// renumberInlinedIn undoes that. It reports whether the record names only such targets.
func (s *store) renumberInlinedIn(stored *record) bool {
	forecast := s.batch.Forecast
	byOrder := stored.Inlined
	stored.Inlined = map[int]uint32{}
	for order, unstored := range byOrder {
		if forecast == nil || order < 0 || order >= len(forecast.Targets) {
			return false
		}
		stored.Inlined[forecast.Targets[order]] = unstored
	}
	return true
}
