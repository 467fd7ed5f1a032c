// Package install puts compiled code into its module. It reserves places, applies the size budget,
// keeps one copy of equal bodies, and tells the guest where its functions are.
package install

import (
	"maps"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/compile"
)

// Reserve gives jobs their slots and function indices before they are compiled, so that code can refer to them.
//
// Until [Link], each place holds a function that traps. It keeps that if its job fails, but the guest is
// then never told of the slot, so no guard for it succeeds.
func Reserve(b *compile.Batch, jobs []*compile.Job) error {
	var functions []link.Function
	for _, j := range jobs {
		functions = append(functions, link.Function{
			Type: b.TypeIndex(j),
			Body: wasm.Code{}.Op(wasm.Unreachable, 0).Body(),
			Name: b.FunctionName(j),
		})
	}
	firstFunction := uint32(len(b.Module.Funcs))
	firstSlot, err := link.AddFunctions(b.Module, functions)
	if err != nil {
		return err
	}
	for i, j := range jobs {
		j.Reserved = &compile.Place{Slot: firstSlot + uint32(i), Function: firstFunction + uint32(i), Position: i}
	}
	return nil
}

// Linked describes what [Link] has added.
type Linked struct {
	Functions []Function
	// Outlined counts the functions that hold the cold code of the others, and OutlinedBytes is their size.
	Outlined, OutlinedBytes int
	// Stripped says how the intrinsics were removed.
	Stripped link.Stripped
	// EntryBytes is what the direct entries have added.
	EntryBytes int
	// heat stands for the time spent in each function that is known to run, by its index before that.
	heat map[uint32]uint64
}

// Function is a specialized function in the module.
type Function struct {
	// Job is the first of the jobs that it fulfils.
	Job  *compile.Job
	Name string
	// Bytes is the size of its body, and Requests is how many requests it answers.
	Bytes, Requests int
	// Heat is that of all its jobs in the profile.
	Heat uint64
}

// Link adds the code of a batch to its module, answers the guest's requests, and removes the intrinsic imports.
func Link(b *compile.Batch) (Linked, error) {
	m := b.Module
	sharing := Share(b)

	// The outlined functions go in first, since a body is complete only once they have indices.
	var linked Linked
	var added []link.Function
	attacher := link.NewAttacher(m)
	for _, j := range sharing.Owners {
		body := attacher.Link(j.Code)
		name := b.FunctionName(j)
		linked.Functions = append(linked.Functions, Function{Job: j, Name: name, Bytes: len(body)})
		if j.Reserved != nil {
			m.Funcs[j.Reserved.Function].Body = body
		} else {
			added = append(added, link.Function{Type: b.TypeIndex(j), Body: body, Name: name})
		}
	}
	m.NameLastFunctions(attacher.Names)
	linked.Outlined = len(attacher.Names)
	linked.OutlinedBytes = attacher.Bytes
	firstSlot, err := link.AddFunctions(m, added)
	if err != nil {
		return Linked{}, err
	}

	indices := linked.indices(uint32(len(m.Funcs) - len(added)))

	// A request that gets no answer stays with the interpreter.
	for request, j := range b.JobOf {
		if j.Err != nil {
			continue
		}
		j.ReserveHeadroom(m)
		function := sharing.FunctionOf[j]
		linked.Functions[function].Requests++
		// A job's heat is counted once, however many requests it has.
		if advice := b.Advice(j); advice != nil && request == j.First {
			linked.Functions[function].Heat = profile.Sum(linked.Functions[function].Heat, advice.Heat)
		}
		if j.Reserved != nil {
			b.Heap.Answer(request, j.Reserved.Slot)
		} else {
			// The owners without reserved places come first, so such an owner's index is also its position in added.
			b.Heap.Answer(request, firstSlot+uint32(function))
		}
	}
	if err := b.Heap.Commit(); err != nil {
		return Linked{}, err
	}

	linked.findHeat(b, indices)
	linked.addDirectEntries(b, indices)

	// The counters rewrite every body and add to the data, so both must be final by here.
	if b.Counters != nil {
		if err := b.Counters.Install(); err != nil {
			return Linked{}, err
		}
	}
	if b.Engine != nil {
		b.Engine.Install(m)
	}
	// Removing imports renumbers the functions, so it comes last.
	linked.Stripped, err = link.Strip(m)
	return linked, err
}

// indices returns the index of each function, given that of the first which had no reserved place.
func (l *Linked) indices(firstAdded uint32) (indices []uint32) {
	for position, function := range l.Functions {
		if place := function.Job.Reserved; place != nil {
			indices = append(indices, place.Function)
		} else {
			indices = append(indices, firstAdded+uint32(position))
		}
	}
	return indices
}

func (l *Linked) findHeat(b *compile.Batch, indices []uint32) {
	l.heat = map[uint32]uint64{}
	if b.Engine != nil {
		maps.Copy(l.heat, b.Engine.Heat)
	}
	if b.Plan != nil {
		maps.Copy(l.heat, b.Plan.TraceHeat)
	}
	for i, function := range l.Functions {
		l.heat[indices[i]] = function.Heat
	}
}

// Heat stands for the time spent in each function that is known to run, by its index in the finished module.
func (l *Linked) Heat() map[uint32]uint64 {
	heat := map[uint32]uint64{}
	for old, spent := range l.heat {
		if index, exists := l.Stripped.NewIndex(old); exists {
			heat[index] = spent
		}
	}
	return heat
}
