package batch

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/ssa"
)

// Job is a set of equal requests.
type Job struct {
	Request snapshot.Request
	// First is the position of its first request, and Requests is how many it has.
	First, Requests int
	Outcome
	// Cached says that the outcome came from a cache.
	Cached bool

	weight int // bytes of constant data
}

func (b *Batch) groupRequests() {
	byKey := map[string]*Job{}
	for i, request := range b.Heap.Requests() {
		key := request.Key()
		j := byKey[key]
		if j == nil {
			j = &Job{Request: request, First: i}
			for _, arg := range slices.Concat(request.Globals(), request.Params()) {
				j.weight += len(arg.Bytes())
			}
			byKey[key], b.Jobs = j, append(b.Jobs, j)
		}
		j.Requests++
		b.JobOf = append(b.JobOf, j)
	}
}

// Finished is told of each job as it ends, never concurrently. The IR is valid only during the
// call, and is nil if the job failed or was cached. An error ends the run.
type Finished func(j *Job, residual *ssa.Func) error

// Run gives every job its outcome. Finished may be nil.
func (b *Batch) Run(ctx context.Context, finished Finished) error {
	if finished == nil {
		finished = func(*Job, *ssa.Func) error { return nil }
	}
	store := b.openStore()
	var queue []*Job
	for _, j := range b.Jobs {
		if j.Cached = store.recall(j); !j.Cached {
			queue = append(queue, j)
		} else if err := finished(j, nil); err != nil {
			return err
		}
	}
	// The largest go first, so that none is left running alone at the end.
	slices.SortStableFunc(queue, func(x, y *Job) int { return cmp.Compare(y.weight, x.weight) })
	if err := b.compileAll(ctx, queue, finished); err != nil {
		return err
	}
	store.keep(queue)
	return nil
}

func (b *Batch) compileAll(ctx context.Context, queue []*Job, finished Finished) error {
	var taken atomic.Int64
	var reporting sync.Mutex
	report := func(j *Job, residual *ssa.Func) error {
		reporting.Lock()
		defer reporting.Unlock()
		if j.Err != nil {
			residual = nil
		}
		return finished(j, residual)
	}
	group, ctx := errgroup.WithContext(ctx)
	for range min(cmp.Or(max(b.config.Workers, 0), runtime.GOMAXPROCS(0)), len(queue)) {
		group.Go(func() error {
			c := b.NewCompiler()
			for i := taken.Add(1) - 1; i < int64(len(queue)) && ctx.Err() == nil; i = taken.Add(1) - 1 {
				queue[i].Outcome = c.Compile(ctx, queue[i], Variant{})
				if err := cmp.Or(ctx.Err(), report(queue[i], &c.residual)); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

// Share returns the first job for each distinct body, and which of those each fulfilled job uses.
func (b *Batch) Share() (distinct []*Job, functionOf map[*Job]int) {
	type code struct {
		typ  uint32
		body string
	}
	byCode, functionOf := map[code]int{}, map[*Job]int{}
	for _, j := range b.Jobs {
		if j.Err != nil {
			continue
		}
		key := code{b.Module.Funcs[j.Request.Func()].Type, string(j.Body)}
		if _, seen := byCode[key]; !seen {
			byCode[key], distinct = len(distinct), append(distinct, j)
		}
		functionOf[j] = byCode[key]
	}
	return distinct, functionOf
}
