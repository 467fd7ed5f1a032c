package specialize_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
)

// streamComponent gives a guest WASI 0.2's standard error. The functions that need the guest's memory can be lowered
// only after the guest exists, so it reaches them through a table.
//
// It also has an fd_write that allocates from the guest before it reads its arguments, as WASI's adapter does.
const streamComponent = `(component
  (import "wasi:io/error@0.2.3" (instance $errors (export "error" (type (sub resource)))))
  (alias export $errors "error" (type $error))
  (import "wasi:io/streams@0.2.3" (instance $streams
    (alias outer 1 $error (type $outer))
    (export $e "error" (type (eq $outer)))
    (export $s "output-stream" (type (sub resource)))
    (type $cases (variant (case "last-operation-failed" (own $e)) (case "closed")))
    (export $failure "stream-error" (type (eq $cases)))
    (export "[method]output-stream.blocking-write-and-flush"
      (func (param "self" (borrow $s)) (param "contents" (list u8)) (result (result (error $failure)))))
    (export "[method]output-stream.write"
      (func (param "self" (borrow $s)) (param "contents" (list u8)) (result (result (error $failure)))))
    (export "[method]output-stream.check-write"
    (func (param "self" (borrow $s)) (result (result u64 (error $failure)))))
    (export "[method]output-stream.blocking-flush"
    (func (param "self" (borrow $s)) (result (result (error $failure)))))))
  (alias export $streams "output-stream" (type $stream))
  (import "wasi:cli/stderr@0.2.3" (instance $stderr
    (alias outer 1 $stream (type $outer))
    (export $s "output-stream" (type (eq $outer)))
    (export "get-stderr" (func (result (own $s))))))
  (import "wasi:cli/exit@0.2.3" (instance $exit (export "exit" (func (param "status" (result))))))
  (core func $get-stderr (canon lower (func $stderr "get-stderr")))
  (core func $exit (canon lower (func $exit "exit")))
  (core instance $cli (export "get-stderr" (func $get-stderr)) (export "exit" (func $exit)))

  (core module $shim
    (type $four (func (param i32 i32 i32 i32)))
    (type $two (func (param i32 i32)))
    (table (export "table") 5 funcref)
    (func (export "[method]output-stream.blocking-write-and-flush") (type $four)
      (call_indirect (type $four) (local.get 0) (local.get 1) (local.get 2) (local.get 3) (i32.const 0)))
    (func (export "[method]output-stream.write") (type $four)
      (call_indirect (type $four) (local.get 0) (local.get 1) (local.get 2) (local.get 3) (i32.const 1)))
    (func (export "[method]output-stream.check-write") (type $two)
      (call_indirect (type $two) (local.get 0) (local.get 1) (i32.const 2)))
    (func (export "[method]output-stream.blocking-flush") (type $two)
      (call_indirect (type $two) (local.get 0) (local.get 1) (i32.const 3)))
    (func (export "fd_write") (param i32 i32 i32 i32) (result i32)
      (call_indirect (type $two) (local.get 1) (local.get 3) (i32.const 4))
      (i32.const 0)))
  (core instance $shim (instantiate $shim))
  (core module $guest GUEST
  (core instance $guest (instantiate $guest
    (with "wasi:cli/stderr@0.2.3" (instance $cli)) (with "wasi:cli/exit@0.2.3" (instance $cli))
    (with "wasi:io/streams@0.2.3" (instance $shim)) (with "wasi_snapshot_preview1" (instance $shim))))
  (alias core export $guest "memory" (core memory $memory))

  (core func $all (canon lower (func $streams "[method]output-stream.blocking-write-and-flush") (memory $memory)))
  (core func $write (canon lower (func $streams "[method]output-stream.write") (memory $memory)))
  (core func $check (canon lower (func $streams "[method]output-stream.check-write") (memory $memory)))
  (core func $flush (canon lower (func $streams "[method]output-stream.blocking-flush") (memory $memory)))
  (core module $filler
    (import "shim" "table" (table 5 funcref))
    (import "guest" "memory" (memory 0))
    (import "guest" "cabi_realloc" (func $allocate (result i32)))
    (import "cli" "get-stderr" (func $get-stderr (result i32)))
    (import "lowered" "all" (func $all (param i32 i32 i32 i32)))
    (import "lowered" "write" (func $write (param i32 i32 i32 i32)))
    (import "lowered" "check" (func $check (param i32 i32)))
    (import "lowered" "flush" (func $flush (param i32 i32)))
    (func $adapt (param $buffer i32) (param $written i32) (local $own i32)
      (local.set $own (call $allocate))
      (memory.fill (local.get $own) (i32.const 255) (i32.const 65536))
      (call $all (call $get-stderr) (i32.load (local.get $buffer)) (i32.load offset=4 (local.get $buffer))
        (local.get $own))
      (i32.store (local.get $written) (i32.load offset=4 (local.get $buffer))))
    (elem (i32.const 0) $all $write $check $flush $adapt))
  (core instance (instantiate $filler
    (with "shim" (instance $shim)) (with "guest" (instance $guest)) (with "cli" (instance $cli))
    (with "lowered" (instance
      (export "all" (func $all)) (export "write" (func $write))
      (export "check" (func $check)) (export "flush" (func $flush))))))

  (func (export "all") (param "count" u32) (result u32)
    (canon lift (core func $guest "all") (post-return (func $guest "cabi_post_all"))))
  (func (export "leave") (param "count" u32) (canon lift (core func $guest "leave"))))`

