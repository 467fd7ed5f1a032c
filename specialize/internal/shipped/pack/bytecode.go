package main

// The stubs that an engine makes at run time. A sample holds a fixed number of bytes, most of which are whatever lay
// around the stub in memory. Only the bytes that its trace reads are kept, which also shows which samples are one stub.

import (
	"cmp"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/trace"
)

// maxStubs is a judgement.
const maxStubs = 64

// commonBytecode returns the most frequent stubs in the profile of a module.
func commonBytecode(p profile.Profile, b *compile.Batch) ([]profile.Bytecode, error) {
	m := b.Module
	table, err := m.InitialTable(0)
	if err != nil {
		return nil, err
	}
	functionOf := map[profile.Name]uint32{}
	for slot, name := range feedback.NameTable(m, table) {
		functionOf[name] = table.Functions[uint32(slot)]
	}

	// The keys have no counts.
	counts := map[profile.Bytecode]uint64{}
	interpreters := map[uint32]*trace.Interpreter{}
	for sample := range eachSample(p) {
		function, isKnown := functionOf[sample.Target]
		if sample.Code == "" || !isKnown {
			continue
		}
		if _, isExamined := interpreters[function]; !isExamined {
			interpreters[function], err = trace.Recognize(m, function, b.Stages.Program.Stack(), driver.Control{})
			if err != nil {
				return nil, err
			}
		}
		if interpreters[function] == nil {
			continue
		}
		if unrolled := interpreters[function].UnrollWhole(sample.Code); unrolled != nil {
			key := profile.Bytecode{Function: function - wasm.FirstDefined(m), Code: unrolled.Essence()}
			counts[key] = profile.Sum(counts[key], sample.Count)
		}
	}

	stubs := slices.SortedFunc(maps.Keys(counts), func(a, b profile.Bytecode) int {
		byCount := cmp.Compare(counts[b], counts[a])
		return cmp.Or(byCount, cmp.Compare(a.Function, b.Function), cmp.Compare(a.Code, b.Code))
	})
	stubs = stubs[:min(len(stubs), maxStubs)]
	for i, stub := range stubs {
		stubs[i].Count = counts[stub]
	}
	return stubs, nil
}
