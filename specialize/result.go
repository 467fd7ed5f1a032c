package specialize

import (
	"errors"
	"fmt"
	"time"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/specialize/internal/install"
	"github.com/futamura/futamura/specialize/internal/schedule"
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

// addRequests accounts for what became of the requests of one core module.
func (r *Result) addRequests(u *schedule.Unit) {
	stats := &r.stats
	for i, j := range u.JobOf {
		stats.Requests++
		if j.Cached {
			stats.Cached++
		}
		switch {
		case j.Err == nil:
			stats.Specialized++
		case errors.Is(j.Err, install.ErrOverBudget):
			// The caller asked for this, so it is no fallback.
			stats.OverBudget++
		case isTooLarge(j):
			// The interpreter is the quicker way to run it, so nothing has gone wrong.
			stats.TooLarge++
		default:
			stats.Failed++
			fallback := newFallback(u.FirstRequest+i, u.GenericName(j), j.Err)
			fallback.Name = u.Heap.Requests()[i].Name()
			r.fallbacks = append(r.fallbacks, fallback)
		}
	}

	// Each module of a component is matched against the whole profile, and what one lacks another may have.
	matched := u.Guidance.Matched
	inProfile := matched.Used + matched.Stale
	stats.ProfileUsed += matched.Used
	stats.ProfileStale = max(0, inProfile-stats.ProfileUsed)
}

func newFallback(request int, function string, reason error) Fallback {
	f := Fallback{Request: request, Function: function, Reason: reason.Error(), Limit: schedule.LimitOf(reason)}
	if contained := fault.Of(reason); contained != nil {
		f.Stack = contained.Stack
	}
	return f
}

// addFunctions accounts for the code that was linked into one core module.
func (r *Result) addFunctions(u *schedule.Unit) {
	stats := &r.stats
	for _, function := range u.Linked.Functions {
		j := function.Job
		r.functions = append(r.functions, FunctionStats{
			Name:     function.Name,
			Generic:  u.GenericName(j),
			Requests: function.Requests,
			Contexts: j.Contexts,
			Blocks:   j.Blocks,
			Bytes:    function.Bytes,
			Heat:     function.Heat,
		})
		stats.Functions++
		stats.Guards += j.Guards
		stats.CodeBytes += function.Bytes
	}
	stats.Outlined += u.Linked.Outlined
	stats.CodeBytes += u.Linked.OutlinedBytes + u.Linked.EntryBytes
	stats.Traces += u.Guidance.Traces.Functions
	stats.CodeBytes += u.Guidance.Traces.Bytes
	if u.Engine != nil {
		stats.Recompiled += len(u.Engine.Bodies)
		stats.CodeBytes += max(0, u.Engine.AddedBytes)
	}
}

// Stats are the totals of a run.
type Stats struct {
	// Requests is the sum of Specialized, Failed, OverBudget and TooLarge.
	// Requests that share a function each count.
	Requests, Specialized, Failed, OverBudget int
	// TooLarge is how many requests stay interpreted because an engine would be slow to compile them. See [Limits].
	TooLarge int
	// Functions is how many specialized functions were added, Outlined is how many more hold the
	// cold code that they share, and CodeBytes is the size of all those bodies.
	Functions, Outlined, CodeBytes int
	// Cached is how many requests got their function or their fallback from a cache.
	Cached int
	// ProfileUsed and ProfileStale count the profile's functions that match a request, and that do not.
	// Guards is how many likely targets of indirect calls are tested for.
	ProfileUsed, ProfileStale, Guards int
	// Traces is how many functions were added for bytecode that the profile saw made at run time.
	// CodeBytes includes them.
	Traces int
	// Recompiled is how many of the module's own functions were compiled again by their counts. CodeBytes includes
	// what they grew by.
	Recompiled int
}

// Fallback is a request that was not fulfilled. Its strings may quote text from the guest.
type Fallback struct {
	// Request is its position in the guest's list, from 0.
	// In a component the count runs on from one module to the next.
	Request int
	// Name is what the guest calls the request, if anything.
	Name string
	// Function names the generic function, if the request has a valid one.
	Function string
	// Reason says what went wrong and, where it can, what to do.
	Reason string
	// Limit names the option that was too low, such as "Limits.Blocks". It is empty for any other reason.
	Limit string
	// Stack is the Go stack, if the reason is a panic in the compiler. It belongs in a bug report.
	Stack string
}

// FunctionStats describes one added function.
type FunctionStats struct {
	// Name is its own name, and Generic is that of the function that it specializes.
	Name, Generic string
	// Requests is how many requests it fulfils.
	Requests int
	// Contexts counts the contexts analysed, Blocks the basic blocks kept, and Bytes its body.
	Contexts, Blocks, Bytes int
	// Heat is the sum of its counts in the profile, which stands for the time spent in it. It is 0 without one.
	Heat uint64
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
