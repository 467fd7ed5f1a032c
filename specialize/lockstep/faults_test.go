package lockstep

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/schedule"
	"github.com/futamura/futamura/ssa"
)

// victimGuest has one instruction of each kind that a fault is injected into. A program's first byte
// is an operand, and its second is where the slot of another request is, for it to call.
var victimGuest = testguest.Guest{
	Imports:  `(import "env" "report" (func $report (param i32)))`,
	Programs: [][]byte{{3, 0}, {4, 0}, {5, 4}, {6, 0}},
	Source: `(global $total (mut i64) (i64.const 0))
	(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
	  (local $a i32) (local $b i32) (local $n i32)
	  (global.set $total (i64.add (global.get $total) (i64.load8_u (local.get $code))))
	  (i32.store16 offset=2000 (i32.load8_u (local.get $code)) (i32.rotl (local.get $x) (i32.const 3)))
	  (call $write.local (i32.add (i32.const 3000) (i32.shl (i32.load8_u (local.get $code)) (i32.const 3)))
	    (i32.const 0) (i64.extend_i32_s (i32.clz (local.get $x))))
	  (call $sync.stack)
	  (call $report (i32.shl (local.get $x) (i32.const 2)))
	  (local.set $b (i32.load8_u (local.get $code)))
	  (loop $again
	    (local.set $a (local.get $b) (local.set $b (i32.xor (i32.mul (local.get $a) (i32.const 3)) (local.get $x))))
	    (br_if $again (i32.le_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (local.get $x))))
	  (if (i32.load8_u offset=1 (local.get $code)) (then
	    (drop (call_indirect (type $generic)
	      (i32.load offset=65536 (i32.load8_u offset=1 (local.get $code)))
	      (i32.popcnt (local.get $x))
	      (i32.load offset=196608 (i32.load8_u offset=1 (local.get $code)))))))
	  (drop (i32.div_u (local.get $x)
	    (i32.or (i32.ne (local.get $x) (i32.const 4)) (i32.ne (i32.load8_u (local.get $code)) (i32.const 6)))))
	  (i32.sub (local.get $a) (local.get $b)))`,
}

// A mistake changes the first instruction of its kind.
type mistake struct {
	stage  string
	op     wasm.Op
	inject func(f *ssa.Func, b ssa.Block, v ssa.Value)
	// The request that is damaged, the call that must be blamed, and part of what must be said to differ.
	request int
	call    int64
	what    string
}

func becomes(op wasm.Op) func(*ssa.Func, ssa.Block, ssa.Value) {
	return func(f *ssa.Func, _ ssa.Block, v ssa.Value) { f.Rewrite(v, op, f.Immediates(v), f.Args(v)...) }
}

func removed(f *ssa.Func, b ssa.Block, v ssa.Value) {
	f.SetCode(b, slices.DeleteFunc(f.Code(b), func(other ssa.Value) bool { return other == v }))
}

func moved(f *ssa.Func, _ ssa.Block, v ssa.Value) {
	imm := f.Immediates(v)
	imm.Imm += 64
	f.Rewrite(v, f.Op(v), imm, f.Args(v)...)
}

// swapped and endless damage the back edge of a loop, which is the first edge of its branch.
func swapped(f *ssa.Func, b ssa.Block, _ ssa.Value) {
	backEdge, _ := f.Edges(b)
	args := f.EdgeArgs(backEdge)
	args[0], args[1] = args[1], args[0]
}

func endless(f *ssa.Func, b ssa.Block, _ ssa.Value) {
	backEdge, _ := f.Edges(b)
	f.KeepEdge(b, backEdge)
}

// Each request is called for x from 0 to 4. Request 2 also calls request 1, so its calls are 11, 13 and so on.
var faults = map[string]mistake{
	"a wrong result": {
		stage: "projection", op: wasm.I32Sub, inject: becomes(wasm.I32Add),
		request: 1, call: 7, what: "result 0",
	},
	"a wrong constant": {
		stage: "fold", op: wasm.I64Const, inject: moved,
		request: 0, call: 1, what: "global 1",
	},
	"a lost store": {
		stage: "deadcode", op: wasm.I32Store16, inject: removed,
		request: 1, call: 7, what: "memory 0 at 0x7d4",
	},
	"a misplaced store": {
		stage: "address", op: wasm.I32Store16, inject: moved,
		request: 3, call: 22, what: "memory 0 at 0x7d6",
	},
	"a lost flush": {
		stage: "projection", op: wasm.I64Store, inject: removed,
		request: 2, call: 11, what: "memory 0 at 0xbe0",
	},
	"a lost global update": {
		stage: "frame", op: wasm.GlobalSet, inject: removed,
		request: 2, call: 11, what: "global 1",
	},
	"a lost host call": {
		stage: "blocks", op: wasm.Call, inject: removed,
		request: 1, call: 6, what: "what happens next",
	},
	"a wrong host argument": {
		stage: "params", op: wasm.I32Shl, inject: becomes(wasm.I32ShrU),
		request: 3, call: 22, what: `argument 0 of the call to "report"`,
	},
	"a wrong inner argument": {
		stage: "fold", op: wasm.I32Popcnt, inject: becomes(wasm.I32Ctz),
		request: 2, call: 11, what: "argument 1 of a call to request 1",
	},
	"a lost inner call": {
		stage: "deadcode", op: wasm.CallIndirect, inject: removed,
		request: 2, call: 11, what: "what happens next",
	},
	"a lost trap": {
		stage: "deadcode", op: wasm.I32DivU, inject: removed,
		request: 3, call: 25, what: "what happens next",
	},
	"an added trap": {
		stage: "fold", op: wasm.I32Xor, inject: becomes(wasm.I32RemU),
		request: 0, call: 1, what: "what happens next",
	},
	"a wrong comparison": {
		stage: "tails", op: wasm.I32LeU, inject: becomes(wasm.I32LtU),
		request: 0, call: 2, what: "result 0",
	},
	"a wrong operator, late": {
		stage: "back end", op: wasm.I32Mul, inject: becomes(wasm.I32Or),
		request: 1, call: 6, what: "result 0",
	},
	"swapped edge arguments": {
		stage: "blocks", op: wasm.BrIf, inject: swapped,
		request: 0, call: 2, what: "result 0",
	},
	"an endless loop": {
		stage: "back end", op: wasm.BrIf, inject: endless,
		request: 1, call: 6, what: "what happens next",
	},
}

