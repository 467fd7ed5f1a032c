package retrofit

// Adding a compiled interpreter to its module.

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
)

// link adds an interpreter's regions and parts, and has them take the original's place.
func (t *moduleTuner) link(in *interpreter) (err error) {
	defer fault.Catch(&err, "a part of a compiled interpreter", in.report.Name)
	unfinished := t.addRegions(in)
	isEntry := func(r *region) bool { return r.takesCalls }
	regions := slices.DeleteFunc(slices.Clone(in.regions), isEntry)
	entries := slices.DeleteFunc(slices.Clone(in.regions), func(r *region) bool { return !isEntry(r) })

	// After the first failure nothing more is compiled.
	compile := func(f *ssa.Func) (body []byte) {
		if err == nil {
			// A runner validates against the functions that it first saw, and each part adds to those.
			body, err = t.lower(t.setup.NewRunner(), f, pass.Part)
		}
		return body
	}
	add := func(suffix string, f *ssa.Func) uint32 {
		return t.addFunction(in.report.Name+suffix, f.Signature(), compile(f))
	}
	p := parts{hasEntries: len(entries) > 0}
	p.find = add(".find", newFinder(t.module, regions))
	p.finish = add(".finish", in.program.Finisher(unfinished.Instructions))
	if !p.hasEntries {
		t.replaceInterpreter(in, compile(newDriver(in, regions, p)))
		return err
	}
	p.finishPrologue = add(".finish-prologue", in.program.PrologueFinisher(unfinished.Prologue))
	t.replaceBody(in.driver, compile(newDriver(in, regions, p)))
	t.replaceInterpreter(in, compile(newGate(in, entries)))
	return err
}

// addRegions returns all blocks at which any of them can leave work unfinished.
func (t *moduleTuner) addRegions(in *interpreter) (all trace.Unfinished) {
	// Copies of one piece of code at several addresses get equal bodies.
	shared := map[string]uint32{}
	for _, r := range in.regions {
		key := r.typ.Text() + string(r.body)
		function, isAdded := shared[key]
		switch {
		case r.takesCalls:
			function = in.entries[r.address]
			t.replaceBody(function, r.body)
		case !isAdded:
			function = t.addFunction(in.regionName(r.address), r.typ, r.body)
			shared[key] = function
		}
		r.function = function
		all.Instructions = append(all.Instructions, r.unfinished.Instructions...)
		all.Prologue = append(all.Prologue, r.unfinished.Prologue...)
	}
	return all
}

// regionName has the address of the region's entry in the training, which a profiler then shows.
func (in *interpreter) regionName(address uint32) string {
	return fmt.Sprintf("%s.region.%x", in.report.Name, address)
}
