package specialize

import (
	"fmt"
	"testing"

	"github.com/futamura/futamura/specialize/internal/batch"
	"github.com/futamura/futamura/ssa"
)

func init() {
	batch.Hook = func(_ int, pass string, f *ssa.Func) error {
		if err := f.Verify(); err != nil {
			return fmt.Errorf("broken IR after %s: %w", pass, err)
		}
		return nil
	}
}

// WithoutVerifier keeps the verifier out of a measurement.
func WithoutVerifier(b *testing.B) {
	verify := batch.Hook
	b.Cleanup(func() { batch.Hook = verify })
	batch.Hook = nil
}

// PanicOnce makes the next pass that runs panic.
func PanicOnce(t *testing.T) {
	verify, pending := batch.Hook, true
	t.Cleanup(func() { batch.Hook = verify })
	batch.Hook = func(request int, pass string, f *ssa.Func) error {
		if pending {
			pending = false
			panic("injected")
		}
		return verify(request, pass, f)
	}
}

// ResultOf passes a module off as specialized.
func ResultOf(module []byte) *Result { return &Result{wasm: module} }
