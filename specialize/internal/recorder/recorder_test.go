package recorder

import (
	"bytes"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
)

// The guest's functions, and the addresses of its programs.
const (
	collatz, interpret, lex, choose = 2, 3, 4, 6

	arithmetic, patching, growing = 256, 512, 768
)

// source returns the guest's text, with some pairs of an old and a new part.
func source(t *testing.T, replacements ...string) string {
	text, err := os.ReadFile("../../../testdata/tune/unannotated.wat")
	require.NoError(t, err)
	for pair := range slices.Chunk(replacements, 2) {
		require.Contains(t, string(text), pair[0])
	}
	return strings.NewReplacer(replacements...).Replace(string(text))
}

func assemble(t *testing.T, text string) []byte {
	binary, err := engine.Assemble(text)
	require.NoError(t, err)
	return binary
}

// pair is an original and its instrumented copy, which must answer alike.
type pair struct {
	*testing.T
	binary, counting   []byte
	original, recorder *engine.Instance
	collector          *countlog.Collector
}

func newPair(t *testing.T, text string) *pair {
	p := &pair{T: t, binary: assemble(t, text), collector: countlog.NewCollector()}
	options := Options{ToHost: true, Notice: func(text string) { t.Error(text) }}
	var err error
	p.counting, err = Instrument(t.Context(), p.binary, options)
	require.NoError(t, err)
	p.restart()
	return p
}

func (p *pair) restart() {
	start := func(binary []byte) *engine.Instance {
		options := engine.Options{WASI: true, Stdout: os.DevNull, Host: Host(p.collector.Take)}
		instance, err := engine.Instantiate(p.Context(), binary, options)
		require.NoError(p, err)
		p.Cleanup(instance.Close)
		return instance
	}
	p.original = start(p.binary)
	p.recorder = start(p.counting)
}

func (p *pair) call(export string, args ...uint64) {
	want, err := p.original.Call(p.Context(), export, args...)
	require.NoError(p, err)
	got, err := p.recorder.Call(p.Context(), export, args...)
	require.NoError(p, err)
	require.Equal(p, want, got, export, args)
	memory := p.original.Memory("memory")
	require.True(p, bytes.Equal(memory, p.recorder.Memory("memory")[:len(memory)]), "the memories differ")
}

func (p *pair) write(address int, contents []byte) {
	copy(p.original.Memory("memory")[address:], contents)
	copy(p.recorder.Memory("memory")[address:], contents)
}

func (p *pair) run() profile.ModuleRun {
	assert.Zero(p, p.collector.Stats().Damaged+p.collector.Stats().Unfinished)
	recording := p.collector.Counts().Recording
	require.Len(p, recording, 1)
	return recording[0]
}

func (p *pair) loop() *dispatch.Loop {
	m, err := engine.Load(p.binary)
	require.NoError(p, err)
	loops, err := FindLoops(p.Context(), m, Options{})
	require.NoError(p, err)
	return loops[0]
}

func key(address, opcode uint32) profile.InstructionKey {
	return profile.InstructionKey{Address: address, Opcode: opcode}
}

