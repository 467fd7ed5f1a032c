package guidance

import (
	"encoding/binary"
	"slices"

	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/ssa/opt"
)

// tableIndexBytes is the size of a function pointer in the guest's memory.
const tableIndexBytes = 4

// Foresee advises the jobs of a build that has no profile of its own. A shipped profile may know some of them, and the
// snapshot may show the targets of indirect calls. It returns the jobs that are worth compiling again.
//
// It follows the first compilation, for two reasons. That finds the calls at no extra cost, since the
// cache keeps them too. And a call often goes through the answer to another request, which exists
// only if that request has succeeded.
func (g *Guidance) Foresee() (again []*compile.Job, err error) {
	b := g.batch
	isGuided := b.Plan != nil || b.Counters != nil
	if isGuided || len(b.Jobs) == 0 || b.Config.Passes.Level != opt.Fast {
		return nil, nil
	}
	advice := g.adviseOwnRequests()
	if g.mayGuardConstantCalls() {
		g.expectConstantCalls(advice)
	}
	if !slices.ContainsFunc(advice, func(a *feedback.Advice) bool { return a != nil }) {
		return nil, nil
	}

	g.advice = advice
	g.layouts = make([]profile.Layout, len(b.Jobs))
	for i, j := range b.Jobs {
		// The jobs have not been named. Edges only serves to skip callees that are too large, and blocks do as well.
		g.layouts[i].Edges = j.Blocks
		if advice[i] != nil && advice[i].Hot {
			again = append(again, j)
			j.Cached = false
		}
	}
	return again, g.reserveTargets()
}

// mayGuardConstantCalls also reads the table, if so.
func (g *Guidance) mayGuardConstantCalls() bool {
	b := g.batch
	hasCalls := slices.ContainsFunc(b.Jobs, func(j *compile.Job) bool { return j.ConstantCalls != nil })
	if !hasCalls || !b.Stages.Pipeline.Has(pass.Guard) {
		return false
	}
	table, err := b.Module.InitialTable(0)
	if err != nil || !b.Module.TableIsFixed(0) {
		return false // No guard would be right.
	}
	g.table = table
	return true
}

// expectConstantCalls advises each call with a known target as a profile would advise a site that has called no other.
func (g *Guidance) expectConstantCalls(advice []*feedback.Advice) {
	b := g.batch
	// These words will hold the slots of specialized functions, which the snapshot's own bytes do not show yet.
	answeredAt := map[uint32]*compile.Job{}
	for i, request := range b.Heap.Requests() {
		if b.JobOf[i].Err == nil {
			answeredAt[request.AnswerAddress()] = b.JobOf[i]
		}
	}
	for i, j := range b.Jobs {
		for _, call := range j.ConstantCalls {
			target, found := g.targetOf(call, answeredAt)
			if !found {
				continue
			}
			if advice[i] == nil {
				advice[i] = new(feedback.Advice)
			}
			advice[i].Expect(call.Site, target)
		}
	}
}

// targetOf returns the function that a call would reach when the output starts. The memory may change
// after that, which is why the call is guarded and not simply made direct.
func (g *Guidance) targetOf(call feedback.ConstantCall, answeredAt map[uint32]*compile.Job) (feedback.Target, bool) {
	b := g.batch
	slot := call.Constant
	if call.IsLoaded {
		address := call.Constant
		if j := answeredAt[address]; j != nil {
			return feedback.Target{Specialized: true, Index: j.Position}, true
		}
		if !b.Heap.Holds(address, tableIndexBytes) {
			return feedback.Target{}, false
		}
		slot = binary.LittleEndian.Uint32(b.Heap.Bytes(address, tableIndexBytes))
	}
	function, found := g.table.Functions[slot]
	return feedback.Target{Index: int(slot)}, found && !b.Module.Funcs[function].Imported
}
