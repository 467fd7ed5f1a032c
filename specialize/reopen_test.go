package specialize_test

// The section that lets tune recover a snapshot from a finished module.

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/reopen"
	"github.com/futamura/futamura/specialize/lockstep"
	"github.com/futamura/futamura/specialize/tune"
)

func loadModule(t require.TestingT, source []byte) *wasm.Module {
	m, err := engine.Load(source)
	require.NoError(t, err)
	return m
}

func finished(t testguest.T, source []byte, opts specialize.Options) []byte {
	result, err := specialize.Module(t.Context(), source, opts)
	require.NoError(t, err)
	return result.Wasm()
}

// essentials returns all of a snapshot that a build depends on, in a form that does not depend on its encoding.
func essentials(t testguest.T, binary []byte) (parts []any) {
	m := loadModule(t, binary)
	for index, function := range m.Funcs {
		parts = append(parts, m.FuncType(uint32(index)).Text())
		if !function.Imported {
			parts = append(parts, wasm.Rewrite(function.Body, func(*wasm.Instr) {}))
		}
	}
	heap, err := snapshot.OpenHeap(t.Context(), m)
	require.NoError(t, err)
	for _, request := range heap.Requests() {
		parts = append(parts, request.Address(), request.Key(), heap.Bytes(request.AnswerAddress(), 4))
	}
	return append(parts, m.Imports, m.Exports, m.Tables, m.Elems, m.Tags, m.Start)
}

// requireRoundTrip checks that reopening gives back the snapshot.
func requireRoundTrip(t testguest.T, source []byte, opts specialize.Options) {
	result, err := specialize.Module(t.Context(), source, opts)
	require.NoError(t, err)
	reopened, err := reopen.Artifact(t.Context(), result.Wasm())
	require.NoError(t, err)
	if result.Stats().Specialized == 0 {
		require.Zero(t, reopened.Modules)
		return
	}
	require.Equal(t, essentials(t, source), essentials(t, reopened.Binary))
	require.Equal(t, opts.LowerExceptions, reopened.Settings.LowerExceptions)
}

func TestEveryCaseIsReopened(t *testing.T) {
	paths, err := filepath.Glob("../testdata/specialize/*.wat")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			g, _ := loadCase(t, filepath.Base(path))
			requireRoundTrip(t, g.Text(false), specialize.Options{})
		})
	}
}

func TestAnIntrinsicInATableIsReopened(t *testing.T) {
	g := stubGuest()
	g.Source += `(table $hooks funcref (elem $pop.context))`
	requireRoundTrip(t, g.Text(false), specialize.Options{})
}

func TestRandomInterpretersAreReopened(t *testing.T) {
	testguest.Check(t, drawInterpreter, func(t *rapid.T, g testguest.Guest) {
		requireRoundTrip(t, g.Text(false), specialize.Options{LowerExceptions: rapid.Bool().Draw(t, "lower")})
	})
}

// A finished module is tuned by a right, a scrambled or a foreign profile.
func TestRandomTuning(t *testing.T) {
	foreign := record(t, stubGuest())
	testguest.Check(t, drawCallingInterpreter, func(t *rapid.T, g testguest.Guest) {
		artifact := g.Specialize(t, specialize.Options{}).Wasm()
		_, right := runAll(t, g.Specialize(t, specialize.Options{Instrument: true}))
		scrambled := scramble(slices.Clone(right), rapid.Uint64().Draw(t, "seed"))
		counts := rapid.SampledFrom([][]byte{right.Encode(), scrambled.Encode(), foreign}).Draw(t, "profile")
		tuned, err := tune.Module(t.Context(), artifact, tune.Options{Profile: counts})
		require.NoError(t, err)

		outcome, _ := runAll(t, tuned.Result)
		require.Equal(t, referenceOutcome(t, g), outcome)
		direct := g.Specialize(t, specialize.Options{Profile: counts, Untunable: true})
		require.Equal(t, direct.Functions(), tuned.Functions())
		report, err := lockstep.Verify(t.Context(), artifact,
			lockstep.Options{Profile: counts, Invoke: "all", Args: []string{"", "30"}})
		require.NoError(t, err)
		require.True(t, report.Passed(), "%+v", report.Divergence)
	})
}

