package feedback

// The counts live in the last pages of memory 0, since not every engine has a second memory. They have the
// form of a profile's file, so that a host only has to copy them.
//
//	0                             base
//	| the guest's own memory      | names | counts of each function | recorded bytecode |
//
// The guest cannot tell: its memory.size leaves those pages out, and its memory.grow moves them to the new end.
// If another module or the host grows the memory, the counters are not at the end any more. They then stay
// where they are, and the guest takes them for a part of what that other party got.
//
// A module that logs its counts has a work area after them, and exports nothing. See log.go.

import (
	"errors"
	"fmt"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/guestcode"
	"github.com/futamura/futamura/specialize/internal/stage"
)

// pageBits is the base-2 logarithm of [wasm.PageSize].
const pageBits = 16

// Counters is the part of an instrumented module that all of its functions share.
type Counters struct {
	faultLog
	module *wasm.Module

	// preamble is the part of the profile that precedes the counts.
	preamble []byte
	// size is that of the whole profile, and pages is the room that it and any work area take.
	size  int
	pages uint32
	// targets and codes are the numbers of those that it has room for.
	targets, codes int
	// starts gives the offset of each function's counts in the profile.
	starts []uint32
	// firstSlot is the slot of the first counted function in table 0. The others follow it.
	firstSlot uint32

	// base is the global that has the profile's address.
	base uint32
	// lastKey is the global in which a function that returns leaves its key.
	lastKey uint32
	// lastOnward is where it leaves the slot that it has called onward, or zero.
	lastOnward uint32
	// sample is the function that counts a call.
	sample uint32

	// interpreters are the ordinary functions whose bytecode is recorded.
	interpreters []recordedInterpreter
	// log is nil unless the module writes its counts to its standard error.
	log *logger
}

// NewCounters prepares a module to count in some functions. Those must be in the slots that follow the table's own.
func NewCounters(
	stages *stage.Setup, table wasm.TableImage, functions []profile.Layout, outlet Outlet,
) (*Counters, error) {
	m := stages.Module
	if _, again := m.Export(profile.AddressExport); again || countlog.Logs(m) {
		return nil, errors.New("it is instrumented already; start from the original")
	}
	if len(m.Memories) == 0 || m.Memories[0].Imported {
		return nil, guestcode.ErrImportedMemory
	}
	c := &Counters{module: m, firstSlot: uint32(table.Size)}
	if outlet != ByExports {
		// A guest that cannot write is refused here, before its functions are compiled.
		stream, err := guestcode.FindStderr(m, outlet == ByComponentLog)
		if err != nil {
			return nil, err
		}
		c.log = &logger{stderr: stream, inComponent: outlet == ByComponentLog}
	}
	c.findInterpreters(stages, table)
	c.layOut(NameTable(m, table), functions)
	guestPages := m.Memories[0].Limits.Min
	if guestPages+c.pages >= wasm.MaxPages {
		return nil, fmt.Errorf("its memory has no room for %d bytes of counters; make it smaller", c.size)
	}

	// The counters start right above the guest's initial memory.
	c.base = guestcode.AddGlobal(m, wasm.I32, uint64(guestPages)<<pageBits)
	c.lastKey = guestcode.AddGlobal(m, wasm.I64, 0)
	c.lastOnward = guestcode.AddGlobal(m, wasm.I32, 0)
	if c.log != nil {
		c.log.reporting = guestcode.AddGlobal(m, wasm.I32, 0)
	}
	count := m.AddFunction(wasm.FuncType{Params: []wasm.ValType{wasm.I32, wasm.I64}}, countKeyBody())
	c.sample = m.AddFunction(wasm.FuncType{Params: []wasm.ValType{wasm.I32, wasm.I32}}, c.sampleBody(count))
	return c, nil
}

// layOut places the parts of the profile.
func (c *Counters) layOut(targets []profile.Name, functions []profile.Layout) {
	// The profile lists a target for each slot, so that a table index serves as a target's position.
	for _, f := range functions {
		targets = append(targets, f.Name)
	}
	c.targets = len(targets)
	if len(c.interpreters) > 0 {
		c.codes = codeEntries
	}
	c.preamble, c.size = profile.Preamble(targets, functions, c.codes)
	c.pages = uint32((c.size + c.workAreaBytes() + wasm.PageSize - 1) / wasm.PageSize)

	start := len(c.preamble)
	for _, f := range functions {
		c.starts = append(c.starts, uint32(start))
		start += f.Bytes()
	}
}

