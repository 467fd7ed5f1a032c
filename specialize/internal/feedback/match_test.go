package feedback

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/profile"
)

// To add every stale entry to every function of its shape would take cubic time.
func TestStaleEntriesOfOneShapeAreAddedUpOnce(t *testing.T) {
	const count = 200
	var p profile.Profile
	var functions []profile.Layout
	for i := range uint64(count) {
		name := profile.Name{Shape: 1, Content: 1 + i}
		site := profile.Site{Total: 100, Samples: []profile.Sample{{Target: name, Paths: 1, Count: 100}}}
		p = append(p, profile.Function{Name: name, Edges: []uint64{100}, Sites: []profile.Site{site}})
		functions = append(functions, profile.Layout{Name: profile.Name{Shape: 1, Content: 1 + count + i}, Edges: 1, Sites: 1})
	}
	advice, matched := Match(p, functions, nil, true)
	require.Equal(t, Matched{Used: count}, matched)
	require.EqualValues(t, 100*count, advice[0].Heat)
	require.Same(t, advice[0], advice[count-1])
}
