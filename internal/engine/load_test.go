package engine

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestLoad(t *testing.T) {
	const wat = "(module\n(func (export \"f\")))\n"
	for _, source := range []string{
		wat, string(assemble(t, wat)), "\uFEFF" + wat, "\r\n(; a ;)" + wat,
		strings.ReplaceAll("\uFEFF;; comment\n"+wat, "\n", "\r\n"),
	} {
		m, err := Load([]byte(source))
		require.NoError(t, err, "%q", source)
		assert.Equal(t, "f", m.Exports[0].Name)
	}
}

func TestLoadErrors(t *testing.T) {
	for source, want := range map[string]string{
		"":                                "the input is empty",
		"hello":                           "not a WebAssembly module",
		" \n":                             "not a WebAssembly module",
		"\x7fELF\x02\x01":                 "not a WebAssembly module",
		"\xff\xfe(\x00m\x00":              "save it as UTF-8",
		"\xff\xfe;\x00;\x00":              "save it as UTF-8",
		"(module\n ;; \xe9\n)":            "line 2, column 5: the text is not UTF-8",
		"(module\r\n  (func i32.bogus))":  "line 2, column 9: unknown operator",
		"(module\n(func call $absent))":   "line 2, column 12",
		"(module (func \x1b[31m))":        "line 1, column 15",
		"(module (func (result i32)))":    "function 0",
		strings.Repeat(" ", 900) + "(x y": "line 1, column 902",
	} {
		_, err := Load([]byte(source))
		require.ErrorContains(t, err, want, "%q", source)
		assert.Equal(t, Escape(err.Error()), err.Error(), "one printable line")
	}
}

func TestLoadRefusesATruncatedBinary(t *testing.T) {
	binary := assemble(t, `(module (memory 1))`)
	for _, size := range []int{1, 3, 4, 7, len(binary) - 1} {
		_, err := Load(binary[:size])
		assert.Error(t, err, "%d bytes", size)
	}
}

func TestWideArithmeticIsAssembledWhereverItIsAnInstruction(t *testing.T) {
	binary, err := Assemble(`(component (core module (; i64.add128 " ;)
		(func $i64.sub128 (export "i64.add128") i64.mul_wide_u ref.i31 (i64.sub128))))`)
	require.NoError(t, err)
	assert.Contains(t, string(binary), "\xfc\x16\xfb\x1c\xfc\x14\x0b")
	assert.Contains(t, string(binary), "i64.add128")
	assert.Contains(t, string(binary), "i64.sub128")

	_, err = Assemble("(module (func i64.mul_wide_u wrong))")
	assert.ErrorContains(t, err, "line 1, column 30")
}
