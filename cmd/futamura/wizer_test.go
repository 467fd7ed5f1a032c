package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/testenv"
)

const secret = "made-up-123"

// compileReactor builds a C guest whose functions init and get are exported for Wizer.
func compileReactor(t *testing.T, source string) string {
	needWASI(t, "clang-19")
	module := file(t, "")
	const declarations = `#include <stdio.h>
		#include <stdlib.h>
		__attribute__((export_name("wizer.initialize"))) void init(void);
		__attribute__((export_name("get"))) int get(void);
		static int found = -1;
		int get(void) { return found; }
	`
	shell(t, ".", "clang-19 --target=wasm32-wasi -mexec-model=reactor -xc "+file(t, declarations+source)+" -o "+module)
	return module
}

// get returns what a module's export of that name prints.
func get(t *testing.T, module string) string {
	return succeed(t, "run", module, "--invoke", "get").stdout
}

func exportsOf(t *testing.T, path string) (names []string) {
	m, err := engine.Load([]byte(read(t, path)))
	require.NoError(t, err)
	for _, export := range m.Exports {
		names = append(names, export.Name)
	}
	return names
}

func TestOneGetenvNeverShipsATokenInSilence(t *testing.T) {
	module := compileReactor(t, `void init(void) { found = getenv("VERBOSE") != 0; }`)
	t.Setenv("DEPLOY_TOKEN", secret)
	out := file(t, "")
	for _, command := range [][]string{
		{"snapshot"}, {"specialize", "-w"}, {"weval", "-w"}, {"compile", "-w", "--invoke", "get"},
		{"wizer", "--allow-wasi", "--inherit-env", "true"},
	} {
		command = append(command, module, "-o", out)
		said := succeed(t, command...).stderr
		assert.Regexp(t, `warning: .*DEPLOY_TOKEN.*--inherit-env=false`, said, command)
		assert.NotContains(t, said, secret, command)
		assert.Contains(t, read(t, out), secret, command)

		said = succeed(t, append(command, "--inherit-env=false", "--env", "VERBOSE=1")...).stderr
		assert.NotContains(t, said, "warning", command)
		assert.NotContains(t, read(t, out), secret, command)
	}
	assert.Equal(t, "1\n", get(t, out))

	assert.Empty(t, succeed(t, "wizer", "--allow-wasi", module, "-o", out).stderr)
	assert.NotContains(t, read(t, out), secret)
	assert.Contains(t, futamura(t, "wizer", module, "-o", out).stderr, "allow WASI with --allow-wasi")
	assert.Contains(t, succeed(t, "specialize", out, "-o", out, "--inherit-env=false").stderr, "nothing without -w")
}

func TestAFolderUnderAnotherName(t *testing.T) {
	module := compileReactor(t, `void init(void) {
		FILE *file = fopen("/opt/app/seed.txt", "r");
		if (file) found = fgetc(file);
	}`)
	dir, other, out := t.TempDir(), t.TempDir(), file(t, "")
	require.NoError(t, os.WriteFile(filepath.Join(dir, "seed.txt"), []byte("a"), 0o644))
	for _, command := range [][]string{
		{"wizer", "--allow-wasi", "--mapdir", "/opt/app::" + dir},
		{"wizer", "--allow-wasi", "--mapdir", "/other::" + other, "/opt/app::" + dir},
		{"snapshot", "--dir", dir + "::/opt/app"},
		{"weval", "-w", "--dir", other, dir + "::/opt/app", "-i"},
	} {
		succeed(t, append(command, module, "-o", out)...)
		assert.Equal(t, "97\n", get(t, out), command)
	}
}

