package tune

import (
	"time"

	"github.com/futamura/futamura/specialize"
)

// Result is a tuned module, with the account of its last build. The Heat of its functions says where the counts fell.
//
// An input without requests has no such build. The embedded result is then empty, so use the methods of this type.
type Result struct {
	*specialize.Result
	profile  []byte
	training Training
	// recorded is nil unless the input had no requests.
	recorded *recorded
}

// Wasm returns the module or component in binary form.
func (r *Result) Wasm() []byte {
	if r.recorded != nil {
		return r.recorded.wasm
	}
	return r.Result.Wasm()
}

// Stats returns the totals. For an input without requests, those are Functions, Recompiled and CodeBytes.
func (r *Result) Stats() specialize.Stats {
	if r.recorded != nil {
		return r.recorded.stats
	}
	return r.Result.Stats()
}

// IsUnannotated reports whether the input had no requests, so that its interpreters were found by their shape.
func (r *Result) IsUnannotated() bool { return r.recorded != nil }

// IsChanged is false if nothing of such an input would have gained. [Result.Wasm] then has the input's very bytes.
func (r *Result) IsChanged() bool { return r.recorded == nil || r.recorded.isChanged }

// Interpreters describes the dispatch loops of such an input that ran in the training, the busiest first.
func (r *Result) Interpreters() []Interpreter {
	if r.recorded == nil {
		return nil
	}
	return r.recorded.interpreters
}

// Recompiled is how many of the input's own functions were compiled again by their counts.
func (r *Result) Recompiled() int { return r.Stats().Recompiled }

// Profile returns the profile that the module was tuned by. It suits [Options.Profile] and
// [specialize.Options.Profile], also for later builds of the same program.
func (r *Result) Profile() []byte { return r.profile }

// Training describes the training. It is zero if there was none.
func (r *Result) Training() Training { return r.training }

// Training is the totals of all training runs.
type Training struct {
	// Reports counts the times that an instance handed over counts: once for each request or call that it served.
	Reports int
	// Reached is how many specialized functions ran, and Calls is how often in all. An input without requests has none.
	Reached int
	Calls   uint64
	// Time is how long the runs took, with their hosts' compiling.
	Time time.Duration
}
