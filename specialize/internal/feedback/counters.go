package feedback

// The counts live in the last pages of memory 0, since not every engine has a second memory.
// The guest cannot tell: its memory.size leaves them out, and its memory.grow moves them to the new end.
// Once someone else has grown the memory they stay where they are, and the guest takes them for a part of what that one got.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/trace"
)

const pageBits = 16

// Counters is the part of an instrumented module that all of its functions share.
type Counters struct {
	m         *wasm.Module
	preamble  []byte
	size      int
	pages     uint32
	starts    []uint32
	firstSlot uint32
	// These are two globals and a function.
	base, lastPaths, sample uint32

	interpreters     []*trace.Interpreter
	interpreterSlots []uint32
}

// NewCounters prepares a module. The functions must be in the slots that follow those of the table. The stack pointer is a global, or else negative.
func NewCounters(m *wasm.Module, table wasm.TableImage, functions []profile.Layout, stackPointer int) (*Counters, error) {
	c := &Counters{m: m, firstSlot: uint32(table.Size), base: uint32(len(m.Globals)), lastPaths: uint32(len(m.Globals) + 1)}
	c.interpreterSlots, c.interpreters = findInterpreters(m, table, stackPointer)
	names := NameTable(m, table)
	for _, f := range functions {
		names = append(names, f.Name)
	}
	c.preamble, c.size = profile.Preamble(names, functions, min(len(c.interpreters), 1)<<codeBits)
	c.pages = uint32((c.size + wasm.PageSize - 1) / wasm.PageSize)
	if _, again := m.Export(profile.AddressExport); again {
		return nil, errors.New("it is instrumented already; start from the original")
	} else if len(m.Memories) == 0 || m.Memories[0].Imported {
		return nil, errors.New("the counters go in memory 0, which the module must define itself; link it without --import-memory")
	} else if m.Memories[0].Limits.Min+c.pages >= wasm.MaxPages {
		return nil, fmt.Errorf("its memory has no room for %d bytes of counters; make it smaller", c.size)
	}
	start := len(c.preamble)
	for _, f := range functions {
		c.starts, start = append(c.starts, uint32(start)), start+f.Bytes()
	}
	m.Globals = append(m.Globals,
		wasm.Global{Type: wasm.I32, Mutable: true, Init: wasm.Const(wasm.I32, uint64(m.Memories[0].Limits.Min)<<pageBits)},
		wasm.Global{Type: wasm.I64, Mutable: true, Init: wasm.Const(wasm.I64, 0)})
	c.sample = m.AddFunction(wasm.FuncType{Params: []wasm.ValType{wasm.I32, wasm.I32}}, c.sampleBody())
	return c, nil
}

// sampleBody counts a call at a site. It keeps the frequent keys as Misra and Gries do (1982), but lowers only the least.
func (c *Counters) sampleBody() []byte {
	const site, target, key, least, word = 0, 1, 2, 3, profile.WordBytes
	var code wasm.Code
	get := func(local uint64) { code = code.Op(wasm.LocalGet, local) }
	load := func(address, offset uint64) { code = code.Op(wasm.LocalGet, address).Op(wasm.I64Load, offset) }
	add := func(address, offset, amount uint64) {
		get(address)
		load(address, offset)
		code = code.Op(wasm.I64Const, amount).Op(wasm.I64Add, 0).Op(wasm.I64Store, offset)
	}
	code = code.Op(wasm.GlobalGet, uint64(c.base)).Op(wasm.LocalGet, site).Op(wasm.I32Add, 0).Op(wasm.LocalTee, site).Op(wasm.LocalSet, least)
	add(site, 0, 1)
	code = code.Op(wasm.GlobalGet, uint64(c.lastPaths)).
		Op(wasm.LocalGet, target).Op(wasm.I64ExtendI32U, 0).Op(wasm.I64Const, profile.AnyPath<<profile.TargetBits).Op(wasm.I64Or, 0).
		Op(wasm.GlobalGet, uint64(c.lastPaths)).Op(wasm.I32WrapI64, 0).Op(wasm.I32Const, profile.HasCode-1).Op(wasm.I32And, 0).
		Op(wasm.LocalGet, target).Op(wasm.I32Eq, 0).Op(wasm.Select, 0).Op(wasm.LocalSet, key)
	for range profile.SamplesPerSite {
		load(site, word)
		code = code.Op(wasm.LocalGet, key).Op(wasm.I64Eq, 0).Op(wasm.If, wasm.EmptyBlockType)
		add(site, 2*word, 1)
		code = code.Op(wasm.Return, 0).End().Op(wasm.LocalGet, site).Op(wasm.LocalGet, least)
		load(site, 2*word)
		load(least, 2*word)
		code = code.Op(wasm.I64LtU, 0).Op(wasm.Select, 0).Op(wasm.LocalSet, least).
			Op(wasm.LocalGet, site).Op(wasm.I32Const, 2*word).Op(wasm.I32Add, 0).Op(wasm.LocalSet, site)
	}
	load(least, 2*word)
	code = code.Op(wasm.I64Const, 1).Op(wasm.I64GtU, 0).Op(wasm.If, wasm.EmptyBlockType)
	add(least, 2*word, ^uint64(0))
	return code.Op(wasm.Return, 0).End().Op(wasm.LocalGet, least).Op(wasm.LocalGet, key).Op(wasm.I64Store, word).
		Op(wasm.LocalGet, least).Op(wasm.I64Const, 1).Op(wasm.I64Store, 2*word).Body(wasm.I64, wasm.I32)
}

