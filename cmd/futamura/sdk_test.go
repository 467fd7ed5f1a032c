package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
)

// tryShell runs a script with futamura on its PATH.
func tryShell(t *testing.T, dir, script string) (string, error) {
	bin := t.TempDir()
	self, err := os.Executable()
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(bin, "futamura"),
		[]byte("#!/bin/sh\nexec '"+self+"' "+asTool+` "$@"`), 0o755))
	command := exec.Command(testenv.Tool(t, "bash"), "-ec", script)
	command.Dir = dir
	command.Env = append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"))
	printed, err := command.CombinedOutput()
	return string(printed), err
}

func shell(t *testing.T, dir, script string) string {
	printed, err := tryShell(t, dir, script)
	require.NoError(t, err, "%s\n%s", script, printed)
	return printed
}

func needWASI(t *testing.T, compiler string) {
	script := "echo 'int main(){}' | " + compiler + " --target=wasm32-wasi --sysroot=/usr -xc -"
	if printed, err := tryShell(t, t.TempDir(), script); err != nil {
		testenv.Missing(t, "%s cannot build for WASI: %s", compiler, printed)
	}
}

// wasmRust returns the variables that choose a Rust with a standard library for wasm32.
func wasmRust(t *testing.T) string {
	for _, prefix := range []string{"", "/usr/bin/"} {
		script := `ls "$(` + prefix + `rustc --print target-libdir --target wasm32-unknown-unknown)"/libcore*`
		if _, err := tryShell(t, t.TempDir(), script); err == nil {
			return "CARGO=" + prefix + "cargo RUSTC=" + prefix + "rustc "
		}
	}
	testenv.Missing(t, "no rustc has the target wasm32-unknown-unknown")
	return ""
}

func TestEachProjectBuildsSpecializesAndVerifies(t *testing.T) {
	for _, language := range []string{"c", "cpp", "rust"} {
		t.Run(language, func(t *testing.T) {
			dir, variables := filepath.Join(t.TempDir(), "new", "project"), ""
			testenv.Tool(t, "make")
			if language == "rust" {
				variables = wasmRust(t)
			} else {
				needWASI(t, "clang")
			}
			succeed(t, "init", language, dir)
			printed := shell(t, dir, variables+"make run verify inspect native")
			assert.Contains(t, printed, "specialized 1 of 1 request, 0 fell back")
			assert.Contains(t, printed, "no divergence")
			assert.NotRegexp(t, `(machine|futamura)\.\w+:\d+:\d+: warning`, printed)
			assert.Contains(t, printed, "still dispatching at run time: 0")
			if language != "rust" {
				result, isNative := strings.CutPrefix(shell(t, dir, "./native"), "interpreted")
				assert.True(t, isNative)
				assert.Contains(t, printed, "compiled"+result)
			}
		})
	}
}

func TestAProjectFindsAVersionedClang(t *testing.T) {
	testenv.Tool(t, "make")
	needWASI(t, "clang-19")
	dir := t.TempDir()
	succeed(t, "init", "c", dir)
	// This clang stands for one that lacks the libraries for WASI.
	const hideClang = "mkdir bin; ln -s \"$(type -P false)\" bin/clang; PATH=$PWD/bin:$PATH "
	assert.Regexp(t, `/clang-\d+ --target`, shell(t, dir, hideClang+"make machine.wasm"))
}

func TestInitLosesNothing(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "machine.c"), []byte("mine"), 0o644))
	assert.Equal(t, 1, futamura(t, "init", "c", dir).status)
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, entries, 1)
	assert.Contains(t, futamura(t, "init", "go", t.TempDir()).stderr, "choose c, cpp or rust")
}

func TestTheHeadersCheckTypes(t *testing.T) {
	needWASI(t, "clang")
	const check = "clang --target=wasm32-wasi --sysroot=/usr -nostdinc++ -fsyntax-only -I. " +
		"-Wall -Wextra -Werror -Wno-unused-command-line-argument "
	compile := func(flags, source string) (string, error) {
		return tryShell(t, "../../intrinsics/include", check+flags+" "+file(t, source))
	}
	const c = `#include "futamura.h"
		int f(int); int (*good)(int); void (*bad)(void);
		void g(void) { futamura_specialize(&ANSWER, f, 0, 0); }` + "\n"
	const cpp = `#include "futamura.hpp"
		int f(const char *, int); futamura::Function fn(f); char text[4]; int numbers[4];
		void g() { fn.specialize(ARGUMENTS); }` + "\n"
	for flags, isValid := range map[string]bool{
		"-xc -std=c99 -pedantic -DANSWER=good": true, "-xc -std=c99 -DANSWER=bad": false,
		"-xc++ -std=c++17 '-DARGUMENTS=futamura::buffer(text), 1'":    true,
		"-xc++ -std=c++17 '-DARGUMENTS=futamura::buffer(numbers), 1'": false,
		"-xc++ -std=c++17 '-DARGUMENTS=futamura::runtime'":            false,
		"-xc++ -std=c++17 '-DARGUMENTS=text, text'":                   false,
	} {
		printed, err := compile(flags, map[bool]string{false: c, true: cpp}[strings.Contains(flags, "c++")])
		assert.Equal(t, isValid, err == nil, "%s\n%s", flags, printed)
	}
}