func TestRunTakesAFolderUnderAnotherName(t *testing.T) {
	module := file(t, `(module
		(import "wasi_snapshot_preview1" "fd_prestat_get" (func $prestat (param i32 i32) (result i32)))
		(memory (export "memory") 1)
		(func (export "length") (result i32)
		  (drop (call $prestat (i32.const 3) (i32.const 0))) (i32.load (i32.const 4))))`)
	t.Chdir(t.TempDir())
	require.NoError(t, os.Mkdir("a::b", 0o755))
	for dir, want := range map[string]string{".::/opt/app": "8\n", "a::b": "4\n"} {
		assert.Equal(t, want, succeed(t, "run", module, "--invoke", "length", "--dir", dir).stdout)
	}
}

func TestImportsArePreloadedOrStubbed(t *testing.T) {
	module := file(t, `(module (import "host" "number" (func $number (result i32)))
		(global $g (mut i32) (i32.const 0))
		(func (export "wizer.initialize") (global.set $g (i32.add (i32.const 1) (call $number))))
		(func (export "get") (result i32) (global.get $g)))`)
	host, out := file(t, `(module (func (export "number") (result i32) (i32.const 3)))`), file(t, "")
	for _, command := range [][]string{{"wizer"}, {"snapshot"}, {"specialize", "-w"}} {
		command = append(command, module, "-o", out)
		succeed(t, append(command, "--preload", "host="+host)...)
		assert.Equal(t, "4\n", get(t, out))
		succeed(t, append(command, "--stub-imports")...)
		assert.Equal(t, "1\n", get(t, out))
		assert.Contains(t, futamura(t, command...).stderr, "by --stub-imports, or from a module by --preload")
	}

	for want, preload := range map[string]string{
		"give NAME=FILE":      "host",
		"cannot read":         "host=absent.wat",
		"must import nothing": "host=" + module,
		"defines it as":       "host=" + file(t, `(module (func (export "number")))`),
	} {
		assert.Contains(t, futamura(t, "wizer", module, "-o", out, "--preload", preload).stderr, want)
	}
}

func TestTheFormsOfARename(t *testing.T) {
	module := file(t, `(module (func (export "wizer.initialize"))
		(func (export "_start") unreachable) (func (export "after_snapshot")) (func (export "other")))`)
	out := file(t, "")
	for _, command := range [][]string{
		{"wizer", "-r", "_start=after_snapshot", "-r", "new=other"},
		{"wizer", "-r", "_start=after_snapshot", "new=other"},
		{"wizer", "-r _start=after_snapshot", "--func-rename=new=other"},
		{"snapshot", "--rename-func", "_start=after_snapshot", "-r", "new=other"},
		{"specialize", "-w", "-r", "_start=after_snapshot", "-r", "new=other"},
	} {
		succeed(t, append(command, module, "-o="+out)...)
		assert.Equal(t, []string{"_start", "new"}, exportsOf(t, out), command)
		succeed(t, "run", out)
	}
}

func TestWizerNeverKeepsInitialize(t *testing.T) {
	module := file(t, `(module (global $g (mut i32) (i32.const 0))
		(func (export "_initialize") (if (global.get $g) (then unreachable)) (global.set $g (i32.const 1)))
		(func (export "get") (result i32) (global.get $g)) (func (export "setup")))`)
	out := file(t, "")
	succeed(t, "wizer", "--init-func", "_initialize", "--keep-init-func", "true", module, "-o", out)
	assert.Equal(t, []string{"get", "setup"}, exportsOf(t, out))
	assert.Equal(t, "1\n", get(t, out))

	for keep, want := range map[string][]string{"true": {"get", "setup"}, "false": {"get"}} {
		succeed(t, "wizer", "-f", "setup", "--keep-init-func", keep, module, "-o", out)
		assert.Equal(t, want, exportsOf(t, out))
	}
}

