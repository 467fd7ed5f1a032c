package specialize_test

// What a shipped profile expects of an engine's calls and of the bytecode that it makes. Both may be all wrong.

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/schedule"
	"github.com/futamura/futamura/specialize/internal/shipped"
	"github.com/futamura/futamura/ssa"
)

// engineOf has what it takes to write a shipped profile of a guest by hand.
type engineOf struct {
	module *wasm.Module
	// names has that of each request.
	names []profile.Name
}

func openEngine(t testguest.T, g testguest.Guest) engineOf {
	build, err := schedule.Open(t.Context(), g.Text(false), new(config.Config))
	require.NoError(t, err)
	u := build.Units[0]
	e := engineOf{module: u.Module}
	f := new(ssa.Func)
	for _, j := range u.JobOf {
		report, err := u.Stages.NewRunner().Project(t.Context(), j.Request, false, f)
		require.NoError(t, err)
		e.names = append(e.names, feedback.Describe(f, u.DataOf(j, report)).Name)
	}
	return e
}

// position returns that of a function among the defined ones.
func (e engineOf) position(name string) uint32 {
	function := wasm.FirstDefined(e.module)
	for e.module.Names().Func(function) != name {
		function++
	}
	return function - wasm.FirstDefined(e.module)
}

// expect says that one of the interpreter's calls goes to some requests, equally often.
func (e engineOf) expect(call uint32, requests ...int) profile.Expectation {
	expected := profile.Expectation{GenericSite: profile.GenericSite{Function: e.position("interp"), Call: call}}
	for _, request := range requests {
		expected.Total += 100
		expected.Samples = append(expected.Samples, profile.Sample{Target: e.names[request], Count: 100})
	}
	return expected
}

func (e engineOf) with(options specialize.Options, p shipped.Profile) specialize.Options {
	options.Strict = true
	return specialize.WithShipped(options, p.Encode(profile.BodyDigests(e.module)))
}

// The profile knows only the stub. One caller of the new program calls that, and the other does not.
func TestAProgramThatWasNeverTrainedGetsGuards(t *testing.T) {
	e := openEngine(t, stubGuest())
	p := shipped.Profile{Expected: []profile.Expectation{e.expect(0, 1)}}
	g := testguest.Guest{Source: stubs, Programs: [][]byte{{5, 3}, {6, 2}, {0, 9}, {0, 77}}}

	stats, ir, _ := guided(t, g, e.with(specialize.Options{}, p))
	assert.Equal(t, 2, stats.Guards)
	assert.Contains(t, ir, "i32.const 77")
	requireRoundTrip(t, g.Text(false), e.with(specialize.Options{}, p))

	exported := g
	exported.Source += `(export "table" (table 0))`
	withoutStub := testguest.Guest{Source: stubs, Programs: [][]byte{{5, 1}, {0, 9}}}
	for name, stats := range map[string]specialize.Stats{
		"a table that can change": exported.Specialize(t, e.with(specialize.Options{}, p)).Stats(),
		"no such stub":            withoutStub.Specialize(t, e.with(specialize.Options{}, p)).Stats(),
		"a size budget":           g.Specialize(t, e.with(specialize.Options{SizeBudget: 1 << 20}, p)).Stats(),
	} {
		assert.Zero(t, stats.Guards, name)
	}
}

// The call through a constant address has the function compiled a second time, when its size is no longer checked.
func TestAForecastNeverTakesAFunctionOverItsLimit(t *testing.T) {
	const sites = 40
	call := func(slot string) string {
		return `(local.set $x (call_indirect (type $generic)
		  (i32.load offset=65536 ` + slot + `) (local.get $x) (i32.load offset=196608 ` + slot + `)))`
	}
	source := `(global $four (mut i32) (i32.const 4))
	(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
	  (if (i32.eqz (i32.load8_u (local.get $code))) (then (return (i32.add (local.get $x) (i32.const 77)))))` +
		strings.Repeat(call("(global.get $four)"), sites) + call("(i32.const 4)") + `(local.get $x))`
	g := testguest.Guest{Source: source, Programs: [][]byte{{1}, {0}}}
	e := openEngine(t, g)
	var p shipped.Profile
	for site := range uint32(sites) {
		p.Expected = append(p.Expected, e.expect(site, 1))
	}

	unlimited, _, _ := guided(t, g, e.with(specialize.Options{}, p))
	assert.Equal(t, sites+1, unlimited.Guards)
	options := specialize.Options{Limits: specialize.Limits{FunctionBlocks: 60}, Cache: newCache(t)}
	for _, cached := range []int{0, 1} {
		limited := g.Specialize(t, e.with(options, p)).Stats()
		assert.Equal(t, []int{2, cached, 1}, []int{limited.Specialized, limited.Cached, limited.Guards})
	}
}