// inject returns a hook that damages a request the first time that each compilation of it passes a stage.
func inject(t *testing.T, injected mistake) config.Hooks {
	done := map[*ssa.Func]bool{}
	afterStage := func(request int, stage string, f *ssa.Func) error {
		if stage == config.Projection {
			delete(done, f)
		}
		if request != injected.request || stage != injected.stage || done[f] {
			return nil
		}
		var g ssa.Graph
		g.Compute(f)
		for _, b := range g.Order() {
			if i := slices.IndexFunc(f.Code(b), func(v ssa.Value) bool { return f.Op(v) == injected.op }); i >= 0 {
				injected.inject(f, b, f.Code(b)[i])
				done[f] = true
				return f.Verify()
			}
		}
		t.Errorf("there is no %v in\n%v", injected.op, f)
		return nil
	}
	return config.Hooks{AfterStage: afterStage}
}

func verifyVictim(t *testing.T, opts Options) *Report {
	opts.Invoke = "all"
	opts.Args = []string{"", "5"}
	opts.StubImports = true
	opts.Workers = 1
	opts.Passes = specialize.Passes{Disabled: []string{"guard"}}
	report, err := Verify(t.Context(), victimGuest.Text(false), opts)
	require.NoError(t, err)
	require.Equal(t, 4, report.Specialized)
	return report
}

func TestTheVictimPassesUntouched(t *testing.T) {
	report := verifyVictim(t, Options{})
	assert.True(t, report.Passed())
	assert.Equal(t, "both trapped: integer divide by zero", report.Ending)
	assert.Equal(t, []int64{25, 25, 4}, []int64{report.Calls, report.HostCalls, int64(report.Reached)})
}

func TestInjectedFaultsAreCaughtAndPlaced(t *testing.T) {
	for name, injected := range faults {
		t.Run(name, func(t *testing.T) {
			opts := Options{hooks: inject(t, injected)}
			if name == "an endless loop" {
				opts.patience = time.Second
			}
			d := verifyVictim(t, opts).Divergence
			require.NotNil(t, d)
			assert.Equal(t, injected.request, d.Request)
			assert.Equal(t, "interp", d.Function)
			assert.Equal(t, injected.call, d.Call)
			assert.Equal(t, injected.stage, d.Pass)
			assert.Contains(t, d.What, injected.what)
			assert.NotEqual(t, d.Reference, d.Specialized)
		})
	}
}

func TestADivergenceIsToldBeforeItsCauseIsSought(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var told []Divergence
	report, err := Verify(ctx, victimGuest.Text(false), Options{
		Invoke:      "all",
		Args:        []string{"", "5"},
		StubImports: true,
		Workers:     1,
		hooks:       inject(t, faults["a wrong constant"]),
		Diverged: func(d Divergence) {
			told = append(told, d)
			interrupt()
		},
	})
	require.ErrorIs(t, err, context.Canceled)
	require.NotNil(t, report.Divergence, "an interrupted search loses nothing")
	assert.Equal(t, []Divergence{*report.Divergence}, told)
	assert.Equal(t, int64(1), told[0].Call)
	assert.Empty(t, told[0].Pass)
}

func TestAnExtensionHasOnlyItsOwnCode(t *testing.T) {
	// Each square depends on the one before, so no compiler can make this small.
	ballast := `(func (export "ballast") (param i32) (result i32) (local.get 0)` +
		strings.Repeat(`(local.tee 0) (local.get 0) (i32.mul)`, 20_000) + `)`
	guest := victimGuest
	guest.Source += ballast
	var opts Options
	build, err := schedule.OpenModule(t.Context(), guest.Text(false), opts.config())
	require.NoError(t, err)
	require.NoError(t, build.Compile(t.Context(), schedule.Listener{}))
	h := harness{verifier: &verifier{batch: build.Units[0].Batch}}
	j := h.batch.Jobs[0]
	extension, err := h.newExtension(t.Context(), j, j.Outcome)
	require.NoError(t, err)
	assert.Less(t, len(extension), 50_000)
}

// The exception is thrown in the harness, and caught in the extension.
func TestAPassIsBlamedInAGuestThatThrows(t *testing.T) {
	guest := testguest.Guest{Programs: [][]byte{{3}}, Source: `(tag $failure (param i32))
		(func $raise (param i32) (loop (if (local.get 0) (then (throw $failure (local.get 0))))))
		(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
		  try (result i32)
		    (call $raise (local.get $x))
		    (i32.const 0)
		  catch $failure
		    (i32.rotl (i32.load8_u (local.get $code)))
		  end)`}
	injected := mistake{stage: "tails", op: wasm.I32Rotl, inject: becomes(wasm.I32Rotr)}
	opts := Options{Invoke: "all", Args: []string{"", "3"}, Workers: 1, hooks: inject(t, injected)}
	report, err := Verify(t.Context(), guest.Text(false), opts)
	require.NoError(t, err)
	require.NotNil(t, report.Divergence)
	assert.Equal(t, "tails", report.Divergence.Pass)
}
