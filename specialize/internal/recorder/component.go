package recorder

// In a component, several core modules may share a memory, and each may have only a part of what a report needs:
//
//	module A defines the memory           it houses the arena, and exports the global that has its address
//	module B can write to stderr          it gets the code of the report, and exports that
//	module C has the interpreter          it counts
//	module D has the export "run"         it calls B's report when that returns
//
// The component's wiring gets further arguments for those new imports. An export that the component lifts is the one
// place where calling out is sure to be allowed, so no other is touched. Modules that have no part stay as they are.

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/guestcode"
)

// Each of these names both an export, and the argument through which another module imports it.
const (
	baseExport   = "futamura.recorder.base"
	reportExport = "futamura.recorder.report"
)

// member is a module of a component, with its only instance.
type member struct {
	*core
	instance *wasm.CoreInstance
	// owner is the member that defines its memory 0, which may be itself.
	owner *member
	// writer is the member whose report it calls, if it calls any.
	writer *member
	// report is the function for that, once hasReport is set.
	report    uint32
	hasReport bool
}

func instrumentComponent(ctx context.Context, binary []byte, opts Options) ([]byte, error) {
	component, err := wasm.DecodeComponent(binary)
	if err != nil {
		return nil, err
	}
	wiring, err := component.Wiring()
	if err != nil {
		return nil, err
	}
	members, err := findMembers(ctx, component, wiring, opts)
	if err != nil {
		return nil, err
	}

	// One memory that cannot report is no reason to give up on the others.
	problem := ErrNoInterpreter
	recorded := false
	for _, owner := range members {
		sharers := slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return m.owner != owner })
		if !slices.ContainsFunc(sharers, (*member).counts) {
			continue
		}
		if !chooseWriters(sharers) {
			problem = guestcode.ErrNoStderr
			continue
		}
		if err := instrumentSharers(component, sharers, opts); err != nil {
			return nil, err
		}
		recorded = true
	}
	if !recorded {
		return nil, problem
	}
	if errors.Is(problem, guestcode.ErrNoStderr) {
		opts.notify("warning: a part of the component has no standard error to write to, and is not recorded")
	}
	return wiring.Encode(), nil
}

// findMembers leaves out a module that is instantiated twice, since its code can have only one arena's layout.
func findMembers(ctx context.Context, c *wasm.Component, w *wasm.Wiring, opts Options) ([]*member, error) {
	instances := map[int]int{}
	for _, instance := range w.Instances {
		instances[instance.Module]++
	}
	var members []*member
	memberOf := map[*wasm.CoreInstance]*member{}
	for _, instance := range w.Instances {
		if instance.Module < 0 || instances[instance.Module] > 1 {
			continue
		}
		// A module that uses a proposal which futamura does not know is left alone.
		m, err := wasm.Decode(c.Modules[instance.Module])
		if err != nil || len(m.Memories) == 0 || m.Validate() != nil {
			continue
		}
		found := &member{instance: instance}
		found.owner = found
		if m.Memories[0].Imported {
			found.owner = ownerOfImport(m, instance, memberOf)
		}
		if found.owner == nil {
			continue
		}
		found.core, err = newCore(ctx, m, instance.Module, opts)
		if err != nil {
			return nil, err
		}
		members = append(members, found)
		memberOf[instance] = found
	}
	return members, nil
}

// ownerOfImport returns the member that defines the memory 0 which a module imports, or nil.
func ownerOfImport(m *wasm.Module, instance *wasm.CoreInstance, memberOf map[*wasm.CoreInstance]*member) *member {
	first := slices.IndexFunc(m.Imports, func(imp wasm.Import) bool { return imp.Kind == wasm.KindMemory })
	given := instance.Import(m.Imports[first])
	from := memberOf[given.Instance]
	if from == nil || !slices.Contains(from.module.Exports, wasm.Export{Name: given.Name, Kind: wasm.KindMemory}) {
		return nil
	}
	return from.owner
}

// counts reports whether a member has an interpreter, with or without annotations.
func (m *member) counts() bool { return len(m.loops) > 0 || m.engine != nil }

func (m *member) isLifted(export string) bool { return slices.Contains(m.instance.Lifted, export) }

// chooseWriters gives a writer to each member through which control leaves the guest: itself, or one that is
// instantiated before it. It reports whether any export of the component has one.
func chooseWriters(sharers []*member) (reports bool) {
	var latest *member
	for _, m := range sharers {
		if _, err := guestcode.FindStderr(m.module, true); err == nil {
			latest = m
		}
		isEntered := len(m.instance.Lifted) > 0
		if isEntered || slices.ContainsFunc(m.module.Imports, guestcode.EndsTheGuest) {
			m.writer = latest
		}
		reports = reports || isEntered && m.writer != nil
	}
	return reports
}

// instrumentSharers takes the members of one memory, of which its owner is the first.
func instrumentSharers(component *wasm.Component, sharers []*member, opts Options) error {
	var a arena
	for _, m := range sharers {
		m.plan(&a, m.counts())
	}
	changed := slices.DeleteFunc(slices.Clone(sharers), func(m *member) bool {
		writes := slices.ContainsFunc(sharers, func(other *member) bool { return other.writer == m })
		// An import's maximum must rise with that of the memory.
		mustHide := m.usesSize || m.module.Memories[0].Limits.HasMax
		return m != m.owner && !m.counts() && !mustHide && !writes && m.writer == nil
	})

	for _, m := range changed {
		if err := m.instrument(&a, opts); err != nil {
			return m.explain(err)
		}
		if err := m.connect(&a); err != nil {
			return m.explain(err)
		}
	}
	// A writer may have got its report from a later member, so nothing is renumbered before this.
	for _, m := range changed {
		if m != m.owner {
			m.importBase(baseExport, baseExport)
			m.instance.AddArgument(baseExport, m.owner.instance)
		}
		binary, err := m.finish()
		if err != nil {
			return m.explain(err)
		}
		component.Modules[m.instance.Module] = binary
	}
	return nil
}

func (m *member) explain(err error) error {
	return fmt.Errorf("core module %d: %w", m.instance.Module, err)
}

// connect gives a member its parts in housing the arena and in reporting.
func (m *member) connect(a *arena) error {
	if m == m.owner {
		if err := m.house(a); err != nil {
			return err
		}
		m.module.Exports = append(m.module.Exports, wasm.Export{Name: baseExport, Kind: wasm.KindGlobal, Index: m.base})
	}
	if m.writer == nil {
		return nil
	}
	if err := m.writer.provideReport(a); err != nil {
		return err
	}
	report := m.writer.report
	if m.writer != m {
		report = link.AddImport(m.module, reportExport, reportExport, m.module.AddType(guestcode.Signature(1, 0)))
		m.instance.AddArgument(reportExport, m.writer.instance)
	}
	guestcode.Hooks{Report: report, InComponent: true, Reports: m.isLifted}.Install(m.module, m.functions)
	return nil
}

func (m *member) provideReport(a *arena) error {
	if m.hasReport {
		return nil
	}
	stream, err := guestcode.FindStderr(m.module, true)
	if err != nil {
		return err
	}
	write, err := stream.Add(m.module)
	if err != nil {
		return err
	}
	m.report, err = m.addReport(a, write)
	m.hasReport = true
	m.module.Exports = append(m.module.Exports, wasm.Export{Name: reportExport, Kind: wasm.KindFunc, Index: m.report})
	return err
}
