package native

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/futamura/futamura/backend/internal/emit"
	"github.com/futamura/futamura/backend/internal/instance"
	"github.com/futamura/futamura/backend/internal/legalize"
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/branches"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/ssa/opt"
)

// program is a module on its way to machine code. A function's index in the module is also its symbol.
type program struct {
	machine
	opts Options
	// m has the guest's functions first, and guestFunctions counts them. The runtime's follow, and then the bridges
	// and trampolines. A function with no body is marked as imported.
	m              *wasm.Module
	guestFunctions uint32
	runtime        *runtime.Runtime
	legal          legalize.Program

	// names has the name of each symbol.
	names map[uint32]string
	// usesCConvention marks the functions that C calls, and those that are C's.
	usesCConvention map[uint32]bool
	// entries are the functions that are called from outside the file.
	entries []uint32
	// trapNames has the runtime's, and then one for each import that traps.
	trapNames []string
	header    header
	object    object

	// counts is by function. allCalls adds up their calls, and is 0 unless they were recorded.
	counts   map[uint32]branches.Function
	allCalls float64
	// The workers fill in these two.
	inlined    atomic.Int64
	inlinables inline.Cache[uint32, *inlinable]

	// preamble starts the text. It has the words that the linker fills in for the runtime, and then strings.
	preamble []byte
	// code has the machine code of each symbol, once compileAll has run.
	code []emit.Code
}

// newProgram changes m into a module that needs nothing from outside, but for an object's imports.
func newProgram(m *wasm.Module, target machine, opts Options) (*program, error) {
	p := &program{
		machine:         target,
		opts:            opts,
		m:               m,
		names:           map[uint32]string{},
		usesCConvention: map[uint32]bool{},
		trapNames:       slices.Clone(runtime.TrapNames),
		object:          object{trampolines: map[uint32]func(*emit.Emitter) emit.Code{}},
		preamble:        make([]byte, runtime.HeaderBytes),
	}
	if err := p.addFunctions(); err != nil {
		return nil, err
	}
	if link.CanReserveHeadroom(m) && opts.isThorough() {
		link.ReserveHeadroom(m)
	}

	// The module gains no function and no variable from here on, so its state can be laid out.
	layout, err := instance.New(m, p.Target)
	if err != nil {
		return nil, err
	}
	p.legal.Module = m
	p.legal.Target = p.Target
	p.legal.Layout = layout
	p.legal.Runtime = p.runtime
	p.legal.Selects = p.rules.Has
	if opts.Level == opt.Fast {
		p.legal.GainsByExtension = p.rules.GainsByExtension
	}
	p.legal.TextSymbol = uint32(len(m.Funcs))
	p.legal.Prepare()
	p.distinguishNames()
	p.configureRuntime(layout)
	return p, nil
}

// addFunctions removes what the later stages do not know from the guest, and adds all that the guest needs.
func (p *program) addFunctions() error {
	// The hints refer to the bodies as they are now.
	counts := branches.Read(p.m)
	if _, err := link.StripIntrinsics(p.m); err != nil {
		return err
	}
	p.takeCounts(counts)
	if _, err := exceptions.Lower(p.m); err != nil {
		return err
	}
	given := p.m.Names()
	p.guestFunctions = uint32(len(p.m.Funcs))
	var err error
	p.runtime, err = runtime.Add(p.m)
	if err != nil {
		return err
	}
	p.nameFunctions(given)
	p.nameUncaughtExceptions(given)
	if err := p.provideImports(); err != nil {
		return err
	}
	p.defineAfterTrap()
	if p.opts.Format == Object {
		p.addObjectEntries()
		return nil
	}
	return p.addExecutableEntries()
}

func (p *program) takeCounts(counts branches.Module) {
	p.counts = map[uint32]branches.Function{}
	key := branches.Key(p.m)
	for index := range uint32(len(p.m.Funcs)) {
		if counted, isKnown := counts[key(index)]; isKnown && !p.m.Funcs[index].Imported {
			p.counts[index] = counted
			p.allCalls += float64(counted.Calls)
		}
	}
}

