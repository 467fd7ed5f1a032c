package lockstep

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/tune"
)

// replacing returns damage that changes one kind of instruction in every function.
func replacing(op wasm.Op, imm uint64, with wasm.Op, withImm uint64) func(*wasm.Module) {
	return func(m *wasm.Module) {
		for i, function := range m.Funcs {
			if function.Imported {
				continue
			}
			m.Funcs[i].Body = wasm.Rewrite(function.Body, func(in *wasm.Instr) {
				if in.Op == op && in.Imm == imm {
					in.Op = with
					in.Imm = withImm
				}
			})
		}
	}
}

func TestADamagedBuildOfAnUnannotatedModuleDiverges(t *testing.T) {
	text, err := os.ReadFile("../../testdata/tune/unannotated.wat")
	require.NoError(t, err)
	// The training has no way to silence the guest, so it writes no bytes.
	guest := []byte(strings.Replace(string(text), "0x500000400", "0x400", 1))
	trained, err := tune.Module(t.Context(), guest, tune.Options{Run: &tune.Run{Invoke: "run", Args: []string{"9999"}}})
	require.NoError(t, err)
	verify := func(damage func(*wasm.Module)) *Report {
		options := Options{Profile: trained.Profile(), Invoke: "run", Args: []string{"guest", "50"}, damage: damage}
		report, err := Verify(t.Context(), guest, options)
		require.NoError(t, err)
		return report
	}
	report := verify(nil)
	assert.True(t, report.Passed() && report.IsUnannotated, "%+v", report)
	assert.EqualValues(t, 1, report.HostCalls)

	const runs, interpret = 0, 3
	withBody := func(function int, body wasm.Code) func(*wasm.Module) {
		return func(m *wasm.Module) { m.Funcs[function].Body = body.Body() }
	}
	for _, test := range []struct {
		want      string
		hostCalls int64
		damage    func(*wasm.Module)
	}{
		{"memory 0 at 0x40", 0, replacing(wasm.I32Xor, 0, wasm.I32Or, 0)},
		{"global 0", 0, func(m *wasm.Module) { m.Globals[runs].Init = wasm.Const(wasm.I32, 5) }},
		{"argument 3 of the call", 0, replacing(wasm.I32Const, 24, wasm.I32Const, 28)},
		{"what happens next", 0, withBody(interpret, wasm.Code{}.Op(wasm.Unreachable, 0))},
		// The second program runs after the host call.
		{"what happens next", 1, replacing(wasm.I32Const, 512, wasm.I32Const, 256)},
	} {
		report := verify(test.damage)
		require.NotNil(t, report.Divergence, test.want)
		assert.False(t, report.Passed())
		assert.Contains(t, report.Divergence.What, test.want)
		assert.Equal(t, test.hostCalls, report.HostCalls, test.want)
	}

	endless := wasm.Code{}.Op(wasm.Loop, wasm.EmptyBlockType).Op(wasm.Br, 0).End().Op(wasm.Unreachable, 0)
	options := Options{Profile: trained.Profile(), Invoke: "run", Args: []string{"guest", "50"}}
	options.damage = withBody(interpret, endless)
	options.patience = time.Millisecond
	report, err = Verify(t.Context(), guest, options)
	require.NoError(t, err)
	require.NotNil(t, report.Divergence)
	assert.Contains(t, report.Divergence.Specialized, "still running")
}

func TestTrustInCodeThatIsRewrittenDiverges(t *testing.T) {
	text, err := os.ReadFile("../../testdata/tune/unannotated.wat")
	require.NoError(t, err)
	// In the round whose counter is 10007, a store that is otherwise harmless hits the operand of an addition.
	const address = "(select (i32.const 257) (i32.const 64) (i32.eq (local.get $counter) (i32.const 10007)))"
	guest := strings.NewReplacer("0x500000400", "0x400", "i32.store (i32.const 64)", "i32.store8 "+address).
		Replace(string(text))
	run := &tune.Run{Invoke: "run", Args: []string{"9999"}}
	trained, err := tune.Module(t.Context(), []byte(guest), tune.Options{Run: run})
	require.NoError(t, err)
	passes := func(rounds string, trusts bool) bool {
		options := Options{Profile: trained.Profile(), Invoke: "run", Args: []string{"guest", rounds}}
		options.TrustCode = trusts
		report, err := Verify(t.Context(), []byte(guest), options)
		require.NoError(t, err)
		return report.Passed()
	}
	assert.True(t, passes("5000", true))
	assert.True(t, passes("10020", false))
	assert.False(t, passes("10020", true))
}