func TestInstructionsAreCountedExactly(t *testing.T) {
	p := newPair(t, source(t))
	p.call("interpret", arithmetic, 10)
	p.call("interpret", arithmetic, 5)

	module := p.run()
	m, err := wasm.Decode(p.binary)
	require.NoError(t, err)
	assert.Equal(t, profile.CodeDigest(m), module.Digest)
	assert.EqualValues(t, 2, module.Reports)
	require.Len(t, module.Interpreters, 1)
	run := module.Interpreters[0]
	assert.EqualValues(t, interpret, run.Function)
	assert.Equal(t, p.loop().Shape, run.Shape)
	assert.EqualValues(t, 5*15+2, run.Dispatches)

	require.Len(t, run.Instructions, 6, "the halt ran once in each report, and is in the second")
	first := run.Instructions[0]
	assert.Equal(t, key(arithmetic, 1), first.InstructionKey)
	assert.EqualValues(t, 15, first.Count)
	assert.EqualValues(t, 2, first.Entered)
	assert.Equal(t, p.original.Memory("memory")[arithmetic:][:profile.WindowBytes], first.Bytes[:])
	assert.Zero(t, first.Changed)

	repeat := run.Instructions[4]
	assert.Equal(t, []profile.Successor{
		{InstructionKey: key(arithmetic, 1), Count: 13},
		{InstructionKey: key(arithmetic+10, 0), Count: 2},
	}, repeat.Next)
	var edges []uint64
	for _, edge := range repeat.Edges {
		edges = append(edges, edge.Count)
	}
	assert.ElementsMatch(t, []uint64{15, 13, 2}, edges, "the dispatch, and both sides of the handler's branch")

	callee := slices.IndexFunc(p.loop().Probes, func(at dispatch.Probe) bool { return at.Role == dispatch.Callee })
	isCallee := func(v profile.ValueCount) bool { return int(v.Site) >= callee && v.Value == 1 && v.Count == 15 }
	assert.True(t, slices.ContainsFunc(run.Instructions[2].Values, isCallee), "%v", run.Instructions[2].Values)
}

func TestChangedBitsAndManyValuesShow(t *testing.T) {
	p := newPair(t, source(t))
	p.call("interpret", patching, 100)
	instructions := p.run().Interpreters[0].Instructions
	assert.Equal(t, [profile.WindowBytes]byte{1: 0x7f}, instructions[0].Changed)

	// The call has 40 targets.
	var targets, calls, others uint64
	for _, v := range instructions[2].Values {
		if p.loop().Probes[v.Site].Role != dispatch.Callee {
			continue
		}
		targets++
		calls += v.Count
		if v.Value == profile.OtherValues {
			others = v.Count
		}
	}
	assert.EqualValues(t, profile.ValuesPerProbe+1, targets)
	assert.EqualValues(t, 100, calls)
	assert.EqualValues(t, 2*8, others)
}

func TestOrdinaryFunctionsCountInTheOrderOfTheirBytes(t *testing.T) {
	p := newPair(t, source(t))
	for _, slot := range []uint64{0, 1, 1, 3, 5, 7} {
		p.call("choose", slot)
	}
	assert.Equal(t, []profile.FunctionRun{
		{Index: 1, Calls: 1},
		{Index: collatz, Calls: 5, Branches: []uint64{5, 0}},
		{Index: choose, Calls: 6, Branches: []uint64{1, 2, 3, 0, 1}, Targets: []profile.ValueCount{
			{Value: 0, Count: 1}, {Value: 1, Count: 2}, {Value: 3, Count: 1},
			{Value: 5, Count: 1}, {Value: 7, Count: 1},
		}},
	}, p.run().Functions)
}

func TestReportsAddUpOnOneInstanceAsOnMany(t *testing.T) {
	one := newPair(t, source(t))
	many := newPair(t, source(t))
	for range 4 {
		one.call("interpret", arithmetic, 7)
		many.call("interpret", arithmetic, 7)
		many.restart()
	}
	// Only an instance that lives on sees the halt a second time.
	want := one.run()
	want.Interpreters[0].Instructions = want.Interpreters[0].Instructions[:5]
	assert.Equal(t, want, many.run())
}

func TestTheGuestCannotTellThatItsMemoryHasMore(t *testing.T) {
	for _, limits := range []string{"1", "1 1", "1 30", "1 150"} {
		p := newPair(t, source(t, `"memory") 1)`, `"memory") `+limits+")"))
		p.call("interpret", growing, 100)
		for _, pages := range []uint64{0, 0xffffffff, 0xffffffe0, 0x10000, 45, 3, 3, 0} {
			p.call("grow", pages)
		}
		p.call("interpret", growing, 2)
		assert.EqualValues(t, 102, p.run().Interpreters[0].Instructions[1].Count, "moving keeps the counts")
	}
}

