package specialize_test

// These tests compare the counts that a guest logs with those that the same run leaves in memory.

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
)

var logCounts = specialize.Options{Instrument: true, LogCounts: true, Strict: true}

// logHost supplies fd_write, and a proc_exit that returns.
type logHost struct {
	log    bytes.Buffer
	writes int
	// answer, if set, gives the outcome of each write.
	answer func(length int) (written int, errno uint64)
}

func (h *logHost) provide(imp engine.Import) engine.HostFunc {
	if imp.Name == "fd_write" {
		return h.write
	}
	return func(engine.Caller, []uint64) ([]uint64, error) { return nil, nil }
}

func (h *logHost) write(caller engine.Caller, args []uint64) ([]uint64, error) {
	if args[0] != 2 || args[2] != 1 {
		return nil, fmt.Errorf("fd_write was given %v", args)
	}
	h.writes++
	memory := caller.Memory("memory")
	text := memory[binary.LittleEndian.Uint32(memory[args[1]:]):]
	written := int(binary.LittleEndian.Uint32(memory[args[1]+4:]))
	var errno uint64
	if h.answer != nil {
		written, errno = h.answer(written)
	}
	h.log.Write(text[:written])
	binary.LittleEndian.PutUint32(memory[args[3]:], uint32(written))
	return []uint64{errno}, nil
}

// callEach makes calls such as "all 20" on one instance, and returns their outcomes.
func (h *logHost) callEach(t *testing.T, module []byte, calls ...string) (*engine.Instance, []string) {
	_, err := engine.Load(module)
	require.NoError(t, err)
	instance, err := engine.Instantiate(t.Context(), module, engine.Options{RunsOnce: true, Host: h.provide})
	require.NoError(t, err)
	t.Cleanup(instance.Close)
	var outcomes []string
	for _, call := range calls {
		var export string
		var argument uint64
		_, err := fmt.Sscan(call, &export, &argument)
		require.NoError(t, err)
		results, err := instance.Call(t.Context(), export, argument)
		outcomes = append(outcomes, fmt.Sprint(results, err != nil))
	}
	return instance, outcomes
}

// countInMemory is the reference: what plain instrumentation counts for the same calls.
func countInMemory(t *testing.T, g testguest.Guest, calls ...string) (profile.Profile, []string) {
	module := g.Specialize(t, specialize.Options{Instrument: true}).Wasm()
	instance, outcomes := new(logHost).callEach(t, module, calls...)
	file, err := instance.Profile(t.Context())
	require.NoError(t, err)
	counted, err := profile.Decode(file)
	require.NoError(t, err)
	require.NotEmpty(t, counted)
	return counted, outcomes
}

func (h *logHost) requireSameCounts(t *testing.T, g testguest.Guest, calls ...string) countlog.Stats {
	want, wantOutcomes := countInMemory(t, g, calls...)
	_, outcomes := h.callEach(t, g.Specialize(t, logCounts).Wasm(), calls...)
	require.Equal(t, wantOutcomes, outcomes)
	got, stats, err := countlog.Read(bytes.NewReader(h.log.Bytes()))
	require.NoError(t, err)
	require.Equal(t, want, got.Specialized)
	assert.Zero(t, stats.Damaged+stats.Unfinished)
	return stats
}

func TestReportsAddUpToTheCountsInMemory(t *testing.T) {
	g := stubGuest()
	g.Source += `(func (export "grow") (param i32) (result i32) (memory.grow (local.get 0)))`
	var host logHost
	stats := host.requireSameCounts(t, g, "all 20", "grow 1", "all 1001", "grow 3", "all 3")
	assert.Equal(t, countlog.Stats{Reports: 3, Lines: 9}, stats, "a call that runs nothing writes nothing")
	assert.Equal(t, stats.Lines, host.writes)
}

func TestRecordedBytecodeIsLogged(t *testing.T) {
	var host logHost
	host.requireSameCounts(t, lateProduct(), "all 20", "all 5")
	logged, _, err := countlog.Read(&host.log)
	require.NoError(t, err)
	assert.Positive(t, lateProduct().Specialize(t, specialize.Options{Profile: logged.Encode()}).Stats().Traces)
}

// longGuest has functions whose counts fill several lines each.
func longGuest() testguest.Guest {
	const step = `(if (i32.lt_u (local.get $x) (i32.const %d)) (then (call $note (local.get $x))))
		(drop (call_indirect (type $generic) (i32.const 0) (i32.const 0) (global.get $slot)))`
	source := `(global $slot (mut i32) (i32.const 0)) (elem (i32.const 0) $leaf)
		(func $leaf (type $generic) (global.set $slot (i32.const 0)) (i32.const 0))
		(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)`
	for i := range 400 {
		source += fmt.Sprintf(step, i)
	}
	return testguest.Guest{Source: source + "(i32.load8_u (local.get $code)))", Programs: [][]byte{{1}, {2}}}
}