// Install adds the counters' memory and their outlet. All code must be in the module, and its data final.
// It may add an import, so [link.StripIntrinsics] must follow.
func (c *Counters) Install() error {
	m := c.module
	c.wrapInterpreters()
	c.hideFromGuest()

	if c.log == nil {
		c.addExports()
	} else if err := c.installLog(); err != nil {
		return err
	}

	// The counts start as zeros, so only the preamble needs data.
	m.Data = append(m.Data, wasm.Data{Offset: m.Globals[c.base].Init, Bytes: c.preamble})
	limits := &m.Memories[0].Limits
	limits.Min += c.pages
	guestcode.RaiseMaximum(limits, c.pages)
	return nil
}

func (c *Counters) addExports() {
	m := c.module
	givesNumber := wasm.FuncType{Results: []wasm.ValType{wasm.I32}}
	address := m.AddFunction(givesNumber, new(guestcode.Assembler).Global(c.base).Body())
	size := m.AddFunction(givesNumber, new(guestcode.Assembler).I32(uint64(c.size)).Body())
	m.Exports = append(m.Exports,
		wasm.Export{Name: profile.MemoryExport, Kind: wasm.KindMemory},
		wasm.Export{Name: profile.AddressExport, Kind: wasm.KindFunc, Index: address},
		wasm.Export{Name: profile.SizeExport, Kind: wasm.KindFunc, Index: size})
}

// hideFromGuest replaces each memory.size and memory.grow of memory 0 by a call of a function that allows
// for the counters.
func (c *Counters) hideFromGuest() {
	m := c.module
	// The two functions use the real instructions, so they are added only after the others have been rewritten.
	size := uint32(len(m.Funcs))
	guestcode.RedirectMemory(m, len(m.Funcs), size, size+1)
	number := []wasm.ValType{wasm.I32}
	m.AddFunction(wasm.FuncType{Results: number}, c.sizeBody())
	m.AddFunction(wasm.FuncType{Params: number, Results: number}, c.growBody())
}

// pushPagesBelow pushes the number of pages below the counters.
func (c *Counters) pushPagesBelow(a *guestcode.Assembler) {
	a.Global(c.base).I32(pageBits).Op(wasm.I32ShrU)
}

// testAreLast pops a size in pages, and pushes whether the counters end a memory of that size.
func (c *Counters) testAreLast(a *guestcode.Assembler) {
	c.pushPagesBelow(a)
	a.I32(uint64(c.pages)).Op(wasm.I32Add).Op(wasm.I32Eq)
}

// sizeBody returns the guest's memory.size: the pages below the counters if those are last, or else all pages.
func (c *Counters) sizeBody() []byte {
	var a guestcode.Assembler
	c.pushPagesBelow(&a)
	// One size is the select's second choice, and the other is for the test.
	a.Op(wasm.MemorySize)
	a.Op(wasm.MemorySize)
	c.testAreLast(&a)
	return a.Op(wasm.Select).Body()
}

// growBody returns the guest's memory.grow.
func (c *Counters) growBody() []byte {
	// The locals. added starts as pages, and becomes bytes.
	const added, oldPages, oldBase = 0, 1, 2
	size := uint64(c.size + c.workAreaBytes())
	var a guestcode.Assembler

	// If the memory did not grow, or the counters were not last, the real answer is the right one.
	a.Get(added).Op(wasm.MemoryGrow).Tee(oldPages)
	c.testAreLast(&a)
	a.Op(wasm.I32Eqz).Then().Get(oldPages).ReturnAndEnd()

	// WASI's adapter for components allocates during its first write, and holds addresses in the work area while it
	// does. The counters then stay where they are, as if another module had grown the memory.
	if c.log != nil {
		a.Global(c.log.reporting).Then().Get(oldPages).ReturnAndEnd()
	}

	// Move the counters up by what was added.
	a.Global(c.base).Tee(oldBase)
	a.Get(added).I32(pageBits).Op(wasm.I32Shl).Tee(added)
	a.Op(wasm.I32Add).With(wasm.GlobalSet, uint64(c.base))
	a.Global(c.base).Get(oldBase).I32(size).Op(wasm.MemoryCopy)

	// The guest expects new pages to be zero. Clear the old place, short of where it overlaps the new one.
	a.Get(oldBase).I32(0)
	a.Get(added).I32(size).Get(added).I32(size).Op(wasm.I32LtU).Op(wasm.Select)
	a.Op(wasm.MemoryFill)

	// The guest's old size is where the counters were.
	a.Get(oldBase).I32(pageBits).Op(wasm.I32ShrU)
	return a.Body(wasm.I32, wasm.I32)
}
