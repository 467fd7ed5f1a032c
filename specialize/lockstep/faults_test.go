package lockstep

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/batch"
	"github.com/futamura/futamura/ssa"
)

// victimGuest has one instruction of each kind that a fault is injected into. A program's first byte
// is an operand, and its second is where the slot of another request is, for it to call.
var victimGuest = testguest.Guest{
	Imports:  `(import "env" "report" (func $report (param i32)))`,
	Programs: [][]byte{{3, 0}, {4, 0}, {5, 4}, {6, 0}},
	Source: `(global $total (mut i64) (i64.const 0))
	(func $interp (type $generic) (param $code i32) (param $x i32) (result i32) (local $a i32) (local $b i32) (local $n i32)
	  (global.set $total (i64.add (global.get $total) (i64.load8_u (local.get $code))))
	  (i32.store16 offset=2000 (i32.load8_u (local.get $code)) (i32.rotl (local.get $x) (i32.const 3)))
	  (call $write.local (i32.add (i32.const 3000) (i32.shl (i32.load8_u (local.get $code)) (i32.const 3))) (i32.const 0) (i64.extend_i32_s (i32.clz (local.get $x))))
	  (call $sync.stack)
	  (call $report (i32.shl (local.get $x) (i32.const 2)))
	  (local.set $b (i32.load8_u (local.get $code)))
	  (loop $again
	    (local.set $a (local.get $b) (local.set $b (i32.xor (i32.mul (local.get $a) (i32.const 3)) (local.get $x))))
	    (br_if $again (i32.le_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (local.get $x))))
	  (if (i32.load8_u offset=1 (local.get $code)) (then
	    (drop (call_indirect (type $generic) (i32.load offset=65536 (i32.load8_u offset=1 (local.get $code))) (i32.popcnt (local.get $x))
	      (i32.load offset=196608 (i32.load8_u offset=1 (local.get $code)))))))
	  (drop (i32.div_u (local.get $x) (i32.or (i32.ne (local.get $x) (i32.const 4)) (i32.ne (i32.load8_u (local.get $code)) (i32.const 6)))))
	  (i32.sub (local.get $a) (local.get $b)))`,
}

// A fault changes the first instruction of its kind.
type fault struct {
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

func backEdge(f *ssa.Func, b ssa.Block) ssa.Edge {
	first, _ := f.Edges(b)
	return first
}

// Each request is called for x from 0 to 4. Request 2 also calls request 1, so its calls are 11, 13 and so on.
var faults = map[string]fault{
	"a wrong result":         {"projection", wasm.I32Sub, becomes(wasm.I32Add), 1, 7, "result 0"},
	"a wrong constant":       {"fold", wasm.I64Const, moved, 0, 1, "global 1"},
	"a lost store":           {"deadcode", wasm.I32Store16, removed, 1, 7, "memory 0 at 0x7d4"},
	"a misplaced store":      {"address", wasm.I32Store16, moved, 3, 22, "memory 0 at 0x7d6"},
	"a lost flush":           {"projection", wasm.I64Store, removed, 2, 11, "memory 0 at 0xbe0"},
	"a lost global update":   {"frame", wasm.GlobalSet, removed, 2, 11, "global 1"},
	"a lost host call":       {"blocks", wasm.Call, removed, 1, 6, "what happens next"},
	"a wrong host argument":  {"params", wasm.I32Shl, becomes(wasm.I32ShrU), 3, 22, `argument 0 of the call to "report"`},
	"a wrong inner argument": {"fold", wasm.I32Popcnt, becomes(wasm.I32Ctz), 2, 11, "argument 1 of a call to request 1"},
	"a lost inner call":      {"deadcode", wasm.CallIndirect, removed, 2, 11, "what happens next"},
	"a lost trap":            {"deadcode", wasm.I32DivU, removed, 3, 25, "what happens next"},
	"an added trap":          {"fold", wasm.I32Xor, becomes(wasm.I32RemU), 0, 1, "what happens next"},
	"a wrong comparison":     {"tails", wasm.I32LeU, becomes(wasm.I32LtU), 0, 2, "result 0"},
	"a wrong operator, late": {"back end", wasm.I32Mul, becomes(wasm.I32Or), 1, 6, "result 0"},
	"swapped edge arguments": {"blocks", wasm.BrIf, func(f *ssa.Func, b ssa.Block, _ ssa.Value) {
		args := f.EdgeArgs(backEdge(f, b))
		args[0], args[1] = args[1], args[0]
	}, 0, 2, "result 0"},
	"an endless loop": {"back end", wasm.BrIf, func(f *ssa.Func, b ssa.Block, _ ssa.Value) { f.KeepEdge(b, backEdge(f, b)) }, 1, 6, "what happens next"},
}

func inject(t *testing.T, injected fault) {
	done := map[*ssa.Func]bool{}
	t.Cleanup(func() { batch.Hook = nil })
	batch.Hook = func(request int, stage string, f *ssa.Func) error {
		if stage == batch.Projection {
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
}

func verifyVictim(t *testing.T) *Report {
	report, err := Verify(t.Context(), victimGuest.Text(false), Options{
		Invoke: "all", Args: []string{"", "5"}, StubImports: true, Workers: 1, Passes: specialize.Passes{Disabled: []string{"guard"}},
	})
	require.NoError(t, err)
	require.Equal(t, 4, report.Specialized)
	return report
}

func TestTheVictimPassesUntouched(t *testing.T) {
	report := verifyVictim(t)
	assert.True(t, report.Passed())
	assert.Equal(t, "both trapped: integer divide by zero", report.Ending)
	assert.Equal(t, []int64{25, 25, 4}, []int64{report.Calls, report.HostCalls, int64(report.Reached)})
}

func TestInjectedFaultsAreCaughtAndPlaced(t *testing.T) {
	for name, injected := range faults {
		t.Run(name, func(t *testing.T) {
			if name == "an endless loop" {
				defer func(usual time.Duration) { patience = usual }(patience)
				patience = time.Second
			}
			inject(t, injected)
			d := verifyVictim(t).Divergence
			require.NotNil(t, d)
			assert.Equal(t, []any{injected.request, "interp", injected.call, injected.stage}, []any{d.Request, d.Function, d.Call, d.Pass})
			assert.Contains(t, d.What, injected.what)
			assert.NotEqual(t, d.Reference, d.Specialized)
		})
	}
}
