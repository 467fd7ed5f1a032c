package specialize_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
)

func TestTheCacheSeesAConstantRangeChange(t *testing.T) {
	g, _ := loadCase(t, "constant-range.wat")
	c := newCache(t)
	for _, step := range []struct {
		from, to string
		cached   int
	}{{"", "", 0}, {`\77\09`, `\77\0a`, 1}, {`\77`, `\78`, 0}, {"", "", 1}} {
		g.Source = strings.Replace(g.Source, step.from, step.to, 1)
		result := g.Specialize(t, specialize.Options{Cache: c})
		assert.Equal(t, step.cached, result.Stats().Cached, step.to)
		g.Compare(t, result, false)
	}
}

func TestVerifyReportsAWriteToAConstantRange(t *testing.T) {
	g, _ := loadCase(t, "constant-range.wat")
	g.Source = strings.Replace(g.Source, "(i32.load8_u offset=2", "(i32.store8 (i32.const 1008) (local.get $x)) (i32.load8_u offset=2", 1)
	report, err := lockstep.Verify(t.Context(), g.Text(false), lockstep.Options{Invoke: "all", Args: []string{"", "2"}})
	require.NoError(t, err)
	require.NotNil(t, report.Divergence)
	assert.Regexp(t, "0x3f0.*constant|constant.*0x3f0", report.Divergence.What)
}
