package batch

import (
	"cmp"
	"errors"
	"slices"
)

// ErrOverBudget is the outcome of a job for which the size budget has no room.
var ErrOverBudget = errors.New("the size budget has no room for it")

// applyBudget keeps the hottest jobs that fit. Among those that are as hot, as all are without a profile, the small ones go first.
func (b *Batch) applyBudget() {
	if b.config.SizeBudget <= 0 {
		return
	}
	heat := func(j *Job) uint64 {
		if advice := b.adviceFor(j); advice != nil {
			return advice.Heat
		}
		return 0
	}
	jobs := slices.DeleteFunc(slices.Clone(b.Jobs), func(j *Job) bool { return j.Err != nil })
	slices.SortStableFunc(jobs, func(x, y *Job) int {
		return cmp.Or(cmp.Compare(heat(y), heat(x)), cmp.Compare(len(x.Body), len(y.Body)))
	})
	paid := map[codeKey]bool{}
	for _, j := range jobs {
		cost, parts := 0, map[codeKey]int{}
		if parts[b.keyOf(j)] = len(j.Body); j.Reserved != nil {
			cost, parts = len(j.Body), map[codeKey]int{}
		}
		for _, attached := range j.Attached {
			parts[codeKey{attached: true, body: attached.Key()}] = len(attached.Body)
		}
		for key, bytes := range parts {
			if !paid[key] {
				cost += bytes
			}
		}
		if cost > *b.budget {
			j.Outcome = Outcome{Err: ErrOverBudget}
			continue
		}
		*b.budget -= cost
		for key := range parts {
			paid[key] = true
		}
	}
}
