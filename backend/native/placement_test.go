package native

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/branches"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/tune"
)

// textOf returns the instructions of a function, one to a line.
func textOf(t *testing.T, module, function string, options Options) string {
	_, functions := readListing(t, module, options)
	var lines []string
	for _, line := range functions[function].lines {
		lines = append(lines, line.text)
	}
	return strings.Join(lines, "\n")
}

// forkModule has an intrinsic among its imports, so its functions get other indices on the way to native code.
const forkModule = `(module (import "weval" "pop.context" (func $pop)) (memory (export "memory") 1)
	(table funcref (elem $pop))
	(func $fork (export "fork") (param i32)
		(call $pop)
		(if (local.get 0) (then (i32.store (local.get 0) (i32.const 1111)))
			(else (i32.store8 (i32.const 8) (i32.const 22)))))
	(func (export "train") (param $way i32) (local $n i32)
		(loop (call $fork (local.get $way))
			(br_if 0 (i32.ne (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const 500))))))`

// comesFirst reports which arm of $fork follows its test in a listing.
func comesFirst(t *testing.T, module []byte, specializing specialize.Options) (arm string) {
	result, err := Build(t.Context(), module, specializing, Options{Format: Listing})
	require.NoError(t, err)
	return regexp.MustCompile(`(?s)\nfork:.*?, (1111|22)\n`).FindStringSubmatch(string(result.File()))[1]
}

func withHints(t *testing.T, text string, hints func(offset byte) []byte) []byte {
	m, err := engine.Load([]byte(text))
	require.NoError(t, err)
	sites, _ := branches.Sites(m.Funcs[1].Body)
	for offset := range sites {
		m.Customs = append(m.Customs, wasm.Custom{Name: branches.HintSection, Bytes: hints(byte(offset))})
	}
	return m.Encode()
}

func TestBranchHintsOrderTheBlocks(t *testing.T) {
	for isLikely, arm := range []string{"22", "1111"} {
		// The section has one function, whose index is 1, with one hint of one byte.
		hints := func(offset byte) []byte { return []byte{1, 1, 1, offset, 1, byte(isLikely)} }
		module := withHints(t, forkModule, hints)
		assert.Equal(t, arm, comesFirst(t, module, specialize.Options{}))

		result, err := Compile(t.Context(), module, Options{Format: Listing})
		require.NoError(t, err)
		assert.Regexp(t, `\nfork:\n(.*\n){1,5}.*, `+arm+`\n`, string(result.File()))
	}
}

func TestDamagedHintsAreIgnored(t *testing.T) {
	unhinted := comesFirst(t, []byte(forkModule), specialize.Options{})
	damaged := [][]byte{{}, {200}, {1, 99, 1, 0, 1, 1}, {1, 0, 1, 0, 1, 1}, {1, 1, 1, 0, 1, 1}, {9, 1, 9, 5, 7}}
	for _, hints := range damaged {
		module := withHints(t, forkModule, func(byte) []byte { return hints })
		assert.Equal(t, unhinted, comesFirst(t, module, specialize.Options{}), hints)
	}
}

// record returns the profile of one call.
func record(t *testing.T, module, export string, argument int) []byte {
	run := &tune.Run{Invoke: export, Args: []string{fmt.Sprint(argument)}}
	tuned, err := tune.Module(t.Context(), []byte(module), tune.Options{Run: run})
	require.NoError(t, err)
	return tuned.Profile()
}

func TestARecordingOrdersTheBlocks(t *testing.T) {
	plain := strings.NewReplacer(`(import "weval" "pop.context" (func $pop))`, "(func $pop)").Replace(forkModule)
	for way, arm := range []string{"22", "1111"} {
		options := specialize.Options{Profile: record(t, plain, "train", way)}
		options.Notice = func(text string) { t.Error(text) }
		assert.Equal(t, arm, comesFirst(t, []byte(plain), options))

		var notices []string
		options.Notice = func(text string) { notices = append(notices, text) }
		comesFirst(t, []byte(forkModule), options)
		assert.Contains(t, strings.Join(notices, "\n"), "another module")
	}
}

// interpreterModule runs a loop of bytecode, in which one handler stores 1111 or 22 as its argument says.
func interpreterModule() string {
	const handlers = 8
	dispatch := "(br_table 0 1 2 3 4 5 6 7 (i32.load8_u (local.get $pc)))"
	for n := range handlers {
		work := fmt.Sprintf("(i32.store offset=%d (local.get $way) (local.get $pc))", 64+4*n)
		next := "(i32.add (local.get $pc) (i32.const 1))"
		switch n {
		case 1:
			work = `(if (local.get $way) (then (i32.store offset=32 (local.get $way) (i32.const 1111)))
				(else (i32.store8 (i32.const 32) (i32.const 22))))`
		case handlers - 1:
			work = "(br_if $end (i32.eq (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const 500)))"
			next = "(i32.const 0)"
		}
		dispatch = fmt.Sprintf("(block %s) %s (local.set $pc %s) (br $next)", dispatch, work, next)
	}
	return `(module (memory (export "memory") 1) (data (i32.const 0) "\00\01\02\03\04\05\06\07")
		(func $fork (export "fork") (param $way i32) (local $pc i32) (local $n i32)
			(block $end (loop $next ` + dispatch + "))))"
}

func TestARecordingOrdersTheBlocksOfAnInterpreter(t *testing.T) {
	module := interpreterModule()
	for way, arm := range []string{"22", "1111"} {
		assert.Equal(t, arm, comesFirst(t, []byte(module), specialize.Options{Profile: record(t, module, "fork", way)}))
	}
}

func TestHandlersHaveTheirOwnDispatchAndShareItsTable(t *testing.T) {
	text := textOf(t, interpreterModule(), "fork", Options{})
	assert.GreaterOrEqual(t, strings.Count(text, "switch"), 8, text)
	assert.Equal(t, 1, strings.Count(text, "table"), text)
}

func TestAnEarlyReturnMakesNoFrame(t *testing.T) {
	const module = `(module (func $sum (export "f") (param $n i32) (result i32)
		(if (result i32) (i32.lt_u (local.get $n) (i32.const 2)) (then (local.get $n))
			(else (i32.add (call $sum (i32.sub (local.get $n) (i32.const 1)))
				(call $sum (i32.sub (local.get $n) (i32.const 2))))))))`
	onNativeTargets(t, func(t *testing.T, target string) {
		options := Options{Target: target, Invoke: "f", Disabled: []string{"inline"}}
		assert.Regexp(t, `^[^e].*\n(.*\n)*enter `, textOf(t, module, "sum", options))
		assert.Equal(t, processEnd{stdout: "6765\n"}, executableOf(t, module, options).run("20"))
	})
}
