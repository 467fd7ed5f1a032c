package trace

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa/opt"
)

// entryRegion returns the entry region of the machine for two additions and a halt. Their recording has every edge,
// but for those of the prologue that lead straight to the head.
func entryRegion(t *testing.T, prologue string) *Region {
	t.Helper()
	const origin, runs = 100, 1000
	// Package dispatch wants one more handler than the machine has.
	larger := strings.Replace(machine, "$back $halt", "$back $next", 1)
	m, err := engine.Load(fmt.Appendf(nil, larger, prologue))
	require.NoError(t, err)
	loop, err := dispatch.Find(m, 0, driver.Control{})
	require.NoError(t, err)
	require.NotNil(t, loop)
	program := NewProgram(loop, handover.NewSlots(m))

	var edges []profile.EdgeCount
	for _, b := range loop.Graph.Order() {
		first, end := loop.Func.Edges(b)
		for e := first; e < end && end-first > 1; e++ {
			if loop.IsInLoop(b) || loop.Func.Target(e) != loop.Head {
				edges = append(edges, profile.EdgeCount{Edge: loop.EdgeNumber(e), Count: runs})
			}
		}
	}
	var run profile.InterpreterRun
	code := []byte{add, 5, add, 7, halt}
	for at := 0; at < len(code); at += 2 {
		in := profile.Instruction{Count: runs, Entered: runs, Edges: edges}
		in.Address = origin + uint32(at)
		copy(in.Bytes[:], code[at:])
		for site, probe := range loop.Probes {
			if probe.Role == dispatch.Cursor {
				in.Values = append(in.Values, profile.ValueCount{Site: uint32(site), Value: in.Address, Count: runs})
			}
		}
		run.Instructions = append(run.Instructions, in)
	}

	plan := Plan{Hint: program.EntryHint(edges), Driver: m.AddFunction(program.DriverType(), nil)}
	require.NotNil(t, plan.Hint)
	for i, in := range Instructions(&run) {
		plan.Steps = append(plan.Steps, Step{Instruction: in, Steps: map[uint32]int{}})
		if i > 0 {
			plan.Steps[i-1].Steps[in.Address] = i
		}
	}
	region := program.Unroll(plan)
	require.NotNil(t, region)
	require.NotEmpty(t, region.Bytes())
	return region
}

func TestAnEntryRegionKeepsOneFirstMarkerThroughThePasses(t *testing.T) {
	const skipsAStore = `(if (local.get $out) (then (i32.store (local.get $out) (i32.const 0))))`
	for name, prologue := range map[string]string{
		"a plain prologue":                    plainPrologue,
		"an edge to the head that never ran":  plainPrologue + skipsAStore,
		"code at a constant address":          `(local.set $pc (i32.const 100))`,
		"a constant address and such an edge": `(local.set $pc (i32.const 100))` + skipsAStore,
	} {
		t.Run(name, func(t *testing.T) {
			region := entryRegion(t, prologue)
			f := &region.Body
			options := opt.Options{TrustsHints: true}
			require.NoError(t, driver.Control{}.Run(new(opt.Optimizer), f, options, pass.MarkedRegion))
			require.NotPanics(t, func() { region.PlaceChecks(false) })
			require.NoError(t, f.Verify())
		})
	}
}
