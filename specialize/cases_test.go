package specialize_test

import (
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/ssa/opt"
)

// A case is a file in testdata/specialize that defines $interp, with directives in comments:
//
//	include: FILE     more source
//	bytecode: BYTES   the buffer for its first parameter
//	globals: 1 [2 3]  specialization globals: numbers and buffers
//	fallback: TEXT    the request must fail, with this in its reason
//	present: TEXT     the final IR at -O1 must have this in it; absent is the reverse
//	same-address      run the result on the real bytecode, not on zeroes
var directive = regexp.MustCompile(`(?m)^;; (include|bytecode|globals|fallback|present|absent|same-address)(?:: (.*))?$`)

func parseBytes(t *testing.T, text string) (contents []byte) {
	for field := range strings.FieldsSeq(text) {
		b, err := strconv.ParseUint(field, 10, 8)
		require.NoError(t, err)
		contents = append(contents, byte(b))
	}
	return contents
}

func loadCase(t *testing.T, name string) (testguest.Guest, map[string][]string) {
	g, directives := testguest.Guest{Source: testguest.Testdata(t, name)}, map[string][]string{}
	for _, match := range directive.FindAllStringSubmatch(g.Source, -1) {
		directives[match[1]] = append(directives[match[1]], match[2])
	}
	for _, included := range directives["include"] {
		g.Source += testguest.Testdata(t, included)
	}
	g.Programs = [][]byte{parseBytes(t, directives["bytecode"][0])}
	for _, global := range regexp.MustCompile(`\[.*?\]|\d+`).FindAllString(strings.Join(directives["globals"], " "), -1) {
		if number, err := strconv.Atoi(global); err == nil {
			g.Globals = append(g.Globals, uint32(number))
		} else {
			g.Globals = append(g.Globals, parseBytes(t, strings.Trim(global, "[]")))
		}
	}
	return g, directives
}

func TestCases(t *testing.T) {
	paths, err := filepath.Glob("../testdata/specialize/*.wat")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) { checkCase(t, filepath.Base(path)) })
	}
}

func checkCase(t *testing.T, name string) {
	g, directives := loadCase(t, name)
	var ir string
	result := g.Specialize(t, specialize.Options{Passes: specialize.Passes{Level: opt.Quick}, DumpIR: func(_, text string) error { ir = text; return nil }})
	output := testguest.Instantiate(t, result.Wasm())
	assert.Zero(t, testguest.Word(output, testguest.HeadAddress), "the list is emptied")
	assert.Equal(t, 1, testguest.Word(output, testguest.FlagAddress))

	if reasons := directives["fallback"]; reasons != nil {
		require.Len(t, result.Fallbacks(), 1)
		assert.Contains(t, result.Fallbacks()[0].Reason, reasons[0])
		assert.Zero(t, testguest.Word(output, testguest.SlotsAddress), "the slot is left alone")
		return
	}
	require.Empty(t, result.Fallbacks())
	require.Equal(t, 2, testguest.Word(output, testguest.SlotsAddress), "the new function is at the end of the table")
	for _, level := range []opt.Level{opt.Minimal, opt.Quick, opt.Fast, opt.Small} {
		g.Compare(t, g.Specialize(t, specialize.Options{Passes: specialize.Passes{Level: level}, Strict: true}), directives["same-address"] != nil)
	}
	for _, text := range directives["present"] {
		assert.Contains(t, ir, text)
	}
	for _, text := range directives["absent"] {
		assert.NotContains(t, ir, text)
	}
}
