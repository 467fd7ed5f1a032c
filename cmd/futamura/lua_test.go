package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/native"
	"github.com/futamura/futamura/internal/testenv"
)

const buildLua = "intrinsics/ports/lua/build "

var luaRuns = map[string]string{
	"language":            "one two",
	"hooks":               "",
	"shortcuts":           "",
	"bench/calls":         "18",
	"bench/n-body":        "500",
	"bench/spectral-norm": "30",
	"bench/fannkuch":      "6",
	"bench/mandelbrot":    "40",
	"bench/binary-trees":  "8",
	"bench/sieve":         "1",
	"bench/strings":       "400",
	"bench/tables":        "1500",
}

// withLua returns a shell in the root of the checkout, in which $out is a new folder.
func withLua(t *testing.T) func(script string) string {
	for _, tool := range []string{"lua5.4", "cargo", "patch"} {
		testenv.Tool(t, tool)
	}
	needWASI(t, "clang-19")
	out := t.TempDir()
	return func(script string) string { return shell(t, testenv.Root(), "out="+out+"; "+script) }
}

func TestLuaPrintsWhatTheReferenceDoes(t *testing.T) {
	sh := withLua(t)
	assert.Less(t, strings.Count(read(t, "../../intrinsics/ports/lua/lua.patch"), "\n"), 300)
	for name, args := range luaRuns {
		script := "testdata/lua/" + name + ".lua "
		want := sh("lua5.4 " + script + args)
		sh(buildLua + script + "$out/plain.wasm --strict")
		require.Equal(t, want, sh("futamura run $out/plain.wasm "+args), name)
		if name == "language" || name == "shortcuts" || name == "bench/tables" || name == "bench/n-body" {
			sh(buildLua + script + "$out/counting.wasm --instrument")
			assert.True(t, strings.HasPrefix(sh("futamura profile $out/counting.wasm -o $out/profile "+args), want),
				name)
			assert.Contains(t, sh(buildLua+script+"$out/guided.wasm --strict --profile $out/profile"), "and 0 did not")
			require.Equal(t, want, sh("futamura run $out/guided.wasm "+args), name)
		}
	}
}

// The reference is the port's own release without the patch, since Lua 5.4.4 gives other results here.
func TestLuaRunsRandomNestsAsPlainLuaDoes(t *testing.T) {
	sh := withLua(t)
	const script = "testdata/lua/nests.lua "
	sh(buildLua + "--plain " + script + "$out/plain.wasm; " + buildLua + script + "$out/app.wasm --strict")
	assert.Equal(t, sh("futamura run $out/plain.wasm"), sh("futamura run $out/app.wasm"))
}

func TestLuaPrintsTheSameOnEveryTarget(t *testing.T) {
	sh := withLua(t)
	for name, args := range luaRuns {
		// These two test the port, and add little to what the others ask of a back end.
		if name == "hooks" || name == "shortcuts" {
			continue
		}
		script := "testdata/lua/" + name + ".lua "
		want := sh("lua5.4 " + script + args)
		flags := []string{"-O2"}
		if name == "language" {
			flags = []string{"-O2 --check-allocation", "-O1"}
		}
		for _, target := range native.Targets() {
			for _, level := range flags {
				sh(buildLua + "--native " + script + "$out/exe --strict --target " + target + " " + level)
				require.Equal(t, want, sh(strings.Join(testenv.Emulator(t, target), " ")+" $out/exe "+args),
					"%s on %s with %s", name, target, level)
			}
		}
	}
}

func TestLuaVerifies(t *testing.T) {
	sh := withLua(t)
	sh(buildLua + "--snapshot testdata/lua/language.lua $out/s.wasm")
	sh("futamura specialize --instrument $out/s.wasm -o $out/i.wasm")
	sh("futamura profile $out/i.wasm -o $out/profile")
	for _, flags := range []string{"", "--profile $out/profile"} {
		assert.Contains(t, sh("futamura verify $out/s.wasm --interval 100000 "+flags+" >/dev/null"),
			"no divergence: both exited with status 0")
	}
}

// Wasmtime's command has a far smaller stack than futamura run.
func TestLuaOverflowsItsOwnStackBeforeTheEngines(t *testing.T) {
	sh := withLua(t)
	testenv.Tool(t, "wasmtime")
	script := file(t, `local function descend(n, start)
			if n == 0 then return select(2, assert(start(descend, 1100, start))) end
			return 1 + descend(n - 1, start)
		end
		print((pcall(descend, 1100, pcall)))
		print((pcall(descend, 1100, function(f, ...) return coroutine.resume(coroutine.create(f), ...) end)))`)
	sh(buildLua + script + " $out/app.wasm --strict")
	assert.Equal(t, "false\nfalse\n", sh("wasmtime $out/app.wasm"))
}

func TestLuaReportsErrors(t *testing.T) {
	sh, broken := withLua(t), file(t, "x = = 1")
	assert.Regexp(t, `^lua: .*`+filepath.Base(broken)+`:1: unexpected symbol near '='\n$`,
		sh("! "+buildLua+broken+" $out/a.wasm; test ! -e $out/a.wasm"))
	assert.Contains(t, sh(buildLua+file(t, "#!/bin/lua\nerror(os.clock() < 60 and 'soon')")+
		" $out/a.wasm; ! futamura run $out/a.wasm"), ":2: soon\nstack traceback:")
}

func TestLuaKeepsOnlyItsPathFromTheBuild(t *testing.T) {
	sh := withLua(t)
	script := file(t, `print(os.getenv "GREETING", os.getenv "LUA_PATH", package.path)`)
	for _, build := range []struct{ variant, run string }{{run: "futamura run "}, {variant: "--native "}} {
		said := sh("GREETING=" + secret + " LUA_PATH='lib/?.lua' " + buildLua + build.variant + script + " $out/app")
		assert.NotContains(t, said, "warning")
		sh("! grep -q " + secret + " $out/app")
		assert.Equal(t, "hello\tnil\tlib/?.lua\n", sh("GREETING=hello "+build.run+"$out/app"))
	}
}
