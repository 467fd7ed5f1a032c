package gosubset

import (
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"

	"github.com/futamura/futamura/internal/wasm"
)

func TestRefusesWhatItWouldTranslateWrongly(t *testing.T) {
	for source, reason := range map[string]string{
		"var x uint32 = 1": "a variable of the package must start as zero",
		"func f(a uint32) uint32 { return min(a, 1, 2) }":      "min is not in the subset",
		"func f(a bool) { switch { default: f(a); case a: } }": "a default must be the last case",
		"func f() (a uint32) { return }":                       "a function may have only one result, with no name",
		"func f(a bool) { for { switch { case a: break } } }":  "only a loop may be left or continued, and not from inside a switch",
		"func f(a uint32) uint32 { return uint32(uint8(a)) }":  "the type uint8 is not in the subset",
	} {
		sources := fstest.MapFS{"p/p.go": {Data: []byte("package p\n" + source)}}
		assert.PanicsWithValue(t, reason, func() { _, _ = Compile(sources, "p", new(wasm.Module)) }, source)
	}
}
