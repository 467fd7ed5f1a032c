package main

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/native"
	"github.com/futamura/futamura/internal/testenv"
)

func TestCompiledDemoPrintsTheSameOnEveryTarget(t *testing.T) {
	for _, target := range native.Targets() {
		t.Run(target, func(t *testing.T) {
			out := file(t, "")
			for _, level := range []string{"-O2", "-O1", "-Os", "-O0"} {
				report := succeed(t, "compile", "-w", machine, "-o", out, "--invoke", "longest", "--target", target, level, "--check-allocation").stderr
				assert.Regexp(t, "(?s)specialized 1 of 1 request.*of code for "+target, report)
				printed, err := testenv.Native(t, target, []byte(read(t, out)), "1000").Output()
				require.NoError(t, err)
				assert.Equal(t, "179\n", string(printed))
			}
		})
	}
}

func TestCompileNeedsNoOtherProgramAndIsRepeatable(t *testing.T) {
	dir := t.TempDir()
	first, second, cache := filepath.Join(dir, "first"), filepath.Join(dir, "second"), filepath.Join(dir, "cache")
	t.Setenv("PATH", "")
	succeed(t, "compile", "-w", machine, "-o", first, "--invoke", "longest", "--cache", cache, "-j1")
	assert.Contains(t, succeed(t, "compile", "-w", machine, "-o", second, "--invoke", "longest", "--cache", cache, "-j8").stderr, "1 came from a cache")
	require.Equal(t, read(t, first), read(t, second))
	_, err := exec.LookPath(first)
	require.NoError(t, err)

	executable, err := elf.Open(first)
	require.NoError(t, err)
	defer func() { _ = executable.Close() }()
	assert.Nil(t, executable.Section(".interp"))
	symbols, err := executable.Symbols()
	require.NoError(t, err)
	assert.NotEmpty(t, symbols)

	// What was cached for machine code must not be given to a build for an engine.
	cached, fresh := file(t, ""), file(t, "")
	succeed(t, "specialize", "-w", machine, "-o", cached, "--cache", cache)
	succeed(t, "specialize", "-w", machine, "-o", fresh)
	assert.Equal(t, read(t, fresh), read(t, cached))
}

func TestCompileToOtherFormats(t *testing.T) {
	dir, adder := t.TempDir(), file(t, `(module (func $sum (export "sum") (param i32 i32) (result i32) (i32.mul (local.get 0) (local.get 1))))`)
	succeed(t, "compile", adder, "-o", filepath.Join(dir, "my-app.o"), "--emit", "obj")
	assert.Contains(t, read(t, filepath.Join(dir, "my-app.h")), "_export_sum(")
	succeed(t, "compile", adder, "-o", filepath.Join(dir, "app.s"), "--emit", "asm", "--target", "riscv32-linux")
	assert.Regexp(t, `sum:\n(.+\n)*.*\b3305b502 +mul +a0, a0, a1\n`, read(t, filepath.Join(dir, "app.s")))

	precompiled := filepath.Join(dir, "app.cwasm")
	succeed(t, "compile", "-w", machine, "-o", precompiled, "--emit", "cwasm")
	assert.Equal(t, "179\n", succeed(t, "run", "--precompiled", precompiled, "--invoke", "longest", "1000").stdout)
	for advice, args := range map[string][]string{"--precompiled": {"run", precompiled}, "--emit cwasm": {"run", "--precompiled", adder}} {
		refused := futamura(t, args...)
		assert.NotZero(t, refused.status)
		assert.Contains(t, refused.stderr, advice)
	}
}

func TestCompileErrorsLeaveNoFile(t *testing.T) {
	dir, empty := t.TempDir(), file(t, "(module)")
	for flags, reason := range map[string]string{
		"--emit dll":                            "choose among exe, obj",
		"--target mips-linux":                   "choose among aarch64-linux",
		"--emit cwasm --target riscv32-linux":   "only for this machine",
		"--emit obj --invoke f":                 "--invoke is for an executable",
		"--emit obj -o " + dir + "/a.h":         "written over the object",
		"--emit obj -o " + dir + "/missing/a.o": "missing",
		"--invoke absent":                       "absent",
		"":                                      "_start",
	} {
		result := futamura(t, append([]string{"compile", empty, "-o", dir + "/a"}, strings.Fields(flags)...)...)
		assert.NotZero(t, result.status, flags)
		assert.Contains(t, result.stderr, reason, flags)
	}
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, left)
}
