// Package measured hands the branch counts of a recording, and a module's own branch hints, to the native back end.
package measured

import (
	"bytes"
	"maps"

	"github.com/futamura/futamura/internal/branches"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/ssa"
)

// Annotate adds to the output of a build what is known of the branches of its input, which may be in either form.
func Annotate(input, output []byte, recording profile.Recording, notify func(string)) ([]byte, error) {
	hasHints := bytes.Contains(input, []byte(branches.HintSection))
	if len(recording) == 0 && !hasHints || wasm.IsComponent(input) {
		return output, nil
	}
	m, err := engine.Load(input)
	if err != nil {
		return nil, err
	}
	counts := branches.Read(m)
	recorded, err := countsOf(m, recording)
	if err != nil {
		return nil, err
	}
	if len(recorded) == 0 && len(recording) > 0 {
		notify("warning: the profile's recording is of another module, so it changes nothing; " +
			"give the module that tune was given, or record this one with tune")
	}
	maps.Copy(counts, recorded)
	return counts.AppendSection(output), nil
}

func countsOf(m *wasm.Module, recording profile.Recording) (branches.Module, error) {
	counts := branches.Module{}
	key := branches.Key(m)
	digest := profile.CodeDigest(m)
	for _, run := range recording {
		if run.Digest != digest {
			continue
		}
		for _, f := range run.Functions {
			counts[key(f.Index)] = branches.Function{Calls: f.Calls, Counts: f.Branches}
		}
		for _, interpreter := range run.Interpreters {
			if int(interpreter.Function) >= len(m.Funcs) {
				continue
			}
			loop, err := dispatch.Find(m, interpreter.Function, driver.Control{})
			if err != nil {
				return nil, err
			}
			if loop != nil && loop.Shape == interpreter.Shape {
				counts[key(loop.Function)] = countsOfLoop(m, loop, &interpreter)
			}
		}
	}
	return counts, nil
}

// countsOfLoop adds up what an interpreter did for each of the guest's instructions. Its edges were numbered after some
// passes, but those keep the id of each branch that they leave, and so its offset in the body.
func countsOfLoop(m *wasm.Module, loop *dispatch.Loop, run *profile.InterpreterRun) branches.Function {
	var counted branches.Function
	byNumber := map[uint32]uint64{}
	add := func(edges []profile.EdgeCount) {
		for _, e := range edges {
			byNumber[e.Edge] = profile.Sum(byNumber[e.Edge], e.Count)
		}
	}
	add(run.Prologue)
	for i := range run.Instructions {
		add(run.Instructions[i].Edges)
		counted.Calls = profile.Sum(counted.Calls, run.Instructions[i].Entered)
	}
	counted.Calls = max(counted.Calls, 1)

	// The search has lifted the same function, so this cannot fail.
	offsets, _ := new(ssa.Func).Lift(m, loop.Function)
	sites, total := branches.Sites(m.Funcs[loop.Function].Body)
	counted.Counts = make([]uint64, total)
	for _, b := range loop.Graph.Order() {
		first, _ := loop.Func.Edges(b)
		site := branches.SiteOf(&loop.Func, b, sites, offsets)
		for i := range site.End - site.First {
			counted.Counts[site.First+i] = byNumber[loop.EdgeNumber(first+ssa.Edge(i))]
		}
	}
	return counted
}
