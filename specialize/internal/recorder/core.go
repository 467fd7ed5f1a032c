package recorder

// This file has the edits to one core module, whether it stands alone or shares its arena with others.

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"slices"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/guestcode"
	"github.com/futamura/futamura/ssa"
)

var (
	//go:embed guest/record.wat
	recordSource string
	//go:embed guest/memory.wat
	memorySource string
	//go:embed guest/report.wat
	reportSource string
)

// core is a module that is being instrumented.
type core struct {
	module *wasm.Module
	// functions is how many of its own it has, and loops has those that are interpreters, by index.
	functions int
	loops     map[uint32]*dispatch.Loop
	usesSize  bool
	// engine is nil unless the module has made requests. The functions from recorded on do not count.
	engine   *Engine
	recorded int

	// entries are its functions in the arena.
	entries []*entry
	// base is the global that has the arena's address, and runtime has the functions of record.wat.
	base    uint32
	runtime map[string]uint32
}

func newCore(ctx context.Context, m *wasm.Module, place int, opts Options) (*core, error) {
	c := &core{module: m, functions: len(m.Funcs), recorded: len(m.Funcs), loops: map[uint32]*dispatch.Loop{}}
	if engine, isEngine := opts.Engines[place]; isEngine {
		c.engine = &engine
		c.recorded = int(wasm.FirstDefined(m)) + engine.Functions
	} else if opts.Engines != nil {
		c.recorded = 0
	}
	loops, err := findLoops(ctx, m, c.recorded, opts)
	if err != nil {
		return nil, err
	}
	if c.engine != nil {
		loops = withoutMinorLoops(loops)
	}
	for _, loop := range loops {
		c.loops[loop.Function] = loop
	}
	return c, nil
}

// minorShare is a judgement. A loop is minor if it has less than one part in so many of the cases of the largest.
const minorShare = 5

// withoutMinorLoops is for an engine, whose small loops over bytecode only prepare it to run. A function is recorded
// either as an interpreter or by its branches, and those functions gain by the second.
func withoutMinorLoops(loops []*dispatch.Loop) []*dispatch.Loop {
	most := 0
	for _, loop := range loops {
		most = max(most, loop.Cases)
	}
	return slices.DeleteFunc(loops, func(loop *dispatch.Loop) bool { return loop.Cases < most/minorShare })
}

// separateLoops gives a function of its own to each loop that shares one. It returns the origin of each new function.
func (c *core) separateLoops() (origins map[uint32]uint32) {
	origins = map[uint32]uint32{}
	for _, function := range slices.Sorted(maps.Keys(c.loops)) {
		// After a fault the function is as it was, and one of its loops is still recorded.
		twins, _ := dispatch.Separate(c.module, function, driver.Control{})
		for _, loop := range twins {
			c.loops[loop.Function] = loop
			origins[loop.Function] = function
		}
	}
	c.functions = len(c.module.Funcs)
	return origins
}

// plan looks through the code and, if the module is to count, gives its functions their entries.
func (c *core) plan(a *arena, counts bool) {
	digest := profile.CodeDigest(c.module)
	// An engine's functions are named by their positions, since fulfilling its requests has changed its imports.
	var origin uint32
	if c.engine != nil {
		digest = c.engine.Digest
		origin = wasm.FirstDefined(c.module)
	}
	separated := c.separateLoops()
	for index, function := range c.module.Funcs {
		if function.Imported {
			continue
		}
		branches, usesSize := survey(function.Body)
		c.usesSize = c.usesSize || usesSize
		// Both loops of a function are recorded under that function.
		named, isSeparated := separated[uint32(index)]
		if !isSeparated {
			named = uint32(index)
		}
		e := entry{digest: digest, function: uint32(index), number: named - origin, layout: branches}
		if loop := c.loops[e.function]; loop != nil {
			e.isLoop = true
			e.layout = loop.Shape
		}
		if counts && int(named) < c.recorded {
			c.entries = append(c.entries, a.add(e))
		}
	}
}