// nameUncaughtExceptions gives a trap of its own to an exception that nothing catches. Lowering has left a function
// that traps as unreachable. The new body also clears the exception, so that an instance can still be used.
func (p *program) nameUncaughtExceptions(given *wasm.Names) {
	for index := range p.guestFunctions {
		if given.Func(index) != exceptions.Uncaught {
			continue
		}
		if tag, ok := exceptions.TagOfUncaught(p.m.Funcs[index].Body); ok {
			forget := wasm.Code{}.Zeros(wasm.I32).Op(wasm.GlobalSet, uint64(tag))
			p.define(index, p.trapping(forget, runtime.UncaughtException))
		}
	}
}

func (p *program) defineAfterTrap() {
	var code wasm.Code
	if export, ok := p.m.Export(p.opts.afterTrap); ok && p.opts.afterTrap != "" {
		code = code.Op(wasm.LocalGet, 0).Op(wasm.Call, uint64(export.Index))
	}
	p.define(p.runtime.Function("afterTrap"), code.Body())
}

// folders lists all that are granted, in the order of their descriptors.
func (o *Options) folders() []snapshot.Mount {
	var all []snapshot.Mount
	for _, dir := range o.Dirs {
		all = append(all, snapshot.Mount{Host: dir, Guest: dir})
	}
	return append(all, o.Mounts...)
}

// checkFolders refuses the names that would cut the runtime's list of strings short.
func checkFolders(folders []snapshot.Mount) error {
	for _, folder := range folders {
		if folder.Host == "" || folder.Guest == "" || strings.Contains(folder.Host+folder.Guest, "\x00") {
			return errors.New("a folder to grant has no valid name; write . for the current one")
		}
	}
	return nil
}

// configureRuntime gives the runtime the constants that its outside.go declares.
func (p *program) configureRuntime(layout *instance.Layout) {
	p.runtime.Set(p.Linux)
	if p.opts.Format == Object {
		p.runtime.Set(p.objectConstants())
	}

	var messages, folders []string
	for _, name := range p.trapNames {
		messages = append(messages, "wasm trap: "+name+"\n")
	}
	for _, folder := range p.opts.folders() {
		folders = append(folders, folder.Host, folder.Guest)
	}
	stringsAt := p.addStrings(string(p.runtime.Text))
	trapNamesAt := p.addStrings(messages...)
	foldersAt := p.addStrings(append(folders, "")...)

	// WASI's pointers refer to the memory that is exported under this name.
	var wasiMemory uint32
	if export, ok := p.m.Export("memory"); ok && export.Kind == wasm.KindMemory {
		wasiMemory = export.Index
	}
	p.runtime.Set(map[string]uint64{
		"stringsAt":     stringsAt,
		"trapNamesAt":   trapNamesAt,
		"foldersAt":     foldersAt,
		"instanceBytes": uint64(layout.Bytes),
		"guardBelow":    uint64(p.GuardBytes),
		"textBelow":     uint64(-layout.Text),
		"memoriesBelow": uint64(-layout.Descriptors),
		"scratchBelow":  uint64(-layout.Scratch),
		"memoryCount":   uint64(len(layout.Memories)),
		"wasiMemory":    uint64(wasiMemory),
		"wordBytes":     uint64(p.PointerBytes),
		"isObject":      uint64(mach.Truth(p.opts.Format == Object)),
		"stopsAtTraps":  uint64(mach.Truth(p.opts.afterTrap == "")),
	})
}

// addStrings adds strings to the preamble, each with a zero after it, and returns the offset of the first.
func (p *program) addStrings(texts ...string) uint64 {
	at := len(p.preamble)
	for _, text := range texts {
		p.preamble = append(p.preamble, text...)
		p.preamble = append(p.preamble, 0)
	}
	return uint64(at)
}
