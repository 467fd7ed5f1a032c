package specialize_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/cache"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
)

// branchy returns a guest whose function has two blocks for each step, all in one loop or in none.
func branchy(steps int, loops bool) testguest.Guest {
	body := strings.Repeat("(if (call $test (local.get $x)) (then (call $note (local.get $x)))) ", steps)
	if loops {
		body = "(loop " + body + "(br_if 0 (call $test (i32.const 0))))"
	}
	source := `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32) ` + body +
		`(i32.load8_u (local.get $code)))
		(func $test (param i32) (result i32) (i32.load offset=4096 (local.get 0)))`
	return testguest.Guest{Source: source, Programs: [][]byte{{7}}}
}

func TestWhatWouldStallAnEngineStaysInterpreted(t *testing.T) {
	store := cache.Open(cache.Options{Dir: t.TempDir()})
	defer store.Close()
	for _, c := range []struct {
		steps, limit int
		loops        bool
		remark       string
	}{
		{steps: 100, limit: 1000},
		{steps: 100, limit: 300, remark: "mostly of code that runs once"},
		{steps: 100, limit: 30, remark: "mostly of code that runs once"},
		{steps: 100, limit: 300, loops: true},
		{steps: 100, limit: 150, loops: true, remark: "blocks (any hot loop"},
	} {
		// The second build gets its outcome from the cache, which must not have given it to another limit.
		for cached := range 2 {
			var notices []string
			result := branchy(c.steps, c.loops).Specialize(t, specialize.Options{
				Strict: true,
				Cache:  store,
				Limits: specialize.Limits{FunctionBlocks: c.limit},
				Notice: func(text string) { notices = append(notices, text) },
			})
			stats := result.Stats()
			assert.Equal(t, cached, stats.Cached, c)
			notices = slices.DeleteFunc(notices, func(text string) bool { return !strings.HasPrefix(text, "request") })
			if c.remark == "" {
				assert.Equal(t, 1, stats.Specialized, c)
				assert.Empty(t, notices, c)
				continue
			}
			assert.Equal(t, specialize.Stats{Requests: 1, TooLarge: 1, Cached: cached}, stats, c)
			require.Len(t, notices, 1, c)
			assert.Contains(t, notices[0], c.remark)
			assert.Contains(t, notices[0], "Limits.FunctionBlocks")
		}
	}
}

func TestAVeryLargeResultIsWarnedOf(t *testing.T) {
	assert.Empty(t, specialize.RemarkOnSize(16<<20, specialize.Options{}))
	assert.Empty(t, specialize.RemarkOnSize(73<<20, specialize.Options{SizeBudget: 80 << 20}))
	assert.Regexp(t, `^warning: .* 73 MB .*Options.SizeBudget.* tune`,
		specialize.RemarkOnSize(73<<20, specialize.Options{}))
}
