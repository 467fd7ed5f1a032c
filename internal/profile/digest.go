package profile

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/futamura/futamura/internal/wasm"
)

// CodeDigest returns the [ModuleRun.Digest] of a module: a hash of the bodies of its functions, in order.
func CodeDigest(m *wasm.Module) uint64 {
	hash := sha256.New()
	for _, function := range m.Funcs {
		// An import has an empty body, and so still moves the functions after it.
		_, _ = hash.Write(appendWord(nil, uint64(len(function.Body))))
		_, _ = hash.Write(function.Body)
	}
	return binary.LittleEndian.Uint64(hash.Sum(nil))
}