func TestCodeAtTheEndOfMemoryIsRecorded(t *testing.T) {
	p := newPair(t, source(t))
	p.write(wasm.PageSize-6, []byte{1, 1, 3, 2, 0, 0})
	p.call("interpret", wasm.PageSize-6, 3)
	assert.Equal(t, [profile.WindowBytes]byte{1, 1, 3, 2}, p.run().Interpreters[0].Instructions[0].Bytes)
}

func TestALexerDoesNotCrowdOutTheInterpreter(t *testing.T) {
	const inputAt, inputBytes, instructions = wasm.PageSize, 2 << 20, 100_000
	p := newPair(t, source(t, `"memory") 1)`, `"memory") 40)`))
	input := make([]byte, inputBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(input)
	p.write(inputAt, input)
	p.call("lex", inputAt, inputAt+inputBytes)

	// The program is a long row of loops that run three times each.
	p.write(inputAt, append(bytes.Repeat([]byte{1, 1}, instructions), 0, 0))
	for start := uint64(0); start < instructions; start += 1000 {
		p.write(int(inputAt+2*(start+999)), []byte{0, 0})
		for range 3 {
			p.call("interpret", inputAt+2*start, 1)
		}
	}
	runs := p.run().Interpreters
	assert.Greater(t, len(runs[0].Instructions), instructions*98/100)
	assert.EqualValues(t, 3*instructions, runs[0].Dispatches)
	assert.Equal(t, profile.InterpreterRun{Function: lex, Shape: runs[1].Shape, Dispatches: inputBytes}, runs[1],
		"what was read only once is not in the log")
}

func TestAFullArenaLosesOnlyCounts(t *testing.T) {
	const at, loops = wasm.PageSize, 250_000
	// Each pair of instructions is a loop of two rounds, which is enough to be admitted.
	p := newPair(t, source(t, `"memory") 1)`, `"memory") 40)`,
		"(br_if $next (i32.eqz (local.tee $counter (i32.sub (local.get $counter) (i32.const 1)))))",
		"(br_if $next (i32.eqz (local.tee $counter (i32.xor (local.get $counter) (i32.const 1)))))"))
	p.write(at, bytes.Repeat([]byte{1, 1, 3, 2}, loops))
	p.call("interpret", at, 0)
	p.call("choose", 1)
	module := p.run()
	assert.EqualValues(t, 4*loops+1, module.Interpreters[0].Dispatches)
	assert.Less(t, len(module.Interpreters[0].Instructions), loops, "the loop has had its share")
	assert.Len(t, module.Functions[len(module.Functions)-1].Targets, 1, "and the others still have room")
}

func TestTheEdgesOfATryAreCounted(t *testing.T) {
	p := newPair(t, source(t,
		"(global $runs", "(tag $odd (param i32)) (global $runs",
		"(then (i32.add (i32.mul (local.get 0) (i32.const 3)) (i32.const 1)))", "(then (throw $odd (local.get 0)))",
		"(local.set $value (call_indirect (type $step) (local.get $value) (local.get $operand)))",
		`try (result i32) (call_indirect (type $step) (local.get $counter) (local.get $operand)) catch $odd end
		(local.set $value (i32.add (local.get $value)))`))
	p.call("interpret", arithmetic, 7)
	var edges []uint64
	for _, edge := range p.run().Interpreters[0].Instructions[2].Edges {
		edges = append(edges, edge.Count)
	}
	assert.ElementsMatch(t, []uint64{7, 4, 3}, edges)
}

func TestAModuleNeedsNeitherAMemoryNorALoop(t *testing.T) {
	p := newPair(t, `(module (func (export "f") (result i32) (i32.const 1)))`)
	p.call("f")
	assert.Equal(t, []profile.FunctionRun{{Calls: 1}}, p.run().Functions)

	_, err := Instrument(t.Context(), assemble(t, `(module (import "env" "memory" (memory 1)))`), Options{})
	assert.ErrorContains(t, err, "link it without --import-memory")
}
