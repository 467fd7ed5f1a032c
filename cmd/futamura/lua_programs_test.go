package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
)

// inModules starts a script in the folder of the program that has several files, where $build is the port's script.
const inModules = "build=$PWD/" + buildLua + "; cd testdata/lua/modules; "

func TestLuaModulesAreCompiledIn(t *testing.T) {
	sh := withLua(t)
	said := sh(inModules + "$build --module 'plug*' main.lua $out/app.wasm --strict")
	for _, want := range []string{
		"modules compiled in: broken (./broken.lua), fresh (lib/fresh.lua), plugin1 (./plugin1.lua), " +
			"shapes (./shapes/init.lua), shapes.circle (./shapes/circle.lua), work (./work.lua)\n",
		"stay interpreted: absent (required at main.lua:11)\n",
		"computed name at main.lua:12;",
		"dofile stays interpreted: main.lua:21\n",
		"warning: require will fail with ./broken.lua:1: unexpected symbol",
		"specialized 9 of 9 requests",
	} {
		assert.Contains(t, said, want)
	}
	// The run has no folder, and so none of the files.
	for _, choice := range []string{"round", "square"} {
		assert.Equal(t, sh(inModules+"lua5.4 main.lua "+choice), sh("futamura run $out/app.wasm "+choice))
	}
	sh("if grep -qE 'made-up-password|readers of the source' $out/app.wasm; then false; fi")
	sh("grep -q later@main.lua:8.specialized $out/app.wasm")
}

func TestLuaModulesAreListedAndExcluded(t *testing.T) {
	sh := withLua(t)
	// The script's own folder is searched, wherever the build runs.
	const script = " testdata/lua/modules/main.lua "
	assert.Equal(t, "fresh\ttestdata/lua/modules/lib/fresh.lua\nwork\ttestdata/lua/modules/work.lua\n",
		sh(buildLua+"--list --exclude 'shapes*' --exclude broken"+script+"2>/dev/null"))
	assert.Contains(t, sh("! "+buildLua+"--module misspelt"+script+"$out/app.wasm"), "misspelt matches no file")

	// What is left out is read from a folder of the run.
	sh(inModules + "$build --exclude work main.lua $out/app.wasm")
	assert.Equal(t, sh(inModules+"lua5.4 main.lua"), sh(inModules+"futamura run $out/app.wasm --dir ."))
}

func TestLuaBuildsAreEqualAndCached(t *testing.T) {
	sh, dir := withLua(t), t.TempDir()
	ownCache(t)
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}
	write("main.lua", "local t = {field = 1} print(t.field, require 'other'.field, math.random(1 << 60))")
	write("other.lua", "return {field = 2}")
	build := buildLua + filepath.Join(dir, "main.lua")

	// Lua's seed changes once a second.
	assert.Contains(t, sh(build+" $out/a.wasm; sleep 1"), "0 came from a cache")
	assert.Contains(t, sh(build+" $out/b.wasm; cmp $out/a.wasm $out/b.wasm"), "2 came from a cache")
	assert.NotEqual(t, sh("futamura run $out/a.wasm"), sh("futamura run $out/a.wasm"))

	write("main.lua", "print(require 'other'.field)")
	assert.Contains(t, sh(build+" $out/b.wasm"), "1 came from a cache")
}

func TestLuaLeavesDataToTheInterpreter(t *testing.T) {
	sh := withLua(t)
	// futamura judges the first, and the port knows better than to ask for the second.
	for _, records := range []int{700, 5000} {
		var text strings.Builder
		text.WriteString("local t = {\n")
		for i := range records {
			fmt.Fprintf(&text, "{id=%d, name='n%[1]d', x=%[1]d.5},\n", i)
		}
		text.WriteString("} local function sum(s) for _, r in ipairs(t) do s = s + r.id + r.x + #r.name end " +
			"return s end print(sum(0))")
		script := file(t, text.String())
		said := sh(buildLua + script + " $out/app.wasm --strict")
		assert.Regexp(t, `main@.* stays interpreted: `, said)
		assert.Regexp(t, `specialized 1 of .* added \d{1,4} bytes`, said)
		assert.Equal(t, sh("lua5.4 "+script), sh("futamura run $out/app.wasm"))
	}
}

func TestLuaEndsAsTheReferenceDoes(t *testing.T) {
	sh := withLua(t)
	script := file(t, `local held <close> = setmetatable({}, {__close = function() print "closed" end})
		local kept = setmetatable({}, {__gc = function() print "collected" end})
		local endings = {
			table = function() error({}) end,
			none = function() error() end,
			number = function() error(42) end,
			described = function() error(setmetatable({}, {__tostring = function() return "described" end})) end,
			closing = function() print((pcall(os.exit, {}, true))) os.exit(true, true) end,
			nested = coroutine.wrap(function() os.exit(3, true) end),
		}
		endings[...]()`)
	sh(buildLua + "--snapshot " + script + " $out/s.wasm; futamura specialize $out/s.wasm -o $out/app.wasm")
	for _, ending := range []string{"table", "none", "number", "described", "closing", "nested"} {
		const andStatus = " 2>$out/errors || echo status $?; sed s/^lua5.4:/lua:/ $out/errors"
		assert.Equal(t, sh("lua5.4 "+script+" "+ending+andStatus), sh("futamura run $out/app.wasm "+ending+andStatus))
	}
	assert.Contains(t, sh("futamura verify $out/s.wasm closing"), "no divergence: both exited with status 0")
}

func TestLuaBuildsAProgramOnDebiansLibraries(t *testing.T) {
	sh := withLua(t)
	if _, err := tryShell(t, ".", "lua5.4 -l dkjson -l pl.List -e ''"); err != nil {
		testenv.Missing(t, "lua-dkjson and lua-penlight are not installed")
	}
	const script = "testdata/lua/bench/libraries.lua "
	assert.Contains(t, sh(buildLua+script+"$out/app.wasm --strict -O1"), "dkjson (/usr/share/lua/5.4/dkjson.lua)")
	assert.Equal(t, sh("lua5.4 "+script+"1"), sh("futamura run $out/app.wasm 1"))
}