// inStreamComponent has a function to run after "all", which would trap if it wrote a report.
func inStreamComponent(g testguest.Guest, imports string) []byte {
	g.Imports = imports + `(import "wasi:cli/exit@0.2.3" "exit" (func $exit (param i32)))`
	g.Source += `(func (export "cabi_post_all") (param i32) (drop (call $all (i32.const 1))))
		(func (export "cabi_realloc") (result i32) (i32.shl (memory.grow (i32.const 1)) (i32.const 16)))
		(func (export "leave") (param i32) (drop (call $all (local.get 0))) (call $exit (i32.const 0)))`
	fields := strings.TrimPrefix(string(g.Text(false)), "(module")
	return []byte(strings.Replace(streamComponent, "GUEST", fields, 1))
}

const (
	getStderr = `(import "wasi:cli/stderr@0.2.3" "get-stderr" (func (result i32)))`
	methodOf  = `(import "wasi:io/streams@0.2.3" "[method]output-stream.`
)

func TestAComponentLogsItsCounts(t *testing.T) {
	wasmtime := testenv.Tool(t, "wasmtime")
	want, _ := countInMemory(t, lateProduct(), "all 20")
	for name, imports := range map[string]string{
		"one call": getStderr + methodOf + `blocking-write-and-flush" (func (param i32 i32 i32 i32)))`,
		"with a permit": getStderr + methodOf + `write" (func (param i32 i32 i32 i32)))` +
			methodOf + `check-write" (func (param i32 i32)))` + methodOf + `blocking-flush" (func (param i32 i32)))`,
		"an adapter": `(import "wasi_snapshot_preview1" "fd_write" (func (param i32 i32 i32 i32) (result i32)))`,
	} {
		result, err := specialize.Module(t.Context(), inStreamComponent(lateProduct(), imports), logCounts)
		require.NoError(t, err, name)
		path := filepath.Join(t.TempDir(), "component.wasm")
		require.NoError(t, os.WriteFile(path, result.Wasm(), 0o644))

		for _, call := range []string{"all(20)", "leave(20)"} {
			var others bytes.Buffer
			collector := countlog.NewCollector()
			filter := collector.Filter(&others)
			command := exec.CommandContext(t.Context(), wasmtime, "run", "-Ccache=n", "--invoke", call, path)
			command.Stderr = filter
			err := command.Run()
			require.NoError(t, filter.Close())
			if call == "all(20)" {
				// Some versions of Wasmtime take an exit from an invoked function for an error.
				require.NoError(t, err, "%s: %s", name, &others)
				assert.Empty(t, others.String(), name)
			}
			assert.Equal(t, countlog.Stats{Reports: 1, Lines: 3}, collector.Stats(), "%s: %s", name, call)
			assert.Equal(t, want, collector.Counts().Specialized, "%s: %s", name, call)
		}
	}
}

func TestAComponentThatCannotWriteIsRefused(t *testing.T) {
	for _, imports := range []string{"", getStderr, methodOf + `write" (func (param i32 i32 i32 i32)))`} {
		_, err := specialize.Module(t.Context(), inStreamComponent(stubGuest(), imports), logCounts)
		require.ErrorContains(t, err, "do not disable the feature stdio")
	}
}