func TestAToolchainMayRenumberTheFunctions(t *testing.T) {
	g := stubGuest()
	g.Source = replaceOnce(t, g.Source, "(local $k i32)", "(local $k i32) (call $push.context (local.get $code))")
	m := loadModule(t, finished(t, g.Text(false), specialize.Options{}))
	// A new import moves every defined function, and a new function follows those that the build added.
	m.AddFunction(wasm.FuncType{}, wasm.Code{}.Body())
	link.AddImport(m, "host", "unused", m.AddType(wasm.FuncType{}))
	_, err := link.StripIntrinsics(m)
	require.NoError(t, err)

	tuned, err := tune.Module(t.Context(), m.Encode(), tune.Options{Profile: record(t, g)})
	require.NoError(t, err)
	assert.NotZero(t, tuned.Stats().Guards)
	outcome, _ := runAll(t, tuned.Result)
	assert.Equal(t, referenceOutcome(t, g), outcome)
}

func TestAModuleThatWasChangedIsNotReopened(t *testing.T) {
	g, _ := loadCase(t, "table-switch.wat")
	artifact := finished(t, g.Text(false), specialize.Options{})
	section := func(m *wasm.Module) *[]byte { return &m.Customs[len(m.Customs)-1].Bytes }
	for _, test := range []struct {
		want   string
		change func(m *wasm.Module)
	}{
		{"its memory has been changed", func(m *wasm.Module) { m.Data[0].Bytes = []byte("other") }},
		{"its memory has been changed", func(m *wasm.Module) { m.Globals[0].Init = wasm.Const(wasm.I32, 16) }},
		{"its table has been changed", func(m *wasm.Module) { m.Tables[0].Limits = wasm.Limits{Min: 1000} }},
		{"its code has been changed", func(m *wasm.Module) {
			for index := range m.Funcs {
				m.Funcs[index].Body = wasm.Code{}.Op(wasm.Unreachable, 0).Body()
			}
		}},
		{"its code has been changed", func(m *wasm.Module) {
			m.Exports = append(m.Exports, wasm.Export{Name: "added", Index: uint32(len(m.Funcs) - 1)})
		}},
		{"section is damaged", func(m *wasm.Module) { *section(m) = (*section(m))[:20] }},
		{"has format 9", func(m *wasm.Module) { *section(m) = []byte{9} }},
	} {
		m := loadModule(t, artifact)
		test.change(m)
		_, err := reopen.Artifact(t.Context(), m.Encode())
		require.ErrorContains(t, err, test.want)

		// A section that is merely out of date leaves a module that can be recorded like any other.
		var warning string
		options := tune.Options{Notice: func(text string) { warning = text }}
		_, tuneErr := tune.Instrument(t.Context(), m.Encode(), options)
		if errors.Is(err, reopen.ErrChanged) {
			require.NoError(t, tuneErr)
			assert.Contains(t, warning, test.want)
		} else {
			assert.ErrorContains(t, tuneErr, test.want)
		}
	}
}

func TestTuningKeepsTheFirstBuildsSettings(t *testing.T) {
	g := stubGuest()
	counts := record(t, g)
	tuned := func(first specialize.Options) specialize.Stats {
		result, err := tune.Module(t.Context(), finished(t, g.Text(false), first), tune.Options{Profile: counts})
		require.NoError(t, err)
		assert.NotContains(t, string(result.Wasm()), reopen.SectionName)
		return result.Stats()
	}
	usual := tuned(specialize.Options{})
	require.NotZero(t, usual.Guards)
	assert.Equal(t, usual, tuned(specialize.Options{Profile: counts}))
	assert.Zero(t, tuned(specialize.Options{Passes: specialize.Passes{Disabled: []string{"guard"}}}).Guards)
	assert.Less(t, tuned(specialize.Options{SizeBudget: usual.CodeBytes / 2}).CodeBytes, usual.CodeBytes/2+1)
}

