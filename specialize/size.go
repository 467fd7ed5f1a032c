package specialize

// Remarks on code that is large enough to hold up the engine which compiles the output.

import (
	"fmt"

	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/schedule"
)

const (
	// largeResult is the added code that earns a warning. It is a judgement: twice what the largest of Octane gains.
	largeResult = 32 << 20
	// namedTooLarge is how many requests get a remark of their own.
	namedTooLarge = 5
)

// isTooLarge holds for an outcome from the cache too, which has only the name of its limit.
func isTooLarge(j *compile.Job) bool { return schedule.LimitOf(j.Err) == string(option.FunctionBlocks) }

// remarkTooLarge says which requests stay interpreted for their size.
func remarkTooLarge(u *schedule.Unit, c *config.Config) {
	found := 0
	for i, j := range u.JobOf {
		if !isTooLarge(j) {
			continue
		}
		found++
		if found > namedTooLarge {
			continue
		}
		which := fmt.Sprint("request ", u.FirstRequest+i)
		if name := u.Heap.Requests()[i].Name(); name != "" {
			which += " (" + name + ")"
		}
		c.Notify(fmt.Sprintf("%s stays interpreted: %v", which, j.Err))
	}
	if found > namedTooLarge {
		c.Notify(fmt.Sprintf("for the same reason, %d requests in all stay interpreted", found))
	}
}

// remarkOnSize warns of a very large result, unless the caller has chosen its size or wants it only for training.
func remarkOnSize(stats Stats, c *config.Config) {
	if stats.CodeBytes < largeResult || c.SizeBudget > 0 || c.Instrument {
		return
	}
	c.Notify(fmt.Sprintf("warning: the output gains %d MB of code, which an engine must compile before it starts; "+
		"bound that with %s, and give the budget to futamura tune to spend it on the code that runs",
		stats.CodeBytes>>20, option.SizeBudget))
}
