package testguest

import (
	"flag"
	"os"
	"path/filepath"
	"testing"

	"pgregory.net/rapid"
)

// Check runs a property of a generated module, from a fixed seed unless -rapid.seed gives another.
// After a failure has been shrunk, the smallest failing module is left in a file.
func Check[G any](t *testing.T, generate func(*rapid.T) (G, []byte), property func(*rapid.T, G)) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		_ = seed.Value.Set("1")
	}
	var last []byte // rapid ends by running the smallest failure again
	t.Cleanup(func() {
		if path := filepath.Join(os.TempDir(), "futamura-"+t.Name()+".wat"); t.Failed() && os.WriteFile(path, last, 0o644) == nil {
			t.Logf("the smallest failing module is in %s", path)
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		var generated G
		generated, last = generate(t)
		property(t, generated)
	})
}
