package spectest

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

func parseOne(t *testing.T, text string) *Node {
	commands, err := parse(text)
	require.NoError(t, err)
	require.Len(t, commands, 1)
	return commands[0]
}

func TestParseSkipsCommentsAndCountsLines(t *testing.T) {
	command := parseOne(t, ";; (not this)\n(; nor (; this ;)\n;) (invoke $m \"a\\\")\"\n(i32.const 1))")
	name, rest := command.Name()
	assert.Equal(t, 3, command.Line)
	assert.Equal(t, "$m", name)
	require.Len(t, rest, 2)
	assert.Equal(t, `a")`, rest[0].String())
	assert.Equal(t, "(i32.const 1)", rest[1].Text)
	assert.Equal(t, 4, rest[1].Line)
}

func TestParseRefusesWhatIsNotClosed(t *testing.T) {
	for _, text := range []string{"(module", "(module))", `(module "a)`, "(; (; ;)"} {
		_, err := parse(text)
		assert.ErrorContains(t, err, "line 1", text)
	}
}

func TestSourceOfEachForm(t *testing.T) {
	for text, want := range map[string]string{
		`(module $m binary "\00a" "\ff\n\u{e9}")`: "\x00a\xff\né",
		`(module quote "(func" ")")`:              "(module (func)\n)",
		`(func (export "é"))`:                     `(module (func (export "\u{e9}")))`,
	} {
		source, _ := parseOne(t, text).Source(t)
		assert.Equal(t, want, string(source))
	}
}

func TestChecksOfResultsCanFail(t *testing.T) {
	for _, c := range []struct {
		typ          wasm.ValType
		pattern      string
		right, wrong string
	}{
		{wasm.I64, "(i64.const -1)", "(i64.const -1)", "(i64.const 0xffffffff)"},
		{wasm.I32, "(either (i32.const 1) (i32.const 2))", "(i32.const 2)", "(i32.const 3)"},
		{wasm.F32, "(f32.const 0)", "(f32.const 0)", "(f32.const -0)"},
		{wasm.F32, "(f32.const nan:canonical)", "(f32.const -nan)", "(f32.const nan:0x400001)"},
		{wasm.F64, "(f64.const nan:arithmetic)", "(f64.const nan:0x8000000000001)", "(f64.const nan:0x1)"},
		{wasm.V128, "(v128.const i64x2 1 2)", "(v128.const i32x4 1 0 2 0)", "(v128.const i64x2 1 3)"},
		{wasm.V128, "(v128.const f64x2 nan:canonical 1)", "(v128.const f64x2 nan 1)", "(v128.const f64x2 nan 2)"},
	} {
		for code, want := range map[string]uint64{c.right: 1, c.wrong: 0} {
			body := CheckResults(code, []wasm.ValType{c.typ}, []*Node{parseOne(t, c.pattern)})
			module, err := engine.Assemble(`(module (func (export "check") (result i32) ` + body + `))`)
			require.NoError(t, err)
			instance, err := engine.Instantiate(t.Context(), module, engine.Options{})
			require.NoError(t, err)
			t.Cleanup(instance.Close)
			results, err := instance.Call(t.Context(), "check")
			require.NoError(t, err)
			assert.Equal(t, []uint64{want}, results, "%s against %s", code, c.pattern)
		}
	}
}

func TestAnAlteredCrateIsRefused(t *testing.T) {
	home := t.TempDir()
	t.Setenv("CARGO_HOME", home)
	file := filepath.Join(home, "registry", "cache", "mirror", crateName+"-1.0.0.crate")
	require.NoError(t, os.MkdirAll(filepath.Dir(file), 0o755))
	pinned := &crate{version: "1.0.0", sha256: fmt.Sprintf("%x", sha256.Sum256([]byte("released")))}

	require.NoError(t, os.WriteFile(file, []byte("released"), 0o644))
	archive, err := pinned.readCached()
	require.NoError(t, err)
	assert.Equal(t, "released", string(archive))

	require.NoError(t, os.WriteFile(file, []byte("altered"), 0o644))
	_, err = pinned.readCached()
	assert.ErrorIs(t, err, errChecksum)
}

// Each checks the floors. This keeps them from falling behind when a newer crate has more.
func TestFloorsAreTheCratesOwnCounts(t *testing.T) {
	for _, suite := range slices.Concat(Core, Exceptions, Refused) {
		if suite.crate == nil {
			continue
		}
		scripts, err := suite.read()
		if err != nil {
			suite.giveUp(t, err)
		}
		assertions := 0
		for _, text := range scripts {
			commands, err := suite.parse(text)
			require.NoError(t, err)
			assertions += countAssertions(commands)
		}
		assert.Equal(t, suite.assertions, assertions, suite.name)
	}
}
