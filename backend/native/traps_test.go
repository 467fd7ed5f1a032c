package native

import (
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
)

const trappedStatus = 134

func trappedWith(name string) processEnd {
	return processEnd{status: trappedStatus, stderr: "wasm trap: " + name + "\n"}
}

func TestTrapsAreNamed(t *testing.T) {
	const outOfBounds = "out of bounds memory access"
	const badElement = "uninitialized element, or indirect call type mismatch"
	// $zero is one that the optimizer cannot see.
	cases := [][2]string{
		{"unreachable", "(unreachable)"},
		{outOfBounds, "(i32.load offset=65533 (local.get $zero))"},
		{outOfBounds, "(i32.load offset=4294967295 (i32.sub (local.get $zero) (i32.const 1)))"},
		{outOfBounds, "(i32.store8 (i32.sub (local.get $zero) (i32.const 1)) (i32.const 1)) (i32.const 0)"},
		// On x86-64 these subtractions become offsets, which must not reach the state below the memory.
		{outOfBounds, "(i32.load (i32.add (local.get $zero) (i32.const -1)))"},
		{outOfBounds, "(i32.load (i32.add (local.get $zero) (i32.const -4096)))"},
		{outOfBounds, "(i32.load (i32.add (local.get $zero) (i32.const -4104)))"},
		{outOfBounds, "(i32.load offset=8 (i32.add (local.get $zero) (i32.const -4)))"},
		{
			outOfBounds,
			"(memory.copy (i32.add (local.get $zero) (i32.const -2)) (i32.const 9) (i32.const 3)) (i32.const 0)",
		},
		{outOfBounds, "(memory.copy (local.get $zero) (i32.const 65520) (i32.const 17)) (i32.const 0)"},
		{outOfBounds, "(i32.load $other offset=131072 (local.get $zero))"},
		{outOfBounds, "(memory.fill (i32.const 1) (local.get $zero) (i32.const 65536)) (i32.const 0)"},
		{badElement, "(call_indirect (result i32) (local.get $zero))"},
		{badElement, "(call_indirect (result i32) (i32.eqz (local.get $zero)))"},
		{
			"undefined element: out of bounds table access",
			"(call_indirect (result i32) (i32.sub (local.get $zero) (i32.const 1)))",
		},
		{"out of bounds table access", "(ref.is_null (table.get (i32.add (local.get $zero) (i32.const 2))))"},
		{"integer divide by zero", "(i32.wrap_i64 (i64.rem_u (i64.const 1) (i64.extend_i32_u (local.get $zero))))"},
		{"integer overflow", "(i32.div_s (i32.const 0x80000000) (i32.sub (local.get $zero) (i32.const 1)))"},
		{"integer overflow", "(i32.trunc_f32_s (f32.div (f32.const 1) (f32.convert_i32_s (local.get $zero))))"},
		{
			"invalid conversion to integer",
			"(i32.trunc_f64_u (f64.div (f64.const 0) (f64.convert_i32_s (local.get $zero))))",
		},
		{"call stack exhausted", "(call $endless) (i32.const 0)"},
		{`it called the import "f" from module "env", which is not available here`, "(call $absent)"},
	}
	module := `(module (import "env" "f" (func $absent (result i32))) (memory 1) (memory $other 2) (table 2 funcref)
	  (elem (i32.const 0) $endless)
		(func $endless (call $endless)) (func (export "f") (param $case i32) (param $zero i32) (result i32)`
	for i, c := range cases {
		module += fmt.Sprintf("(if (i32.eq (local.get $case) (i32.const %d)) (then %s (return)))", i, c[1])
	}
	onNativeTargets(t, func(t *testing.T, target string) {
		program := executableOf(t, module+"(i32.const 0)))", Options{Target: target, Invoke: "f"})
		for i, c := range cases {
			assert.Equal(t, trappedWith(c[0]), program.run(fmt.Sprint(i), "0"), c[1])
		}
	})
}

// keepingValues returns the locals and code that hold many values across some other code, and then store them all.
func keepingValues(count int, between string) string {
	var before, after strings.Builder
	for i := range count {
		fmt.Fprintf(&before, "(i64.load offset=%d (i32.const 0))", 8*i)
		fmt.Fprintf(&after, "(local.set $value) (i64.store offset=%d (i32.const 0) (local.get $value))", 8*i)
	}
	return "(local $value i64)" + before.String() + between + after.String()
}

func TestTrapOnStackExhaustion(t *testing.T) {
	module := `(module (memory 1) (func $f (export "f") (param $depth i32)` +
		keepingValues(1100,
			"(if (local.get $depth) (then (call $f (i32.sub (local.get $depth) (i32.const 1)))))") + "))"
	onNativeTargets(t, func(t *testing.T, target string) {
		program := executableOf(t, module, Options{Target: target, Invoke: "f"})
		for _, limit := range []string{"ulimit -s 256", "ulimit -s $(ulimit -Hs)"} {
			assert.Equal(t, processEnd{}, runToProcessEnd(t, afterShell(t, limit, program.command("400"))), limit)
			assert.Equal(t, trappedWith("call stack exhausted"),
				runToProcessEnd(t, afterShell(t, limit, program.command("1000"))), limit)
		}
	})
}

