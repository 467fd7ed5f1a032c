package tune_test

// What the tests of modules without annotations share.

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// leastDispatchLabels is fewer than any of the tests' interpreters has, and more than their other tables have.
const leastDispatchLabels = 12

func assertMostRunCompiled(t *testing.T, before, after uint64) {
	t.Logf("%d dispatches before tuning, and %d after", before, after)
	assert.Greater(t, before, uint64(1000), "the run is too short to judge")
	assert.Less(t, after, before/2, "most instructions are still dispatched")
}

// keepFile leaves something that explains a failure where it outlasts the test, and returns its path.
func keepFile(t *testing.T, extension string, contents []byte) string {
	path := filepath.Join(os.TempDir(), "futamura-"+strings.ReplaceAll(t.Name(), "/", "-")+"."+extension)
	assert.NoError(t, os.WriteFile(path, contents, 0o644))
	return path
}
