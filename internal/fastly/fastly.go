// Package fastly is the least host that a js-compute module needs to serve one empty GET request.
// The benchmark and the tests use it; the product knows nothing of it.
package fastly

import (
	"encoding/binary"
	"strings"

	"github.com/futamura/futamura/internal/engine"
)

// Host answers Fastly's imports with success, and leaves the others to the engine.
func Host(imp engine.Import) engine.HostFunc {
	if !strings.HasPrefix(imp.Module, "fastly_") || len(imp.Type.Results) != 1 {
		return nil
	}
	switch imp.Module + " " + imp.Name {
	case "fastly_http_req method_get":
		return answerWith("GET")
	case "fastly_http_req uri_get":
		return answerWith("http://localhost/")
	}
	return func(engine.Caller, []uint64) ([]uint64, error) { return []uint64{0}, nil }
}

// answerWith serves a call that takes a handle, a buffer, its size, and the address for the length written.
func answerWith(text string) engine.HostFunc {
	return func(caller engine.Caller, args []uint64) ([]uint64, error) {
		memory := caller.Memory("memory")
		written := copy(memory[args[1]:][:args[2]], text)
		binary.LittleEndian.PutUint32(memory[args[3]:], uint32(written))
		return []uint64{0}, nil
	}
}
