package native

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
)

// unwoundModule has frames of each kind: none, one with saved registers, one that is made only on some paths, and one
// of more than a page. It leaves them by returns and by both kinds of tail call. Its first line defines $back.
func unwoundModule(back string) string {
	neverRun := strings.TrimPrefix(keepingValues(600, "(drop (call $large (i32.const 0)))"), "(local $value i64)")
	return "(module " + back + `(memory 1) (table funcref (elem $leaf))
		(func $leaf (param i32) (result i32) (i32.add (local.get 0) (i32.const 1)))
		(func $divide (export "divide") (param i32) (result i32) (i32.div_u (i32.const 7) (local.get 0)))
		(func $tails (param i32) (result i32)
			(if (i32.eqz (local.get 0)) (then (return (i32.const 5))))
			(local.set 0 (i32.add (call $tails (i32.const 0)) (local.get 0)))
			(if (i32.eq (local.get 0) (i32.const 6)) (then (return_call $leaf (local.get 0))))
			(return_call_indirect (param i32) (result i32) (local.get 0) (i32.const 0)))
		(func $large (param i32) (result i32) (local $value i64)
			(drop (call $leaf (local.get 0)))
			(if (i32.eq (local.get 0) (i32.const 99)) (then
				` + neverRun + `))
			(call $tails (i32.const 2)))
		(func $inner (export "inner") (param i32) (result i32)
			(i32.add (call $large (local.get 0)) (call $tails (local.get 0))))` +
		liveAcross("outer", "back", 12) + ")"
}

// stepThrough has gdb check its backtrace at each instruction of one call, and returns what step.py printed.
func (w workshop) stepThrough(target, program, function string, args ...string) string {
	script, err := filepath.Abs("testdata/unwind/step.py")
	require.NoError(w, err)
	path := filepath.Join(w.dir, program)
	require.NoError(w, os.Chmod(path, 0o755))
	start := []string{"-ex", "run " + strings.Join(args, " ")}
	if emulator := testenv.Emulator(w.T, target); emulator != nil {
		// The emulator waits for gdb on a socket in the test's own folder.
		waiting := exec.CommandContext(w.Context(), emulator[0], append([]string{"-g", "socket", path}, args...)...)
		waiting.Dir = w.dir
		require.NoError(w, waiting.Start())
		w.Cleanup(func() { _ = waiting.Wait() })
		require.Eventually(w, func() bool {
			_, err := os.Stat(filepath.Join(w.dir, "socket"))
			return err == nil
		}, time.Minute, 10*time.Millisecond)
		start = []string{"-ex", "target remote socket", "-ex", "continue"}
	}
	commands := append([]string{"-batch", "-nx", path, "-ex", "break *" + function}, start...)
	return w.tool("gdb-multiarch", append(commands, "-ex", "delete", "-x", script, "-ex", "kill")...)
}

func assertVisited(t *testing.T, printed string, functions ...string) {
	_, visited, isFinished := strings.Cut(printed, "visited:")
	require.True(t, isFinished, printed)
	for _, function := range functions {
		assert.Contains(t, visited, fmt.Sprintf(" %s ", function))
	}
}

func TestGDBUnwindsAnExecutableAtEveryInstruction(t *testing.T) {
	module := unwoundModule(`(func $back (param i32) (result i32) (call $inner (local.get 0)))`)
	for _, target := range Targets() {
		t.Run(target, func(t *testing.T) {
			t.Parallel()
			w := newWorkshop(t)
			options := Options{Target: target, Invoke: "outer", Disabled: []string{"inline"}}
			w.write("program", string(executableOf(t, module, options).file))
			printed := w.stepThrough(target, "program", "outer", "1")
			assertVisited(t, printed, "outer", "large", "tails", "leaf")
			assert.Contains(t, printed, "outermost: futamura.Start")
		})
	}
}

func TestGDBUnwindsAnObjectAcrossItsStacks(t *testing.T) {
	module := unwoundModule(`(import "host" "back" (func $back (param i32) (result i32)))`)
	host, err := filepath.Abs("testdata/unwind/host.c")
	require.NoError(t, err)
	for _, target := range Targets() {
		t.Run(target, func(t *testing.T) {
			t.Parallel()
			w := newWorkshop(t)
			w.object("guest", module, Options{Target: target, Disabled: []string{"inline"}})
			w.linkFreestanding(target, "-fasynchronous-unwind-tables", "-I.", host, "guest.o")
			printed := w.stepThrough(target, "host", "host_scenario")
			assertVisited(t, printed, "large", "tails", "divide", "futamura.routine.unwind")
			assert.Regexp(t, " futamura.to_guest.* futamura.to_host", printed)
		})
	}
}

// libgcc finds the tables through the program's headers, as a C++ exception or a sampling profiler does.
func TestLibgccUnwindsFromAnImportToMain(t *testing.T) {
	if testenv.Emulator(t, DefaultTarget) != nil {
		testenv.Skip(t, "this machine's C compiler is not for %s", DefaultTarget)
	}
	w := newWorkshop(t)
	w.object("guest", `(module (import "host" "back" (func $back (param i32) (result i32)))
		(func $down (export "down") (param i32) (result i32)
			(if (i32.eqz (local.get 0)) (then (return (call $back (i32.const 0)))))
			(i32.div_u (call $down (i32.sub (local.get 0) (i32.const 1))) (local.get 0))))`,
		Options{Disabled: []string{"inline"}})
	w.write("host.c", `#include <stdio.h>
		#include <unwind.h>
		#include "guest.h"
		static _Unwind_Reason_Code show(struct _Unwind_Context *context, void *unused) {
			printf("%#lx\n", (long)_Unwind_GetIP(context) - 1);
			return _URC_NO_REASON;
		}
		int32_t guest_import_host_back(guest_instance *guest, int32_t unused) { return _Unwind_Backtrace(show, 0) + 1; }
		int main(void) { guest_export_down(guest_new(NULL, NULL), 2); }`)
	w.tool("cc", "-no-pie", "host.c", "guest.o", "-o", "host")
	addresses, err := w.host(DefaultTarget).Output()
	require.NoError(t, err)
	names := w.tool("addr2line", append([]string{"-fpe", "host"}, strings.Fields(string(addresses))...)...)
	assert.Regexp(t, `(?s)^guest_import_host_back .*futamura.to_host .*(\ndown [^\n]*){3}\nfutamura.to_guest[ .].*`+
		`guest_export_down .*\nmain `, names)
}