func TestEachLineOfALongReportStandsAlone(t *testing.T) {
	var host logHost
	stats := host.requireSameCounts(t, longGuest(), "all 300")
	assert.Greater(t, stats.Lines, 8)
	var reversed string
	for line := range strings.Lines(host.log.String()) {
		assert.LessOrEqual(t, len(line), countlog.MaxLineBytes+1)
		reversed = line + reversed
	}
	want, _ := countInMemory(t, longGuest(), "all 300")
	got, _, err := countlog.Read(strings.NewReader(reversed))
	require.NoError(t, err)
	assert.Equal(t, want, got.Specialized)
}

func TestCountsSurviveEveryWayOutOfAnExport(t *testing.T) {
	const exit = `(import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))`
	for name, c := range map[string]struct {
		fields  string
		calls   []string
		reports int
	}{
		"an exit": {
			fields: `(func (export "f") (param i32) (drop (call $all (i32.const 4))) (call $exit (i32.const 0))
				unreachable)`,
			calls: []string{"f 0"}, reports: 1,
		},
		"an exit through the table": {
			fields: `(elem (i32.const 0) $exit) (func (export "f") (param i32) (drop (call $all (i32.const 4)))
				(call_indirect (param i32) (i32.const 0) (i32.const 0)) unreachable)`,
			calls: []string{"f 0"}, reports: 1,
		},
		"a trap": {
			fields: `(func (export "f") (param i32) (drop (call $all (i32.const 4))) unreachable)`,
			calls:  []string{"f 0", "all 2", "f 0", "all 0", "all 9"}, reports: 3,
		},
		"an exception": {
			fields: `(tag $e) (func (export "f") (param i32) (drop (call $all (i32.const 4))) (throw $e))`,
			calls:  []string{"f 0", "all 2", "all 9"}, reports: 2,
		},
		"the start function": {
			fields: `(start $s) (func $s (drop (call $all (i32.const 4)))) (func (export "f") (param i32))`,
			calls:  []string{"f 0", "f 0"}, reports: 1,
		},
		"exports that may not call out": {
			fields: `(func (export "cabi_post_f") (export "cabi_realloc") (export "a:b/c#[dtor]d") (param i32)
				(drop (call $all (i32.const 4))))`,
			calls: []string{"cabi_post_f 0", "cabi_realloc 0", "a:b/c#[dtor]d 0", "all 1"}, reports: 1,
		},
		"an export that declares a reference": {
			fields: `(func $f (export "f") (param i32) (drop (ref.func $f)) (drop (call $all (i32.const 4))))`,
			calls:  []string{"f 0"}, reports: 1,
		},
	} {
		t.Run(name, func(t *testing.T) {
			g := stubGuest()
			g.Imports = exit
			g.Source += c.fields
			assert.Equal(t, c.reports, new(logHost).requireSameCounts(t, g, c.calls...).Reports)
		})
	}

	// The host's exit returns, as a call back into the guest would. The function then counts a branch, and is
	// not called again.
	running := testguest.Guest{Imports: exit, Programs: [][]byte{{0}}, Source: `(func $interp (type $generic)
		(call $exit (i32.const 0)) (if (local.get 1) (then (call $note (i32.const 1)))) (i32.const 0))`}
	assert.Equal(t, 2, new(logHost).requireSameCounts(t, running, "all 1").Reports)
}

func TestShortAndInterruptedWritesAreCompleted(t *testing.T) {
	const again, interrupted = 6, 27
	var host logHost
	host.answer = func(length int) (int, uint64) {
		switch host.writes % 4 {
		case 1:
			return 0, again
		case 2:
			return 0, interrupted
		}
		return min(length, 7), 0
	}
	host.requireSameCounts(t, stubGuest(), "all 20")
}

func TestAGuestRunsOnIfItCannotWrite(t *testing.T) {
	const badDescriptor = 8
	_, want := countInMemory(t, stubGuest(), "all 20", "all 3")
	for _, errno := range []uint64{0, badDescriptor} {
		host := logHost{answer: func(int) (int, uint64) { return 0, errno }}
		_, got := host.callEach(t, stubGuest().Specialize(t, logCounts).Wasm(), "all 20", "all 3")
		assert.Equal(t, want, got)
		assert.Equal(t, 2, host.writes, "each report gives up at its first failure")
	}
}

func TestALoggingModuleGetsOnlyWhatWASINeeds(t *testing.T) {
	text := replaceOnce(t, string(stubGuest().Text(false)), `(export "memory")`, "")
	result, err := specialize.Module(t.Context(), []byte(text), logCounts)
	require.NoError(t, err)
	m, err := engine.Load(result.Wasm())
	require.NoError(t, err)
	assert.True(t, countlog.Logs(m))
	assert.NotContains(t, string(result.Wasm()), "futamura.profile")
	var host logHost
	host.callEach(t, result.Wasm(), "all 2")
	assert.Equal(t, 3, host.writes)

	text = replaceOnce(t, text, `(export "run")`, `(export "memory")`)
	_, err = specialize.Module(t.Context(), []byte(text), logCounts)
	require.ErrorContains(t, err, "export memory 0 under that name")
	_, err = specialize.Module(t.Context(), []byte(text), specialize.Options{LogCounts: true})
	require.ErrorContains(t, err, "add Options.Instrument")
}
