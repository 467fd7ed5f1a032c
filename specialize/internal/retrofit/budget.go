package retrofit

// Compiling the planned regions, the most needed first, until the size budget is used up.

import (
	"context"
	"slices"

	"github.com/futamura/futamura/internal/parallel"
)

// These are judgements.
const (
	// bytesPerEntry allows for what a region adds to the driver and the finder.
	bytesPerEntry = 150
	// batchSize is how many regions are compiled before the budget is consulted again.
	batchSize = 32
	// negligibleLoss is the percentage of the heat that may be left out without another try.
	negligibleLoss = 1
)

// lavishShares gives, for each try, the percentage of the heat that is compiled for speed. It is a judgement.
var lavishShares = []float64{100, 60, 0}

// compileWithin returns the regions that there is room for. To interpret hot code costs far more than to compile it
// for size. So for as long as some is left out, it tries again with more of the regions frugal.
func (t *moduleTuner) compileWithin(ctx context.Context, candidates []candidate, room int) ([]*region, error) {
	total := neededHeat(candidates)
	var best []*region
	var leastLoss float64
	for _, lavish := range lavishShares {
		// The candidates are in order of need, so those up to that share of the heat stay lavish.
		var hotter float64
		for i := range candidates {
			candidates[i].isFrugal = lavish < 100 && hotter >= total*lavish/100
			hotter += neededHeat(candidates[i : i+1])
		}
		regions, err := t.compileRegions(ctx, candidates, room)
		if err != nil {
			return nil, err
		}

		var kept []candidate
		for _, r := range regions {
			kept = append(kept, r.candidate)
		}
		loss := total - neededHeat(kept)
		if best == nil || loss < leastLoss {
			best = regions
			leastLoss = loss
		}
		if loss <= total*negligibleLoss/100 {
			break
		}
	}
	return best, nil
}

func neededHeat(candidates []candidate) (heat float64) {
	for _, c := range candidates {
		if !c.isSpare {
			heat += float64(c.heat)
		}
	}
	return heat
}

// compileRegions compiles candidates in order, and keeps those that there is room for.
func (t *moduleTuner) compileRegions(ctx context.Context, candidates []candidate, room int) ([]*region, error) {
	var kept []*region
	hasRegions := map[*interpreter]bool{}
	costOf := func(in *interpreter, body int) int {
		if hasRegions[in] {
			return body + bytesPerEntry
		}
		// The first region also pays for the finisher and the driver, which repeat some of the original.
		parts := len(t.module.Funcs[in.program.Function].Body)
		// In an engine the original stays as well.
		if t.isEngine {
			parts *= 2
		}
		return body + bytesPerEntry + parts
	}
	for batch := range slices.Chunk(candidates, batchSize) {
		made := make([]*region, len(batch))
		failures := make([]error, len(batch))
		err := parallel.Each(ctx, t.config.Workers, len(batch), func() parallel.Worker {
			runner := t.setup.NewRunner()
			return func(i int) error {
				c := batch[i]
				// A plan that could not fit even at its smallest is not worth compiling.
				if costOf(c.in, len(c.steps)*bytesPerStep) <= room {
					made[i], failures[i] = t.compileRegion(runner, c)
				}
				return nil
			}
		})
		if err != nil {
			return nil, err
		}

		// A region fails alone.
		for i, r := range made {
			if err := t.noteFailure(failures[i]); err != nil {
				return nil, err
			}
			if r == nil || failures[i] != nil || costOf(r.in, len(r.body)) > room {
				continue
			}
			room -= costOf(r.in, len(r.body))
			hasRegions[r.in] = true
			kept = append(kept, r)
		}
	}
	return kept, nil
}