// growingModule grows its memory, and returns the old size and a byte that it has written and read back.
const growingModule = `(module (memory 1 %s) (data (i32.const 65535) "\01")
	  (func (export "f") (param $pages i32) (param $at i32) (result i32 i32)
	(memory.grow (local.get $pages))
	(i32.store8 (local.get $at) (i32.add (i32.load8_u (local.get $at)) (i32.const 5))) (i32.load8_u (local.get $at))))`

func TestTrapBeyondGrownMemory(t *testing.T) {
	onNativeTargets(t, func(t *testing.T, target string) {
		bounded := executableOf(t, fmt.Sprintf(growingModule, "3"), Options{Target: target, Invoke: "f"})
		assert.Equal(t, processEnd{stdout: "1\n5\n"}, bounded.run("2", "196607"))
		assert.Equal(t, trappedWith("out of bounds memory access"), bounded.run("2", "196608"))
		assert.Equal(t, processEnd{stdout: "-1\n6\n"}, bounded.run("3", "65535"))
		assert.Equal(t, trappedWith("out of bounds memory access"), bounded.run("3", "65536"))

		unbounded := executableOf(t, fmt.Sprintf(growingModule, ""), Options{Target: target, Invoke: "f"})
		most := int64(65535)
		if target == "riscv32-linux" {
			most = 16384
		}
		assert.Equal(t, processEnd{stdout: "1\n5\n"}, unbounded.run(fmt.Sprint(most-1), fmt.Sprint(most<<16-1)))
		assert.Equal(t, trappedWith("out of bounds memory access"),
			unbounded.run(fmt.Sprint(most-1), fmt.Sprint(most<<16)))
		for _, pages := range []int64{most + 1, 1 << 16, 1<<32 - 1} {
			assert.Equal(t, processEnd{stdout: "-1\n5\n"}, unbounded.run(fmt.Sprint(pages), "0"))
		}
	})
}

func TestTrapWithAnyPageSize(t *testing.T) {
	program := executableOf(t, fmt.Sprintf(growingModule, ""), Options{Target: "aarch64-linux", Invoke: "f"})
	for _, size := range []string{"4096", "16384", "65536"} {
		ends := map[string]processEnd{
			"65535": {stdout: "1\n6\n"}, "131071": {stdout: "1\n5\n"},
			"131072": trappedWith("out of bounds memory access"),
		}
		for at, want := range ends {
			command := program.command("1", at)
			command.Env = []string{"QEMU_PAGESIZE=" + size}
			assert.Equal(t, want, runToProcessEnd(t, command), "pages of %s bytes", size)
		}
	}
}

func TestTrapWhileTheSignalIsBlocked(t *testing.T) {
	if exec.Command(testenv.Tool(t, "env"), "--block-signal=SEGV", "true").Run() != nil {
		testenv.Missing(t, "env has no --block-signal")
	}
	onNativeTargets(t, func(t *testing.T, target string) {
		command := executableOf(t, `(module (func $f (export "_start") (call $f)))`, Options{Target: target}).command()
		assert.Equal(
			t,
			trappedWith("call stack exhausted"),
			runToProcessEnd(t, afterShell(t, `set -- env --block-signal=SEGV "$@"`, command)),
		)
	})
}

func TestTrapIsNotReportedForASentSignal(t *testing.T) {
	_, command, finish := startWaitingExecutable(t, DefaultTarget)
	require.NoError(t, command.Process.Signal(syscall.SIGSEGV))
	assert.ErrorContains(t, finish(), "segmentation fault")
}

// After a trap the module goes on in "trapped", which prints the bytes that the operation could have reached.
func TestShortCopyThatTrapsWritesNothing(t *testing.T) {
	const module = `(module (import "runtime" "Print" (func $print (param i64)))
		(memory 1) (data (i32.const 0) "abcdefgh")
		(func (export "f") (param $to i32) (memory.%s (local.get $to) (i32.const %d) (i32.const 24)))
		(func (export "trapped") (param i32)
			(call $print (i64.or (i64.load (i32.const 65514)) (i64.load (i32.const 65528))))))`
	onNativeTargets(t, func(t *testing.T, target string) {
		for _, text := range []string{fmt.Sprintf(module, "copy", 0), fmt.Sprintf(module, "fill", 1)} {
			program := executableOf(t, text, Options{Target: target, Invoke: "f", afterTrap: "trapped"})
			assert.Equal(t, processEnd{stdout: "0\n"}, program.run("65514"))
		}
	})
}