// Install adds the counters' memory and exports. All code must be in the module, and its data final.
func (c *Counters) Install() {
	c.wrapInterpreters()
	m, number := c.m, []wasm.ValType{wasm.I32}
	size, grow := uint64(len(m.Funcs)), uint64(len(m.Funcs)+1)
	for i, function := range m.Funcs {
		if !function.Imported {
			m.Funcs[i].Body = wasm.Rewrite(function.Body, func(in *wasm.Instr) {
				if in.Op == wasm.MemorySize && in.Imm == 0 {
					in.Op, in.Imm = wasm.Call, size
				} else if in.Op == wasm.MemoryGrow && in.Imm == 0 {
					in.Op, in.Imm = wasm.Call, grow
				}
			})
		}
	}
	base := wasm.Code{}.Op(wasm.GlobalGet, uint64(c.base))
	m.AddFunction(wasm.FuncType{Results: number}, slices.Concat(c.pagesBelow(), wasm.Code{}.Op(wasm.MemorySize, 0).Op(wasm.MemorySize, 0), c.isLastOf()).Op(wasm.Select, 0).Body())
	m.AddFunction(wasm.FuncType{Params: number, Results: number}, c.growBody())
	m.Exports = append(m.Exports,
		wasm.Export{Name: profile.MemoryExport, Kind: wasm.KindMemory},
		wasm.Export{Name: profile.AddressExport, Index: m.AddFunction(wasm.FuncType{Results: number}, base.Body())},
		wasm.Export{Name: profile.SizeExport, Index: m.AddFunction(wasm.FuncType{Results: number}, wasm.Code{}.Op(wasm.I32Const, uint64(c.size)).Body())})

	limits := &m.Memories[0].Limits
	m.Data = append(m.Data, wasm.Data{Offset: m.Globals[c.base].Init, Bytes: c.preamble})
	if limits.Min += c.pages; limits.HasMax {
		limits.Max = max(limits.Max, min(limits.Max+c.pages, wasm.MaxPages-1))
	}
}

func (c *Counters) pagesBelow() wasm.Code {
	return wasm.Code{}.Op(wasm.GlobalGet, uint64(c.base)).Op(wasm.I32Const, pageBits).Op(wasm.I32ShrU, 0)
}

// isLastOf takes a memory's size, and tells whether the counters end it.
func (c *Counters) isLastOf() wasm.Code {
	return c.pagesBelow().Op(wasm.I32Const, uint64(c.pages)).Op(wasm.I32Add, 0).Op(wasm.I32Eq, 0)
}

func (c *Counters) growBody() []byte {
	const added, old, base = 0, 1, 2
	bytes, global := uint64(c.size), uint64(c.base)
	return append(wasm.Code{}.Op(wasm.LocalGet, added).Op(wasm.MemoryGrow, 0).Op(wasm.LocalTee, old), c.isLastOf()...).Op(wasm.I32Eqz, 0).
		Op(wasm.If, wasm.EmptyBlockType).Op(wasm.LocalGet, old).Op(wasm.Return, 0).End().
		Op(wasm.GlobalGet, global).Op(wasm.LocalTee, base).
		Op(wasm.LocalGet, added).Op(wasm.I32Const, pageBits).Op(wasm.I32Shl, 0).Op(wasm.LocalTee, added).Op(wasm.I32Add, 0).Op(wasm.GlobalSet, global).
		Op(wasm.GlobalGet, global).Op(wasm.LocalGet, base).Op(wasm.I32Const, bytes).Op(wasm.MemoryCopy, 0).
		Op(wasm.LocalGet, base).Op(wasm.I32Const, 0).
		Op(wasm.LocalGet, added).Op(wasm.I32Const, bytes).Op(wasm.LocalGet, added).Op(wasm.I32Const, bytes).Op(wasm.I32LtU, 0).Op(wasm.Select, 0).
		Op(wasm.MemoryFill, 0).Op(wasm.LocalGet, base).Op(wasm.I32Const, pageBits).Op(wasm.I32ShrU, 0).Body(wasm.I32, wasm.I32)
}
