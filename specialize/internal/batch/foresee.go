package batch

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/ssa/opt"
)

// foreseeTargets returns the jobs that are worth compiling again, now that the snapshot shows whom they call.
func (b *Batch) foreseeTargets(ctx context.Context) (again []*Job, err error) {
	if b.plan != nil || b.counters != nil || b.config.Passes.Level != opt.Fast || !slices.Contains(b.Pipeline, "guard") ||
		!slices.ContainsFunc(b.Jobs, func(j *Job) bool { return j.Clues != nil }) {
		return nil, nil
	}
	table, err := b.Module.InitialTable(0)
	if err != nil || !b.Module.TableIsFixed(0) {
		return nil, nil
	}
	answeredAt := map[uint32]*Job{}
	for i, request := range b.Heap.Requests() {
		if b.JobOf[i].Err == nil {
			answeredAt[request.AnswerAddress()] = b.JobOf[i]
		}
	}
	follow := func(clue feedback.Clue) (feedback.Target, bool) {
		slot := clue.Number
		if j := answeredAt[clue.Number]; clue.IsAddress && j != nil {
			return feedback.Target{Specialized: true, Index: j.position}, true
		} else if clue.IsAddress && !b.Heap.Holds(clue.Number, 4) {
			return feedback.Target{}, false
		} else if clue.IsAddress {
			slot = binary.LittleEndian.Uint32(b.Heap.Bytes(clue.Number, 4))
		}
		function, found := table.Functions[slot]
		return feedback.Target{Index: int(slot)}, found && !b.Module.Funcs[function].Imported
	}
	advice, layouts := make([]*feedback.Advice, len(b.Jobs)), make([]profile.Layout, len(b.Jobs))
	for i, j := range b.Jobs {
		if advice[i], layouts[i].Edges = feedback.Foresee(j.Clues, follow), j.Blocks; advice[i] != nil {
			again, j.Cached = append(again, j), false
		}
	}
	if again == nil {
		return nil, nil
	}
	return again, b.adopt(ctx, advice, layouts, table)
}
