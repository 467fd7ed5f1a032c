package install

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/futamura/futamura/specialize/internal/compile"
)

// ErrOverBudget is the outcome of a job for which the size budget has no room.
var ErrOverBudget = errors.New("the size budget has no room for it")

// The engine's own functions get at most one part in so many of a budget, and so do traces, so that most is left for
// the requests. These are judgements, with no measurement behind them.
const (
	engineShare = 8
	traceShare  = 4
)

// Budget is the bytes of code that may still be added. The modules of a component share one, in their order.
type Budget struct {
	limited bool
	left    int
}

// NewBudget returns a budget of some bytes. If they are not positive, it has no limit.
func NewBudget(bytes int) *Budget { return &Budget{limited: bytes > 0, left: bytes} }

// ForTraces returns how many bytes the traces of one module may take.
func (budget *Budget) ForTraces() int { return budget.part(traceShare) }

// ForEngine returns how many bytes one module's own functions may grow by.
func (budget *Budget) ForEngine() int { return budget.part(engineShare) }

func (budget *Budget) part(share int) int {
	if !budget.limited {
		return math.MaxInt
	}
	return budget.left / share
}

// Spend takes bytes from the budget.
func (budget *Budget) Spend(bytes int) { budget.left -= bytes }

// Apply keeps the hottest jobs that fit, and gives the others the outcome [ErrOverBudget].
// Among jobs that are equally hot, as all are without a profile, the small ones go first.
func (budget *Budget) Apply(b *compile.Batch) {
	if !budget.limited {
		return
	}
	heat := func(j *compile.Job) uint64 {
		if advice := b.Advice(j); advice != nil {
			return advice.Heat
		}
		return 0
	}
	jobs := slices.DeleteFunc(slices.Clone(b.Jobs), func(j *compile.Job) bool { return j.Err != nil })
	slices.SortStableFunc(jobs, func(x, y *compile.Job) int {
		return cmp.Or(cmp.Compare(heat(y), heat(x)), cmp.Compare(len(x.Body), len(y.Body)))
	})

	// Code that several jobs share is paid for by the first that is kept.
	paid := map[codeKey]bool{}
	for _, j := range jobs {
		cost, shareable := partsOf(b, j)
		for key, bytes := range shareable {
			if !paid[key] {
				cost += bytes
			}
		}
		// A colder job may be small enough to fit, so the search goes on.
		if cost > budget.left {
			j.Outcome = compile.Outcome{Err: ErrOverBudget}
			continue
		}
		budget.Spend(cost)
		for key := range shareable {
			paid[key] = true
		}
	}
}

// partsOf divides a job's code into the bytes that are its own, and the functions that other jobs may have too.
func partsOf(b *compile.Batch, j *compile.Job) (own int, shareable map[codeKey]int) {
	shareable = map[codeKey]int{}
	if j.Reserved != nil {
		own = len(j.Body)
	} else {
		shareable[keyOf(b, j)] = len(j.Body)
	}
	for _, attached := range j.Attached {
		shareable[codeKey{attached: true, body: attached.Key()}] = len(attached.Body)
	}
	return own, shareable
}
