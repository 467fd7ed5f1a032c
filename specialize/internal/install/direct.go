package install

import (
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/ssa/opt"
)

// addDirectEntries gives one to each function that guards call more often than anything else does. Its other callers
// then pay for one more call. indices has the index of each of the linked functions.
func (l *Linked) addDirectEntries(b *compile.Batch, indices []uint32) {
	// Native code passes more arguments in registers, and a size budget has not allowed for the entries.
	if b.Plan == nil || b.Config.Native || b.Config.SizeBudget > 0 || b.Config.Passes.Level != opt.Fast {
		return
	}
	guarded := make([]uint64, len(b.Jobs))
	var callers []uint32
	for i, function := range l.Functions {
		if len(function.Job.DirectCalls) > 0 {
			callers = append(callers, indices[i])
		}
		for position, count := range function.Job.DirectCalls {
			guarded[position] = profile.Sum(guarded[position], count)
		}
	}

	var entries []*link.DirectEntry
	var functions []Function
	for i, function := range l.Functions {
		j := function.Job
		advice := b.Advice(j)
		isMostlyGuarded := advice != nil && guarded[j.Position] > advice.Calls()/2
		if isMostlyGuarded && j.UsedParams != nil && link.NeedsStack(b.Module.FuncType(indices[i])) {
			entry := &link.DirectEntry{Function: indices[i], IsUsed: j.UsedParams, Name: function.Name + ".direct"}
			entries = append(entries, entry)
			functions = append(functions, function)
		}
	}
	l.EntryBytes = link.AddDirectEntries(b.Module, entries, callers)
	for i, entry := range entries {
		if entry.Index != 0 {
			l.heat[entry.Index] = functions[i].Heat
		}
	}
}
