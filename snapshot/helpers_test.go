package snapshot

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
)

func load(t testing.TB, source string) *wasm.Module {
	t.Helper()
	m, err := engine.Load([]byte(source))
	require.NoError(t, err)
	return m
}

// start instantiates a module, with the intrinsics in their plain meaning.
func start(t *testing.T, binary []byte) *engine.Instance {
	t.Helper()
	m := load(t, string(binary))
	_, err := link.StripIntrinsics(m)
	require.NoError(t, err)
	instance, err := engine.Instantiate(t.Context(), m.Encode(), engine.Options{})
	require.NoError(t, err)
	t.Cleanup(instance.Close)
	return instance
}

func call(t *testing.T, instance *engine.Instance, export string, args ...uint64) []uint64 {
	t.Helper()
	results, err := instance.Call(t.Context(), export, args...)
	require.NoError(t, err)
	return results
}

func take(t *testing.T, source string, opts Options) []byte {
	t.Helper()
	output, err := Take(t.Context(), []byte(source), opts)
	require.NoError(t, err)
	return output
}

func takeError(t *testing.T, source string, opts Options) error {
	t.Helper()
	_, err := Take(t.Context(), []byte(source), opts)
	require.Error(t, err, source)
	return err
}

func openHeap(t *testing.T, m *wasm.Module) *Heap {
	t.Helper()
	heap, err := OpenHeap(t.Context(), m)
	require.NoError(t, err)
	return heap
}

// words encodes little-endian u32s.
func words(values ...uint32) string {
	var out []byte
	for _, value := range values {
		out = binary.LittleEndian.AppendUint32(out, value)
	}
	return string(out)
}

// data is an active data segment in the text format.
func data(address uint32, contents string) string {
	var text strings.Builder
	for _, b := range []byte(contents) {
		fmt.Fprintf(&text, `\%02x`, b)
	}
	return fmt.Sprintf(`(data (i32.const %d) "%s")`, address, text.String())
}

const (
	headAddress, flagAddress = 16, 20
	addressExports           = `(func (export "weval.pending.head") (result i32) i32.const 16)
	  (func (export "weval.is.wevaled") (result i32) i32.const 20)`

	// guest has functions 1 and 2 at those indices of its table, an import at 3 and null at 0 and 4.
	guest = `(import "host" "f" (func $import)) (memory (export "memory") 1) (table 5 funcref)
	  (elem (i32.const 1) $generic $twin $import)
	  (func $generic (param i32 i64 f32 f64 i32)) (func $twin (param i32 i64 f32 f64 i32))` + addressExports
)

// pending is a request for list to lay out.
type pending struct {
	globals, tableIndex uint32
	arguments           string
}

func requestAddress(n int) uint32 { return uint32(1024 * (n + 1)) }
func slotAddress(n int) uint32    { return requestAddress(n) - 4 }

// list returns the data segments of a request list. Each request has its own user id.
func list(requests ...pending) string {
	text := data(headAddress, words(requestAddress(0)))
	for n, r := range requests {
		address, next := requestAddress(n), requestAddress(n+1)
		if n == len(requests)-1 {
			next = 0
		}
		text += data(address, words(next, requestAddress(n-1), uint32(n), r.globals, r.tableIndex,
			address+requestSize, uint32(len(r.arguments)), slotAddress(n))+r.arguments)
	}
	return text
}

func readRequests(t *testing.T, requests ...pending) []Request {
	t.Helper()
	read := openHeap(t, load(t, guest+list(requests...))).Requests()
	require.Len(t, read, len(requests))
	return read
}