func TestTheCacheKeepsWhatAForecastHasGuided(t *testing.T) {
	g := testguest.Guest{Source: stubs, Programs: [][]byte{{1, 1}, {0, 77}, {0, 9}}}
	e := openEngine(t, g)
	results := newCache(t)
	build := func(g testguest.Guest, target int) specialize.Stats {
		p := shipped.Profile{Expected: []profile.Expectation{e.expect(0, target)}}
		cached := g.Specialize(t, e.with(specialize.Options{Cache: results}, p))
		require.Equal(t, g.Specialize(t, e.with(specialize.Options{}, p)).Wasm(), cached.Wasm())
		got, _ := runAll(t, cached)
		require.Equal(t, referenceOutcome(t, g), got)
		return cached.Stats()
	}
	assert.Zero(t, build(g, 1).Cached)
	assert.Equal(t, 3, build(g, 1).Cached)

	// The stubs change places in the list, so the guard of the cached caller now misses.
	edited := testguest.Guest{Source: stubs, Programs: [][]byte{{1, 1}, {0, 9}, {7, 3}, {0, 77}}}
	assert.Equal(t, 3, build(edited, 1).Cached)
	// Another stub in the same slot must not find the first one's code.
	assert.Zero(t, build(g, 2).Cached)
}

func TestRandomForecasts(t *testing.T) {
	guards := 0
	testguest.Check(t, drawCallingInterpreter, func(t *rapid.T, g testguest.Guest) {
		e := openEngine(t, g)
		_, recorded := runAll(t, g.Specialize(t, specialize.Options{Instrument: true}))
		p := shipped.Profile{Requests: scramble(recorded, rapid.Uint64().Draw(t, "seed"))}
		targets := rapid.SliceOfN(rapid.IntRange(0, len(g.Programs)-1), 1, 2)
		for call := range uint32(6) {
			p.Expected = append(p.Expected, e.expect(call, targets.Draw(t, "targets")...))
		}
		result := g.Specialize(t, e.with(specialize.Options{}, p))
		got, _ := runAll(t, result)
		require.Equal(t, referenceOutcome(t, g), got)
		guards += result.Stats().Guards
	})
	require.Positive(t, guards, "without guards, the forecasts were not put to the test")
}

// The front has the code that runs, and some that differs from it in one byte, which makes a decision tree.
func TestRandomFronts(t *testing.T) {
	var all, withFront int
	testguest.Check(t, drawLateInterpreter, func(t *rapid.T, g testguest.Guest) {
		e := openEngine(t, g)
		_, recorded := runAll(t, g.Specialize(t, specialize.Options{Instrument: true}))
		code := []byte(recorded[0].Sites[0].Samples[0].Code)
		if len(code) == 0 {
			return
		}
		var p shipped.Profile
		// A halt early in the code gives a trace that does not resume, and is what the guest's own changes may give.
		for range 8 {
			other := slices.Clone(code)
			other[rapid.IntRange(0, 9).Draw(t, "at")] = rapid.ByteRange(0, lateOpcodes).Draw(t, "byte")
			p.Bytecode = append(p.Bytecode, profile.Bytecode{Function: e.position("late"), Code: string(other)})
		}
		p.Bytecode[rapid.IntRange(0, 7).Draw(t, "right")].Code = string(code)

		result := g.Specialize(t, e.with(specialize.Options{}, p))
		g.CompareUpTo(t, result, true, lateInputs)
		all++
		if slices.Contains(functionNames(t, result.Wasm()), "late.common.1") {
			withFront++
		}
	})
	require.Greater(t, 4*withFront, all, "a guest with no front tests nothing")
}

func TestCommonBytecodeIsNotInterpreted(t *testing.T) {
	g := lateProduct()
	e := openEngine(t, g)
	dispatches := func(codes ...string) uint64 {
		var p shipped.Profile
		for _, code := range codes {
			p.Bytecode = append(p.Bytecode, profile.Bytecode{Function: e.position("late"), Code: code})
		}
		result := g.Specialize(t, e.with(specialize.Options{}, p))
		g.CompareUpTo(t, result, true, lateInputs)
		instance := testguest.Instantiate(t, testguest.WithDispatchCounter(t, result.Wasm(), 0))
		outcomeOfAll(t, instance)
		return testguest.DispatchCount(t, instance)
	}
	const right, short, other = "\x01\x4d\x00\x01\x64\x00\x00", "\x01\x4d\x00\x00", "\x01\x4e\x00\x01\x64\x00\x00"
	assert.Zero(t, dispatches(short, other, right))
	assert.EqualValues(t, 3*trainingInputs, dispatches(short, other))
}
