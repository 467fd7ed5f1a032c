package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
)

func TestRunningTogetherChecksEachVariant(t *testing.T) {
	testenv.Tool(t, "taskset")
	round := func(second string) (map[string]*build, error) {
		s := suite{variants: []variant{{name: "first"}, {name: "second"}}, timer: newWallTimer()}
		builds := map[string]*build{
			"first":  {Command: []string{"echo", "7"}},
			"second": {Command: []string{"sh", "-c", second}},
		}
		return builds, timeTogether(s, "seven", builds)
	}
	builds, err := round("echo 7")
	require.NoError(t, err)
	assert.Len(t, builds["second"].RunMilliseconds, 1)

	_, err = round("echo 8")
	assert.ErrorContains(t, err, `running seven as second: it printed "8"`)
	_, err = round("echo 7; exit 3")
	assert.ErrorContains(t, err, "exit status 3")
}