func TestWizersFeatureFlags(t *testing.T) {
	out := file(t, "")
	const plain = `(memory 1) (func (export "wizer.initialize"))`
	for feature, use := range map[string]string{
		"bulk-memory":     `(func (memory.fill (i32.const 0) (i32.const 0) (i32.const 0)))`,
		"multi-memory":    `(memory 1)`,
		"multi-value":     `(func (result i32 i32) unreachable)`,
		"reference-types": `(func (param externref))`,
		"simd":            `(func (param v128))`,
	} {
		flag := "--wasm-" + feature
		succeed(t, "wizer", flag, "false", file(t, plain), "-o", out)
		succeed(t, "wizer", flag, "true", file(t, plain+use), "-o", out)
		assert.Contains(t, futamura(t, "wizer", flag+"=false", file(t, plain+use), "-o", out).stderr, "turned off")
	}
}

func TestWizersAdviceOnAComponentNamesItsOwnFlag(t *testing.T) {
	testenv.Tool(t, "wasmtime")
	said := futamura(t, "wizer", file(t, "(component)"), "-o", file(t, "")).stderr
	assert.Contains(t, said, "allow the imports that it calls with --allow-wasi\n")
}

func TestWizerInAPipe(t *testing.T) {
	module := file(t, `(module
		(import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
		(memory (export "memory") 1) (data (i32.const 0) "\08\00\00\00\05\00\00\00hello")
		(func (export "wizer.initialize") (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 16))))
		(func (export "get") (result i32) (i32.load (i32.const 16))))`)
	out := file(t, "")
	for flags, printed := range map[string]string{"": "hello", "--inherit-stdio false": ""} {
		assert.Equal(t, printed, shell(t, ".", "futamura wizer --allow-wasi "+flags+" <"+module+" >"+out))
		assert.Equal(t, "5\n", get(t, out))
	}
}

func TestWizerWritesAComponentToAPipe(t *testing.T) {
	testenv.Tool(t, "wasmtime")
	component := file(t, `(component
		(core module $m (global $g (mut i32) (i32.const 0))
		  (func (export "set") (global.set $g (i32.const 7)))
		  (func (export "get") (result i32) (global.get $g)))
		(core instance $i (instantiate $m))
		(func (export "wizer-initialize") (canon lift (core func $i "set")))
		(func (export "get") (result u32) (canon lift (core func $i "get"))))`)
	out := file(t, "")
	for _, flags := range []string{"", "--allow-wasi"} {
		shell(t, ".", "futamura wizer "+flags+" <"+component+" >"+out)
		assert.Equal(t, "7\n", shell(t, ".", "wasmtime run --invoke 'get()' "+out))
	}
}

func TestTheExecutablesNameChoosesTheCommand(t *testing.T) {
	for _, test := range []struct {
		program    string
		args, want []string
	}{
		{program: "/usr/bin/wizer", args: []string{"run"}, want: []string{"wizer", "run"}},
		{program: "Wizer.EXE", want: []string{"wizer"}},
		{program: "weval", args: []string{"weval", "-w"}, want: []string{"weval", "-w"}},
		{program: "weval", args: []string{"-w"}, want: []string{"weval", "-w"}},
		{program: "weval", args: []string{"run", "a.wasm"}, want: []string{"run", "a.wasm"}},
		{program: "/wizer/futamura", args: []string{"demo"}, want: []string{"demo"}},
	} {
		assert.Equal(t, test.want, argumentsFor(test.program, test.args))
	}
	for _, command := range []string{"weval", "wizer"} {
		assert.Regexp(t, `^futamura \S+\n$`, succeed(t, command, "-V").stdout)
	}
}

func TestAGuestsArgumentsAreNeverTakenForAFlagsValues(t *testing.T) {
	for _, args := range [][]string{
		{"run", "a.wasm", "--dir", ".", ".."},
		{"verify", "a.wasm", "--keep-init-func", "true", "--dir", ".", ".."},
		{"snapshot", "--dir", ".", "--", ".."},
		{"snapshot", "--init-func", "--dir", ".", ".."},
	} {
		assert.Equal(t, args, normalizeArguments(newRootCommand(), args))
	}
}
