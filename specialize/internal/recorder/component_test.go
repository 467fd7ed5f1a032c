package recorder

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
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/guestcode"
)

// linked is laid out as a dynamic linker leaves a component. One module has the memory, one can write and grows that
// memory, one has the interpreter, and one has the export. The interpreter also runs when calling out is forbidden.
const linked = `(component
  (import "wasi:io/error@0.2.3" (instance $errors (export "error" (type (sub resource)))))
  (alias export $errors "error" (type $error))
  (import "wasi:io/streams@0.2.3" (instance $streams
    (alias outer 1 $error (type $outer))
    (export $e "error" (type (eq $outer)))
    (export $s "output-stream" (type (sub resource)))
    (type $cases (variant (case "last-operation-failed" (own $e)) (case "closed")))
    (export $failure "stream-error" (type (eq $cases)))
    (export "[method]output-stream.blocking-write-and-flush"
      (func (param "self" (borrow $s)) (param "contents" (list u8)) (result (result (error $failure)))))))
  (alias export $streams "output-stream" (type $stream))
  (import "wasi:cli/stderr@0.2.3" (instance $stderr
    (alias outer 1 $stream (type $outer))
    (export $s "output-stream" (type (eq $outer)))
    (export "get-stderr" (func (result (own $s))))))

  (core module $owner (memory (export "memory") 1 200))
  (core instance $owner (instantiate $owner))
  (alias core export $owner "memory" (core memory $memory))
  (core func $get (canon lower (func $stderr "get-stderr")))
  (core func $put (canon lower (func $streams "[method]output-stream.blocking-write-and-flush") (memory $memory)))
  (core instance $env (export "memory" (memory $memory))
    (export "get-stderr" (func $get)) (export "[method]output-stream.blocking-write-and-flush" (func $put)))

  (core module $unrelated (func))
  (core instance (instantiate $unrelated))
  (core module $library
    (import "env" "memory" (memory 1 200))
    (import "wasi:cli/stderr@0.2.3" "get-stderr" (func (result i32)))
    (import "wasi:io/streams@0.2.3" "[method]output-stream.blocking-write-and-flush" (func (param i32 i32 i32 i32)))
    (global $amount (export "amount") (mut i32) (i32.const 50))
    (func (export "sbrk") (result i32) (memory.grow (global.get $amount))))
  (core instance $library (instantiate $library (with "env" (instance $env))
    (with "wasi:cli/stderr@0.2.3" (instance $env)) (with "wasi:io/streams@0.2.3" (instance $env))))
  (core module $engine ENGINE
  (core instance $engine (instantiate $engine (with "env" (instance $env))))
  (core module $bindings
    (import "env" "memory" (memory 0))
    (import "library" "amount" (global $amount (mut i32)))
    (import "library" "sbrk" (func $sbrk (result i32)))
    (import "engine" "interpret" (func $interpret (param i32 i32) (result i32)))
    (func (export "run") (param i32) (result i32)
      (i32.add (i32.add (call $sbrk) (global.get $amount)) (call $interpret (i32.const 768) (local.get 0))))
    (func (export "afterwards") (param i32) (drop (call $interpret (i32.const 256) (i32.const 9)))))
  (core instance $bindings (instantiate $bindings
    (with "env" (instance $env)) (with "library" (instance $library)) (with "engine" (instance $engine))))
  (func (export "run") (param "rounds" u32) (result u32)
    (canon lift (core func $bindings "run") (post-return (func $bindings "afterwards")))))`

func linkedComponent(t *testing.T) string {
	var fields []string
	for line := range strings.Lines(source(t, `(memory (export "memory") 1)`, `(import "env" "memory" (memory 1))`)) {
		if !strings.Contains(line, "$fd_write") && !strings.HasPrefix(line, "(module") {
			fields = append(fields, line)
		}
	}
	return strings.Replace(linked, "ENGINE", strings.Join(fields, ""), 1)
}

func TestModulesThatShareAMemoryReportTogether(t *testing.T) {
	wasmtime := testenv.Tool(t, "wasmtime")
	collector := countlog.NewCollector()
	run := func(component []byte) string {
		path := filepath.Join(t.TempDir(), "component.wasm")
		require.NoError(t, os.WriteFile(path, component, 0o644))
		var others bytes.Buffer
		filter := collector.Filter(&others)
		command := exec.CommandContext(t.Context(), wasmtime, "run", "-Ccache=n", "--invoke", "run(160)", path)
		command.Stderr = filter
		output, err := command.Output()
		require.NoError(t, filter.Close())
		require.NoError(t, err, others.String())
		return string(output)
	}
	original := assemble(t, linkedComponent(t))
	counting, err := Instrument(t.Context(), original, Options{})
	require.NoError(t, err)
	assert.Equal(t, run(original), run(counting))

	assert.Equal(t, countlog.Stats{Reports: 1, Lines: 3, RecordingLines: 3}, collector.Stats())
	recording := collector.Counts().Recording
	require.Len(t, recording, 1, "only the module with the loop counts")
	assert.EqualValues(t, 3*160+1, recording[0].Interpreters[0].Dispatches)
}

func TestANestedComponentIsInstrumentedLikewise(t *testing.T) {
	inner := assemble(t, linkedComponent(t))
	counting, err := Instrument(t.Context(), inner, Options{})
	require.NoError(t, err)

	const componentSection, headerBytes = 4, 8
	nest := func(component []byte) []byte {
		outer := append(bytes.Clone(component[:headerBytes]), componentSection)
		return append(wasm.AppendU32(outer, uint32(len(component))), component...)
	}
	nested, err := Instrument(t.Context(), nest(nest(inner)), Options{})
	require.NoError(t, err)
	assert.Equal(t, nest(nest(counting)), nested)

	before, err := wasm.DecodeComponent(inner)
	require.NoError(t, err)
	after, err := wasm.DecodeComponent(counting)
	require.NoError(t, err)
	assert.Equal(t, before.Modules[1], after.Modules[1], "a module that has no part is left alone")
}

func TestAComponentThatCannotBeRecordedSaysWhy(t *testing.T) {
	silent := strings.Replace(linkedComponent(t), `"get-stderr" (func (result i32))`, `"other" (func (result i32))`, 1)
	_, err := Instrument(t.Context(), assemble(t, silent), Options{})
	require.ErrorIs(t, err, guestcode.ErrNoStderr)

	empty := `(component (core module $m (memory 1)) (core instance (instantiate $m)))`
	_, err = Instrument(t.Context(), assemble(t, empty), Options{})
	assert.ErrorIs(t, err, ErrNoInterpreter)
}

func TestDamagedWiringIsAnErrorAndNoFault(t *testing.T) {
	whole := assemble(t, linkedComponent(t))
	refused := 0
	for at := range whole {
		damaged := bytes.Clone(whole)
		damaged[at] ^= 0x45
		component, err := wasm.DecodeComponent(damaged)
		if err != nil {
			continue
		}
		wiring, err := component.Wiring()
		if err != nil {
			refused++
			continue
		}
		require.Equal(t, damaged, wiring.Encode())
	}
	assert.Positive(t, refused)
}
