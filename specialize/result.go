package specialize

import (
	"errors"
	"fmt"
	"time"

	"github.com/futamura/futamura/specialize/internal/batch"
)

// Result is a specialized module, and an account of its requests.
type Result struct {
	wasm      []byte
	stats     Stats
	fallbacks []Fallback
	functions []FunctionStats
	times     map[string]time.Duration
}

// Wasm returns the module or component in binary form.
func (r *Result) Wasm() []byte { return r.wasm }

// Stats returns the totals.
func (r *Result) Stats() Stats { return r.stats }

// Fallbacks returns the requests that were left to the interpreter, in the order of the guest's list.
func (r *Result) Fallbacks() []Fallback { return r.fallbacks }

// Functions describes the added functions, in the order in which they were added.
func (r *Result) Functions() []FunctionStats { return r.functions }

// Times returns how long all workers together spent in "projection", each pass and "back end".
func (r *Result) Times() map[string]time.Duration { return r.times }

func (r *Result) account(b *batch.Batch) {
	for stage, spent := range b.Spent {
		r.times[stage] += spent
	}
	for i, j := range b.JobOf {
		if errors.Is(j.Err, batch.ErrOverBudget) {
			r.stats.OverBudget++
		} else if j.Err != nil {
			r.fallbacks = append(r.fallbacks, Fallback{Request: b.FirstRequest + i, Function: b.GenericName(j), Reason: j.Err.Error()})
		}
		if j.Cached {
			r.stats.Cached++
		}
	}
	r.stats.Requests += len(b.JobOf)
	r.stats.Failed, r.stats.Specialized = len(r.fallbacks), r.stats.Requests-len(r.fallbacks)-r.stats.OverBudget
	r.stats.Traces, r.stats.CodeBytes = r.stats.Traces+b.TraceFunctions, r.stats.CodeBytes+b.TraceBytes
	// In a component, what one module lacks another may have.
	r.stats.ProfileUsed += b.Matched.Used
	r.stats.ProfileStale = max(0, b.Matched.Used+b.Matched.Stale-r.stats.ProfileUsed)
}

func (r *Result) addFunction(b *batch.Batch, j *batch.Job) (name string) {
	name = b.FunctionName(j)
	r.functions = append(r.functions, FunctionStats{
		Name: name, Generic: b.GenericName(j), Contexts: j.Contexts, Blocks: j.Blocks, Bytes: len(j.Body),
	})
	r.stats.Functions, r.stats.Guards = r.stats.Functions+1, r.stats.Guards+j.Guards
	r.stats.CodeBytes += len(j.Body)
	return name
}

// Stats are the totals of a run.
type Stats struct {
	// Requests is the sum of the other three. Requests that share a function each count.
	Requests, Specialized, Failed, OverBudget int
	// Functions is how many specialized functions were added, Outlined is how many more hold the
	// cold code that they share, and CodeBytes is the size of all those bodies.
	Functions, Outlined, CodeBytes int
	// Cached is how many requests got their function or their fallback from a cache.
	Cached int
	// ProfileUsed and ProfileStale count the profile's functions that match a request, and that do not.
	// Guards is how many likely targets of indirect calls are tested for.
	ProfileUsed, ProfileStale, Guards int
	// Traces is how many functions were added for bytecode that the profile saw made at run time. CodeBytes includes them.
	Traces int
}

// Fallback is a request that was not fulfilled. Its strings may quote text from the guest.
type Fallback struct {
	// Request is its position in the guest's list, from 0. In a component the count runs on from one module to the next.
	Request int
	// Function names the generic function, if the request has a valid one.
	Function string
	Reason   string
}

// FunctionStats describes one added function.
type FunctionStats struct {
	// Name is its own name, and Generic is that of the function that it specializes.
	Name, Generic string
	// Requests is how many requests it fulfils.
	Requests int
	// Contexts counts the contexts analysed, Blocks the basic blocks kept, and Bytes its body.
	Contexts, Blocks, Bytes int
}

// StrictError reports the fallbacks of a run with [Options.Strict].
type StrictError struct {
	Fallbacks []Fallback
}

func (e *StrictError) Error() string {
	if len(e.Fallbacks) == 0 {
		return "strict mode: a request fell back"
	}
	first := e.Fallbacks[0]
	return fmt.Sprintf("strict mode: %d of the requests fell back, the first being request %d: %s",
		len(e.Fallbacks), first.Request, first.Reason)
}
