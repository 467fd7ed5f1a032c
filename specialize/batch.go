package specialize

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/projection"
)

// batch is the work on all requests of one module. Workers only fill in jobs, and everything
// that reaches the output is then put in the order of the guest's list.
type batch struct {
	module  *wasm.Module
	heap    *snapshot.Heap
	opts    Options
	program *projection.Program

	jobs      []*job
	jobOf     []*job // by request
	functions []link.Function

	reporting sync.Mutex
	done      int
}

// job is a set of equal requests.
type job struct {
	request  snapshot.Request
	first    int // its first request's position
	requests int
	weight   int // bytes of constant data

	outcome
	function int // position among the added functions
}

func newBatch(module *wasm.Module, heap *snapshot.Heap, opts Options) *batch {
	b := &batch{module: module, heap: heap, opts: opts}
	byKey := map[string]*job{}
	for i, request := range heap.Requests() {
		j := byKey[request.Key()]
		if j == nil {
			j = &job{request: request, first: i}
			for _, arg := range slices.Concat(request.Globals(), request.Params()) {
				j.weight += len(arg.Bytes())
			}
			byKey[request.Key()], b.jobs = j, append(b.jobs, j)
		}
		j.requests++
		b.jobOf = append(b.jobOf, j)
	}
	return b
}

func (b *batch) run(ctx context.Context) (err error) {
	if len(b.jobs) == 0 {
		return nil
	}
	b.opts.Progress(Progress{Stage: stageSpecialize, Total: len(b.jobOf)})
	if b.program, err = projection.NewProgram(b.module); err != nil {
		return err
	}
	// The largest go first, so that none is left running alone at the end.
	queue := slices.SortedStableFunc(slices.Values(b.jobs), func(x, y *job) int { return cmp.Compare(y.weight, x.weight) })
	var taken atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for range min(b.opts.Workers, len(queue)) {
		group.Go(func() error {
			c := newCompiler(b.module, b.program)
			for i := taken.Add(1) - 1; i < int64(len(queue)) && ctx.Err() == nil; i = taken.Add(1) - 1 {
				queue[i].outcome = c.compile(ctx, queue[i].request)
				if err := b.report(queue[i], c); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

func (b *batch) report(j *job, c *compiler) error {
	b.reporting.Lock()
	defer b.reporting.Unlock()
	b.done += j.requests
	b.opts.Progress(Progress{Stage: stageSpecialize, Done: b.done, Total: len(b.jobOf)})
	if b.opts.DumpIR == nil || j.err != nil {
		return nil
	}
	return b.opts.DumpIR(fmt.Sprintf("request-%d", j.first), c.residual.String())
}

// summarize numbers the new functions and accounts for every request.
func (b *batch) summarize() *Result {
	result := &Result{stats: Stats{Requests: len(b.jobOf)}}
	b.shareFunctions(result)
	for i, j := range b.jobOf {
		if j.err == nil {
			continue
		}
		fallback := Fallback{Request: i, Reason: j.err.Error()}
		if j.request.Err() == nil {
			fallback.Function = b.program.FunctionName(j.request.Func())
		}
		result.fallbacks = append(result.fallbacks, fallback)
	}
	result.stats.Failed, result.stats.Functions = len(result.fallbacks), len(b.functions)
	result.stats.Specialized = result.stats.Requests - result.stats.Failed
	return result
}

// shareFunctions gives jobs one function where their code came out the same.
func (b *batch) shareFunctions(result *Result) {
	type code struct {
		typ  uint32
		body string
	}
	byCode := map[code]int{}
	for _, j := range b.jobs {
		if j.err != nil {
			continue
		}
		b.relayPrints(j)
		key := code{b.module.Funcs[j.request.Func()].Type, string(j.body)}
		var shared bool
		if j.function, shared = byCode[key]; !shared {
			generic := b.program.FunctionName(j.request.Func())
			name := fmt.Sprintf("%s.specialized.%d", generic, j.first)
			j.function, byCode[key] = len(b.functions), len(b.functions)
			b.functions = append(b.functions, link.Function{Type: key.typ, Body: j.body, Name: name})
			result.functions = append(result.functions, FunctionStats{
				Name: name, Generic: generic, Contexts: j.report.Contexts, Blocks: j.blocks, Bytes: len(j.body),
			})
			result.stats.CodeBytes += len(j.body)
		}
		result.functions[j.function].Requests += j.requests
	}
}

func (b *batch) relayPrints(j *job) {
	for _, call := range j.report.Prints {
		message := "print"
		if call.HasMessage {
			message = b.heap.Text(call.Message)
		}
		b.opts.Notice(fmt.Sprintf("request %d, line %s: %s: %s", j.first, call.Line, message, call.Value))
	}
}

// install adds the new functions to the module, and answers the guest.
func (b *batch) install() error {
	if len(b.functions) > 0 {
		firstSlot, err := link.AddFunctions(b.module, b.functions)
		if err != nil {
			return err
		}
		for i, j := range b.jobOf {
			if j.err == nil {
				b.heap.Answer(i, firstSlot+uint32(j.function))
			}
			if j.needsHeadroom {
				link.ReserveHeadroom(b.module)
			}
		}
	}
	return b.heap.Commit()
}
