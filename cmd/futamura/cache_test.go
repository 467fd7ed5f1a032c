package main

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
)

func ownCache(t *testing.T) (dir string) {
	dir = filepath.Join(t.TempDir(), "cache")
	t.Setenv(cacheVariable, dir)
	return dir
}

func TestTheCacheIsOnByDefaultAndCanBeLookedAfter(t *testing.T) {
	dir := ownCache(t)
	out := file(t, "")
	build := func(flags ...string) string {
		return succeed(t, append([]string{"specialize", "-w", machine, "-o", out}, flags...)...).stderr
	}
	build("--no-cache")
	uncached := read(t, out)
	assert.Regexp(t, `results: +0 `, succeed(t, "cache", "stats").stdout)
	assert.NoDirExists(t, dir)
	for _, want := range []string{"0 came from a cache", "1 came from a cache"} {
		assert.Contains(t, build(), want)
		assert.Equal(t, uncached, read(t, out))
	}
	assert.Regexp(t, `results: +1 .*\ncompiled modules: +1 `, succeed(t, "cache", "stats").stdout)
	assert.Contains(t, succeed(t, "cache", "check").stdout, "entries checked: 2")
	assert.Regexp(t, `results: +1 .*\ncompiled modules: +0 `, succeed(t, "cache", "prune", "--max-size", "2k").stdout)
	assert.Regexp(t, `results: +0 `, succeed(t, "cache", "clear").stdout)

	named := filepath.Join(t.TempDir(), "named.db")
	build("--cache", named)
	assert.Regexp(t, `results: +1 .*\ncompiled modules: +0 `, succeed(t, "cache", "stats", "--cache", named).stdout)
	assert.Contains(t, build("--cache-ro", named), "1 came from a cache")
	assert.Contains(t, build("--cache", file(t, "notes")), "warning: going on without a cache")
	assert.Equal(t, uncached, read(t, out))
}

func TestRunKeepsItsMachineCode(t *testing.T) {
	dir := ownCache(t)
	module := file(t, `(module (func (export "f") (result i32) (i32.const 7)))`)
	succeed(t, "run", module, "--invoke", "f", "--no-cache")
	assert.NoDirExists(t, dir)
	for range 2 {
		assert.Equal(t, outcome{stdout: "7\n"}, succeed(t, "run", module, "--invoke", "f"))
		assert.Regexp(t, `compiled modules: +1 `, succeed(t, "cache", "stats").stdout)
	}
}

// Each process builds one of four guests whose requests overlap, into a cache too small for them all.
func TestProcessesThatShareACacheOrAreKilled(t *testing.T) {
	ownCache(t)
	self, err := os.Executable()
	require.NoError(t, err)
	all := testguest.Machine(t, 1, 250, 12)
	var inputs, expected []string
	for i := range 4 {
		g := all
		g.Programs = all.Programs[50*i:][:100]
		inputs = append(inputs, file(t, string(g.Text(false))))
		expected = append(expected, string(g.Specialize(t, specialize.Options{}).Wasm()))
	}
	build := func(guest int, patience time.Duration) {
		out := filepath.Join(t.TempDir(), "out.wasm")
		command := exec.Command(self, asTool, "specialize", inputs[guest], "-o", out, "--cache-max-size", "80K")
		assert.NoError(t, command.Start())
		killer := time.AfterFunc(patience, func() { _ = command.Process.Kill() })
		err := command.Wait()
		survived := killer.Stop()
		// A process that was killed may have written nothing, but never a wrong or partial output.
		written, readErr := os.ReadFile(out)
		if survived || readErr == nil {
			assert.True(t, expected[guest] == string(written), "guest %d: %v", guest, err)
		}
	}
	eight := func(patience func() time.Duration) (took time.Duration) {
		var group sync.WaitGroup
		start := time.Now()
		for i := range 8 {
			allowed := patience()
			group.Go(func() { build(i%4, allowed) })
		}
		group.Wait()
		took = time.Since(start)
		assert.Contains(t, succeed(t, "cache", "check").stdout, "is sound")
		return took
	}
	unlimited := func() time.Duration { return time.Hour }
	random := rand.New(rand.NewPCG(1, 2))
	whole := eight(unlimited)
	for range 6 {
		eight(func() time.Duration { return time.Duration(random.Int64N(int64(whole))) })
	}
	eight(unlimited)
}
