package main

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testguest"
)

func TestVerify(t *testing.T) {
	passed := succeed(t, "verify", "-w", machine, "--invoke", "longest", "--", "30").stderr
	assert.Contains(t, passed, "reached 1 of 1 specialized function in 1 call")
	assert.Contains(t, passed, "no divergence: both returned 112")

	vacuous := futamura(t, "verify", machine, "--invoke", "longest", "30")
	assert.Equal(t, 1, vacuous.status)
	assert.Contains(t, vacuous.stderr, "nothing was verified")

	forgetsToSync := testguest.Guest{Programs: [][]byte{{1}}, Source: `(func $interp (type $generic)
		(call $write.local (i32.const 3000) (i32.const 0) (i64.const 5)) (i32.load (i32.const 3000)))`}
	diverged := futamura(t, "verify", file(t, string(forgetsToSync.Text(false))), "--invoke", "all", "1")
	assert.Equal(t, 1, diverged.status)
	assert.Regexp(t, `request 0 for interp, call 1: result 0.*\n`+
		` +reference: +5\n +specialized: +0\nrecompiling .*\n +caused by: projection`, diverged.stderr)
}

func TestInspect(t *testing.T) {
	page := file(t, "")
	assert.Regexp(t, `^request 0: interpret\(buffer of 76 \[01 01 .*\], i32 1.*\): specialized, \d+ bytes\n`,
		succeed(t, "inspect", "-w", machine, "--html", page).stdout)
	assert.Contains(t, read(t, page), "<svg")
	assert.True(t, json.Valid([]byte(succeed(t, "inspect", "-w", machine, "--json").stdout)))
	assert.Contains(t, futamura(t, "inspect", "-w", machine, "--request", "1").stderr, "there is no request 1")
}

func TestOpt(t *testing.T) {
	out := file(t, "")
	succeed(t, "opt", machine, "-o", out)
	assert.Equal(t, "112\n", succeed(t, "run", out, "--invoke", "longest", "30").stdout)
}

func TestLimitFlags(t *testing.T) {
	for flag, value := range map[string]string{
		"--max-module-size": "1k", "--max-memory": "1k", "--max-contexts": "2", "--max-blocks": "2",
	} {
		result := futamura(t, "specialize", "-w", machine, "-o", file(t, ""), "--strict", flag, value)
		assert.Equal(t, 1, result.status)
		assert.Contains(t, result.stderr, flag)
	}
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]size{
		"4096": 4096, "64k": 64 << 10, "512 MB": 512 << 20, "1.5GiB": 3 << 29, " 2T ": 2 << 40,
	} {
		var got size
		require.NoError(t, got.Set(text))
		assert.Equal(t, want, got)
	}
	for _, text := range []string{"", "0", "-1", "1,5G", "1e3", "lots", "99999999999T"} {
		assert.Error(t, new(size).Set(text), text)
	}
}
