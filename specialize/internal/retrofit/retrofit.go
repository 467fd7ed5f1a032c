// Package retrofit compiles the hot bytecode of interpreters that have no annotations, from a recording alone.
// docs/unannotated.md describes the method.
//
// Package dispatch has found each interpreter's loop, and a training run has recorded what it ran. From that:
//
//	confirm.go, examine.go     tell an interpreter from a lexer, and find its loop again
//	surroundings.go            finds the globals and table slots that never change
//	flow.go, plan.go, calls.go divide the hot bytecode into regions
//	region.go                  compiles each, with packages trace, hotpath and codecheck
//	lookup.go, driver.go       find the region for a PC, and pass between regions and the interpreter
//	budget.go                  keeps as many as there is room for
//	direct.go                  has regions call one another
//	link.go, account.go        add it all to the module, and say what stays interpreted
//	depth.go                   keeps a deep recursion to the original interpreter
//	heat.go                    orders the module's functions
//
// module.go and interpreter.go take those steps in order. engine.go does so for a module that also makes requests.
//
// The result has the same contents of memory as the original at every call of an import, every trap and every return.
package retrofit

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/ssa"
)

// An artifact may grow by its own size, less one part in reserveShare for the headers of the sections that
// grow. A small one may grow by leastBudget, or it could gain nothing at all.
const (
	reserveShare = 200
	leastBudget  = 64 << 10
)

// artifact is a module or a component.
type artifact struct {
	// component is nil for a module that stands alone.
	component *wasm.Component
	// modules has nil for one that uses a proposal which futamura does not know. Such a module is left alone.
	modules []*wasm.Module
	// leaders counts the functions that were moved to the front of each module. Only those get branch hints.
	leaders map[*wasm.Module]int
}

// Artifact returns a module or a component as tuned by a recording. If nothing would gain, that is the input itself.
func Artifact(
	ctx context.Context, binary []byte, recording profile.Recording, c *config.Config,
) (tuned []byte, report *Report, err error) {
	a, err := open(binary)
	if err != nil {
		return nil, nil, err
	}
	budget := max(len(binary)-len(binary)/reserveShare, leastBudget)
	if c.SizeBudget > 0 {
		budget = c.SizeBudget
	}

	report = new(Report)
	a.leaders = map[*wasm.Module]int{}
	isChanged := map[*wasm.Module]bool{}
	for _, t := range a.match(recording) {
		t.config = c
		t.report = report
		original := t.checkpoint()
		changed, err := t.tune(ctx, budget-report.AddedBytes)
		if err != nil {
			return nil, nil, fmt.Errorf("core module %d: %w", t.place, err)
		}
		if !changed {
			// It may still be written, as the owner of another module's memory.
			t.restore(original)
			continue
		}
		report.AddedBytes += t.codeBytes() - original.codeBytes
		isChanged[t.module] = true
		// The bodies that were replaced have other locals now.
		t.module.DropLocalNames()
		a.leaders[t.module] = t.order()
		t.module.Customs = append(t.module.Customs, wasm.Custom{Name: input.TunedSection})
		if owner := t.host.memoryOwner; owner != nil && !link.HasHeadroom(owner) {
			link.ReserveHeadroom(owner)
			isChanged[owner] = true
		}
	}
	busierFirst := func(x, y Interpreter) int { return cmp.Compare(y.Dispatches, x.Dispatches) }
	slices.SortStableFunc(report.Interpreters, busierFirst)
	if len(isChanged) == 0 {
		return binary, report, nil
	}
	return a.encode(isChanged, budget-report.AddedBytes, c), report, nil
}

func open(binary []byte) (*artifact, error) {
	if !wasm.IsComponent(binary) {
		m, err := ssa.Decode(binary)
		return &artifact{modules: []*wasm.Module{m}}, err
	}
	component, err := wasm.DecodeComponent(binary)
	if err != nil {
		return nil, err
	}
	a := &artifact{component: component}
	for _, module := range component.Modules {
		m, err := ssa.Decode(module)
		if err != nil {
			m = nil
		}
		a.modules = append(a.modules, m)
	}
	return a, nil
}

// match returns a tuner for each module that the recording has counts of, the busiest first.
func (a *artifact) match(recording profile.Recording) (tuners []*moduleTuner) {
	var linked *linkage
	if a.component != nil {
		linked = newLinkage(a.component, a.modules)
	}
	for place, m := range a.modules {
		if m == nil {
			continue
		}
		digest := profile.CodeDigest(m)
		i := slices.IndexFunc(recording, func(run profile.ModuleRun) bool { return run.Digest == digest })
		if i < 0 {
			continue
		}
		t := &moduleTuner{module: m, run: &recording[i], place: place}
		if linked != nil {
			t.host = linked.surroundingsOf(place)
		} else {
			t.host = surroundingsAlone(m)
		}
		tuners = append(tuners, t)
	}
	slices.SortStableFunc(tuners, func(x, y *moduleTuner) int { return cmp.Compare(workOf(y.run), workOf(x.run)) })
	return tuners
}

// encode gives the modules equal parts of the room that is left, for their hints.
func (a *artifact) encode(isChanged map[*wasm.Module]bool, room int, c *config.Config) []byte {
	for place, m := range a.modules {
		if !isChanged[m] {
			continue
		}
		binary, dropped := link.FinishWithHints(m, a.leaders[m], room/len(isChanged))
		if len(dropped) > 0 {
			c.Notify("dropped custom sections that describe the old code: " + strings.Join(dropped, ", "))
		}
		if a.component == nil {
			return binary
		}
		a.component.Modules[place] = binary
	}
	return a.component.Encode()
}