// house puts the arena right above the initial contents of the memory, which the module defines.
func (c *core) house(a *arena) error {
	limits := &c.module.Memories[0].Limits
	if int(limits.Min)+a.pages() >= wasm.MaxPages {
		return fmt.Errorf("its memory has no room for %d MiB of counters; make it smaller", a.pages()*wasm.PageSize>>20)
	}
	address := uint64(limits.Min) * wasm.PageSize
	c.module.Globals[c.base].Init = wasm.Const(wasm.I32, address)
	c.module.Data = append(c.module.Data, a.data(address)...)
	limits.Min += uint32(a.pages())
	return nil
}

// instrument makes the module count, and hides the arena from it.
func (c *core) instrument(a *arena, opts Options) error {
	m := c.module
	c.base = guestcode.AddGlobal(m, wasm.I32, 0)
	guestcode.RaiseMaximum(&m.Memories[0].Limits, uint32(a.pages()))
	m.Customs = append(m.Customs, wasm.Custom{Name: countlog.Section})
	if len(c.entries) > 0 {
		if err := c.count(a, opts); err != nil {
			return err
		}
	}
	if !c.usesSize {
		return nil
	}
	hiding, err := guestcode.Relocate(m, memorySource, a.bindings(c.base))
	if err != nil {
		return err
	}
	guestcode.RedirectMemory(m, c.functions, hiding["size"], hiding["grow"])
	return nil
}

func (c *core) count(a *arena, opts Options) (err error) {
	c.runtime, err = guestcode.Relocate(c.module, recordSource, a.bindings(c.base))
	if err != nil {
		return err
	}
	recording := map[uint32]*ssa.Func{}
	for _, e := range c.entries {
		if e.isLoop {
			c.recordLoop(c.loops[e.function], a.nodeOf(e))
			recording[e.function] = &c.loops[e.function].Func
		} else {
			c.countFunction(e.function, a.nodeOf(e))
		}
	}

	// Each call reads the whole module, so the functions are tried apart only to find one that fails.
	var emitter backend.Emitter
	if emitter.Replace(c.module, recording) == nil {
		return nil
	}
	for _, e := range c.entries {
		if !e.isLoop {
			continue
		}
		if err := emitter.Replace(c.module, map[uint32]*ssa.Func{e.function: recording[e.function]}); err != nil {
			opts.notify(fmt.Sprintf("warning: an interpreter cannot be recorded, and will stay as it is: %v", err))
		}
	}
	return nil
}

// addReport gives the module the function that reports, through one that writes.
func (c *core) addReport(a *arena, write uint32) (report uint32, err error) {
	imports := a.bindings(c.base)
	imports["module.write"] = uint64(write)
	exports, err := guestcode.Relocate(c.module, reportSource, imports)
	return exports["report"], err
}

// importBase turns the global for the arena's address into an import, which must come before those that are defined.
func (c *core) importBase(module, name string) {
	m := c.module
	first := uint32(slices.IndexFunc(m.Globals, func(g wasm.Global) bool { return !g.Imported }))
	renumber := func(old uint32) uint32 {
		switch {
		case old == c.base:
			return first
		case first <= old && old < c.base:
			return old + 1
		}
		return old
	}
	m.RenumberGlobalsInConstants(renumber)
	guestcode.RewriteBodies(m, len(m.Funcs), func(in *wasm.Instr) {
		if in.Op == wasm.GlobalGet || in.Op == wasm.GlobalSet {
			in.Imm = uint64(renumber(uint32(in.Imm)))
		}
	})
	for i, export := range m.Exports {
		if export.Kind == wasm.KindGlobal {
			m.Exports[i].Index = renumber(export.Index)
		}
	}
	m.ShiftGlobalNames(first)
	m.Globals = slices.Delete(m.Globals, int(c.base), int(c.base)+1)
	m.Globals = slices.Insert(m.Globals, int(first), wasm.Global{Type: wasm.I32, Mutable: true, Imported: true})
	m.Imports = append(m.Imports, wasm.Import{Module: module, Name: name, Kind: wasm.KindGlobal, Index: first})
}

// finish puts the imports that were added in their places, and encodes the module.
func (c *core) finish() ([]byte, error) {
	if _, err := link.StripIntrinsics(c.module); err != nil {
		return nil, err
	}
	if err := c.module.Validate(); err != nil {
		return nil, errors.Join(errors.New("the instrumented module is not valid; please report this"), err)
	}
	binary, _ := c.module.Finish() // nobody ships this module, so what it loses is not worth a warning
	return binary, nil
}
