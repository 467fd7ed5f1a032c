package batch

import (
	"cmp"
	"slices"
)

// hugeBody is the size from which one function holds up an engine's compilation of a whole module.
const hugeBody = 200_000

// Share returns the first job for each distinct body, in the order in which to add them to the module,
// and which of those each fulfilled job uses.
func (b *Batch) Share() (distinct []*Job, functionOf map[*Job]int) {
	type code struct {
		typ  uint32
		body string
	}
	byCode, firstOf := map[code]*Job{}, map[*Job]*Job{}
	for _, j := range b.Jobs {
		if j.Err != nil {
			continue
		}
		key := code{b.Module.Funcs[j.Request.Func()].Type, j.Key()}
		if byCode[key] == nil {
			byCode[key], distinct = j, append(distinct, j)
		}
		firstOf[j] = byCode[key]
	}
	distinct, functionOf = spreadHuge(distinct), map[*Job]int{}
	for i, j := range distinct {
		functionOf[j] = i
	}
	for j, first := range firstOf {
		functionOf[j] = functionOf[first]
	}
	return distinct, functionOf
}

// spreadHuge puts huge functions early and apart, the largest first. Engines give each core a run of
// functions to compile, and would otherwise end with one core at work and the others idle.
func spreadHuge(jobs []*Job) []*Job {
	huge := slices.DeleteFunc(slices.Clone(jobs), func(j *Job) bool { return len(j.Body) < hugeBody })
	slices.SortStableFunc(huge, func(x, y *Job) int { return cmp.Compare(len(y.Body), len(x.Body)) })
	total := len(jobs)
	jobs = slices.DeleteFunc(jobs, func(j *Job) bool { return len(j.Body) >= hugeBody })
	for i, j := range huge {
		jobs = slices.Insert(jobs, i*total/len(huge), j)
	}
	return jobs
}
