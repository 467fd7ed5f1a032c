package batch

import (
	"cmp"
	"math/bits"
	"slices"
)

// codeKey is equal for code that the module needs only once.
type codeKey struct {
	typ      uint32
	attached bool
	body     string
}

func (b *Batch) keyOf(j *Job) codeKey {
	return codeKey{typ: b.Module.Funcs[j.Request.Func()].Type, body: j.Key()}
}

// Share returns the first job for each distinct body, in the order in which to add them to the module,
// and which of those each fulfilled job uses. It leaves out the jobs that have their places already.
func (b *Batch) Share() (distinct []*Job, functionOf map[*Job]int) {
	byCode, firstOf := map[codeKey]*Job{}, map[*Job]*Job{}
	for _, j := range b.Jobs {
		if j.Err != nil || j.Reserved != nil {
			continue
		}
		key := b.keyOf(j)
		if byCode[key] == nil {
			byCode[key], distinct = j, append(distinct, j)
		}
		firstOf[j] = byCode[key]
	}
	distinct, functionOf = mixSizes(distinct, func(j *Job) int { return len(j.Body) }), map[*Job]int{}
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
func mixSizes(jobs []*Job, size func(*Job) int) []*Job {
	slices.SortStableFunc(jobs, func(x, y *Job) int { return cmp.Compare(size(y), size(x)) })
	mixed, width := make([]*Job, 0, len(jobs)), bits.Len(uint(len(jobs)))
	for i := range uint32(1) << width {
		if rank := int(bits.Reverse32(i) >> (32 - width)); rank < len(jobs) {
			mixed = append(mixed, jobs[rank])
		}
	}
	return mixed
}
