// Package fastly is the least host that a js-compute module needs to serve one empty GET request.
// The benchmark and the tests use it; the product knows nothing of it.
package fastly

import (
	"encoding/binary"
	"errors"
	"strings"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/specialize/lockstep"
)

// texts answers the calls that take a handle, a buffer, its size, and the address for the length written.
// Every other call just succeeds, with status 0.
var texts = map[[2]string]string{
	{"fastly_http_req", "method_get"}: "GET",
	{"fastly_http_req", "uri_get"}:    "http://localhost/",
}

func isFastly(module string) bool { return strings.HasPrefix(module, "fastly_") }

func serve(module, name string, args []uint64, write func(address uint32, data []byte) error) error {
	text, ok := texts[[2]string{module, name}]
	if !ok {
		return nil
	}
	return errors.Join(write(uint32(args[1]), []byte(text)), write(uint32(args[3]), binary.LittleEndian.AppendUint32(nil, uint32(len(text)))))
}

// Host provides Fastly's imports to an instance.
func Host(imp engine.Import) engine.HostFunc {
	if !isFastly(imp.Module) {
		return nil
	}
	return func(caller engine.Caller, args []uint64) ([]uint64, error) {
		return make([]uint64, len(imp.Type.Results)), serve(imp.Module, imp.Name, args, func(address uint32, data []byte) error {
			copy(caller.Memory("memory")[address:], data)
			return nil
		})
	}
}

// LockstepHost provides them to a verification.
func LockstepHost(call *lockstep.HostCall) (handled bool, err error) {
	return isFastly(call.Module()), serve(call.Module(), call.Name(), call.Args(), call.Write)
}