func TestOnlyAModuleForShippingHasTheSection(t *testing.T) {
	source := stubGuest().Text(false)
	tunable := finished(t, source, specialize.Options{})
	assert.Contains(t, string(tunable), reopen.SectionName)
	assert.NotContains(t, string(finished(t, tunable, specialize.Options{Untunable: true})), reopen.SectionName)
	for _, opts := range []specialize.Options{{Untunable: true}, {Instrument: true}, {Native: true}} {
		assert.NotContains(t, string(finished(t, source, opts)), reopen.SectionName)
	}
}

// The stored module was built from the demo's machine. Every later version must be able to tune it.
func TestAStoredModuleOfFormat1IsTuned(t *testing.T) {
	stored, err := os.ReadFile("../testdata/tune/format-1.wasm")
	require.NoError(t, err)
	tuned, err := tune.Module(t.Context(), stored,
		tune.Options{Run: &tune.Run{Invoke: "longest", Args: []string{"30"}}})
	require.NoError(t, err)
	assert.Equal(t, 1, tuned.Stats().ProfileUsed)
	results, err := testguest.Instantiate(t, tuned.Wasm()).Call(t.Context(), "longest", 30)
	require.NoError(t, err)
	assert.Equal(t, []uint64{112}, results)
}

func TestAChangeToAnyFunctionIsRefused(t *testing.T) {
	g := stubGuest()
	g.Source += `(func $one (result i32) (i32.const 1)) (func $two (result i32) (i32.const 2))
		(func (export "other") (result i32) (call $one))`
	artifact := finished(t, g.Text(false), specialize.Options{})
	for name, edit := range map[string]func(*wasm.Instr){
		"another callee": func(in *wasm.Instr) { in.Imm++ },
		"no callee":      func(in *wasm.Instr) { in.Op = wasm.I32Const },
	} {
		m := loadModule(t, artifact)
		other, _ := m.Export("other")
		m.Funcs[other.Index].Body = wasm.Rewrite(m.Funcs[other.Index].Body, func(in *wasm.Instr) {
			if in.Op == wasm.Call {
				edit(in)
			}
		})
		_, err := reopen.Artifact(t.Context(), m.Encode())
		assert.ErrorContains(t, err, "its code has been changed", name)
	}
}

func TestChangesToALoweredModulesDeclarationsAreNotUndone(t *testing.T) {
	g := stubGuest()
	g.Source += `(tag $failure) (func (export "fail") (throw $failure)) (func (export "pass"))`
	artifact := finished(t, g.Text(false), specialize.Options{LowerExceptions: true})
	_, err := reopen.Artifact(t.Context(), artifact)
	require.NoError(t, err)

	pass, _ := loadModule(t, artifact).Export("pass")
	isFail := func(export wasm.Export) bool { return export.Name == "fail" }
	for name, change := range map[string]func(m *wasm.Module){
		"an export removed": func(m *wasm.Module) { m.Exports = slices.DeleteFunc(m.Exports, isFail) },
		"an export moved":   func(m *wasm.Module) { m.Exports[slices.IndexFunc(m.Exports, isFail)].Index = pass.Index },
		"a start function":  func(m *wasm.Module) { m.Start = &pass.Index },
	} {
		m := loadModule(t, artifact)
		change(m)
		_, err := reopen.Artifact(t.Context(), m.Encode())
		assert.ErrorContains(t, err, "declarations has been changed", name)
	}
}

func TestAComposedComponentKeepsTheSettingsOfEachPart(t *testing.T) {
	component, err := wasm.DecodeComponent(nestedAdders(t))
	require.NoError(t, err)
	component.Modules[1] = finished(t, component.Modules[1], specialize.Options{
		LowerExceptions: true,
		Passes:          specialize.Passes{Disabled: []string{"guard"}},
	})
	component.Modules[4] = finished(t, component.Modules[4], specialize.Options{})

	reopened, err := reopen.Artifact(t.Context(), component.Encode())
	require.NoError(t, err)
	assert.Equal(t, 2, reopened.Modules)
	assert.Equal(t, reopen.Settings{LowerExceptions: true, DisabledPasses: []string{"guard"}}, reopened.Settings)
}
