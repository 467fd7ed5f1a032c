package specialize

import (
	"fmt"
	"testing"

	"github.com/futamura/futamura/ssa"
)

func init() {
	afterPass = func(pass string, f *ssa.Func) error {
		if err := f.Verify(); err != nil {
			return fmt.Errorf("broken IR after %s: %w", pass, err)
		}
		return nil
	}
}

// PanicOnce makes the next pass that runs panic.
func PanicOnce(t *testing.T) {
	verify, pending := afterPass, true
	t.Cleanup(func() { afterPass = verify })
	afterPass = func(pass string, f *ssa.Func) error {
		if pending {
			pending = false
			panic("injected")
		}
		return verify(pass, f)
	}
}
