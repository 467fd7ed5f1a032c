package batch

import (
	"cmp"
	"math/bits"
	"slices"
)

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
	distinct, functionOf = mixSizes(distinct), map[*Job]int{}
	for i, j := range distinct {
		functionOf[j] = i
	}
	for j, first := range firstOf {
		functionOf[j] = functionOf[first]
	}
	return distinct, functionOf
}

// mixSizes orders functions so that every run of them is about as much work as any other of its length.
// An engine gives each core such a run to compile, and the guest's list has all the large ones together.
func mixSizes(jobs []*Job) []*Job {
	slices.SortStableFunc(jobs, func(x, y *Job) int { return cmp.Compare(len(y.Body), len(x.Body)) })
	mixed, width := make([]*Job, 0, len(jobs)), bits.Len(uint(len(jobs)))
	for i := range uint32(1) << width {
		if rank := int(bits.Reverse32(i) >> (32 - width)); rank < len(jobs) {
			mixed = append(mixed, jobs[rank])
		}
	}
	return mixed
}
