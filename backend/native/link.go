package native

// The linker lays out these, one after another. Only the jump tables of an executable for x86-64 depend on where
// they are loaded.
//
//	preamble           words and strings for the runtime
//	functions          in the order of their symbols; an object's host-facing ones come last
//	table of contents  the sizes of the memories, and where each extent of the initial state goes
//	extents            the pages of the initial state that are not all zeros

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/futamura/futamura/backend/internal/elf"
	"github.com/futamura/futamura/backend/internal/emit"
	"github.com/futamura/futamura/backend/internal/instance"
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/wasm"
)

const (
	functionAlignment = 32
	// maxSmallFileBytes leaves a 32-bit process room for its memories.
	maxSmallFileBytes = 1 << 30
)

type linker struct {
	*program
	elf.File
	// globals are the symbols that the file offers, and used lists all that it needs, in order.
	globals, used []uint32
	// offsets gives the place in the text of each symbol that is defined.
	offsets []uint32
}

func (p *program) link() (*Result, error) {
	l := &linker{program: p, File: elf.File{Target: p.Target}}
	l.encodeTrampolines()
	l.findUsed()
	// A veneer moves functions apart, which may put other calls out of reach. Each call gets at most one, so this ends.
	l.placeFunctions()
	for l.addVeneers() {
		l.placeFunctions()
	}
	result := &Result{functions: len(l.used), codeBytes: len(l.Contents), inlined: p.inlined.Load()}
	if err := l.resolveReferences(); err != nil {
		return nil, err
	}
	l.addFrames()
	if err := l.resolveAddresses(); err != nil {
		return nil, err
	}
	if err := l.addState(); err != nil {
		return nil, err
	}
	switch p.opts.Format {
	case Executable:
		result.file = l.Executable(uint64(l.offsets[l.globals[0]]))
	case Object:
		result.file = l.Object()
		result.header = p.headerText()
	case Listing:
		result.file = l.listing()
	}
	return result, nil
}

func (l *linker) trampolineEmitter() *emit.Emitter { return &emit.Emitter{SymbolName: l.symbolName} }

// encodeTrampolines supplies the code that has no body in the module.
func (l *linker) encodeTrampolines() {
	// Two more symbols follow the functions: the start of the text, and that of a process.
	l.code = append(l.code, emit.Code{}, emit.Code{})
	x := l.trampolineEmitter()
	if l.opts.Format != Object {
		start := l.legal.TextSymbol + 1
		l.names[start] = entryName
		l.code[start] = x.Start(l.Target, int32(l.entries[0]))
		l.globals = []uint32{start}
		return
	}
	for symbol, encode := range l.object.trampolines {
		l.code[symbol] = encode(x)
	}
	l.globals = l.entries
	l.ZeroBytes = runtime.SharedBytes
	l.ZerosReferredAt = runtime.SharedWord
}

// findUsed leaves out the functions that nothing can reach, which are most of the runtime's.
func (l *linker) findUsed() {
	// The roots are what the file offers, what the initial state refers to, and the function whose offset the runtime
	// is always given.
	work := slices.Concat(l.globals, instance.Referenced(l.m), []uint32{l.afterFault()})
	if l.opts.Format == Listing {
		for _, export := range l.m.Exports {
			if export.Kind == wasm.KindFunc {
				work = append(work, export.Index)
			}
		}
	}
	// The start of the text is no function, so it is never listed.
	seen := make([]bool, len(l.code))
	seen[l.legal.TextSymbol] = true
	for len(work) > 0 {
		symbol := dense.Pop(&work)
		if seen[symbol] {
			continue
		}
		seen[symbol] = true
		l.used = append(l.used, symbol)
		for _, reference := range l.code[symbol].References {
			work = append(work, uint32(reference.Symbol))
		}
	}
	slices.Sort(l.used)
}

func (l *linker) pad(alignment int, filler byte) {
	l.Contents = append(l.Contents, bytes.Repeat([]byte{filler}, -len(l.Contents)&(alignment-1))...)
}

// setWord fills in one of the runtime's words at the start of the text.
func (l *linker) setWord(at, offset int) {
	binary.LittleEndian.PutUint32(l.Contents[at:], uint32(offset))
}

// isUndefined reports whether a symbol is left for the host to define.
func (l *linker) isUndefined(symbol uint32) bool {
	return l.code[symbol].Bytes == nil && symbol != l.legal.TextSymbol
}

// placeFunctions starts the contents afresh. The host-facing functions go last, so one comparison finds them.
func (l *linker) placeFunctions() {
	l.Contents = slices.Clone(l.preamble)
	l.offsets = make([]uint32, len(l.code))
	l.place(false)
	if l.opts.Format == Object {
		l.setWord(runtime.HostFacingWord, len(l.Contents))
		l.place(true)
	}
	l.pad(functionAlignment, l.Padding)
}

func (l *linker) place(hostFacing bool) {
	for _, symbol := range l.used {
		if l.isHostFacing(symbol) == hostFacing {
			l.pad(functionAlignment, l.Padding)
			l.offsets[symbol] = uint32(len(l.Contents))
			l.Contents = append(l.Contents, l.code[symbol].Bytes...)
		}
	}
}

// reaches reports whether a call can span a distance.
func (l *linker) reaches(distance int64, scratch []byte) bool {
	return l.Patch(scratch, false, distance)
}

// addVeneers leads each call that is out of reach through a veneer, which is a longer jump at the end of its function:
//
//	f:  call g          f:  call 1f
//	    ...        =>       ...
//	                    1:  load the address of g, and jump to it
func (l *linker) addVeneers() (added bool) {
	const longestCallBytes = 16
	scratch := make([]byte, longestCallBytes)
	x := l.trampolineEmitter()
	for _, symbol := range l.used {
		code := &l.code[symbol]
		for i, call := range code.References {
			// An address reaches as far as a veneer does, and the host's linker sees to the calls that leave an object.
			if call.IsAddress || l.isUndefined(uint32(call.Symbol)) {
				continue
			}
			distance := int64(l.offsets[call.Symbol]) - int64(l.offsets[symbol]) - int64(call.Offset)
			end := int32(len(code.Bytes))
			toEnd := int64(end - call.Offset)
			// If even the end of the function is too far, resolveReferences reports the call.
			if l.reaches(distance, scratch) || !l.reaches(toEnd, scratch) {
				continue
			}

			// The call stays within its function, so it is patched for good. The veneer's reference replaces it.
			l.Patch(code.Bytes[call.Offset:], false, toEnd)
			veneer := x.Veneer(l.Target, call.Symbol)
			veneer.References[0].Offset += end
			veneer.Listing[0].Offset = end
			code.References[i] = veneer.References[0]
			code.Bytes = append(code.Bytes, veneer.Bytes...)
			code.VeneerBytes += len(veneer.Bytes)
			code.Listing = append(code.Listing, veneer.Listing...)
			added = true
		}
	}
	return added
}

// addSymbols fills in the file's symbol table, and returns the position of each symbol in it.
func (l *linker) addSymbols() map[uint32]int {
	isOffered := map[uint32]bool{}
	for _, symbol := range l.globals {
		isOffered[symbol] = true
	}
	positions := map[uint32]int{}
	// ELF has the local symbols first.
	for _, global := range []bool{false, true} {
		for _, symbol := range l.used {
			if global != (isOffered[symbol] || l.isUndefined(symbol)) {
				continue
			}
			positions[symbol] = len(l.Symbols)
			l.Symbols = append(l.Symbols, elf.Symbol{
				Name:        l.names[symbol],
				Offset:      uint64(l.offsets[symbol]),
				Size:        uint64(len(l.code[symbol].Bytes)),
				IsGlobal:    global,
				IsUndefined: l.isUndefined(symbol),
			})
		}
	}
	return positions
}

// addFrames describes every function to unwinders.
func (l *linker) addFrames() {
	for _, symbol := range l.used {
		if l.isUndefined(symbol) {
			continue
		}
		code := &l.code[symbol]
		start := uint64(l.offsets[symbol])
		size := uint64(len(code.Bytes) - code.VeneerBytes)
		l.Frames = append(l.Frames, elf.Frame{Offset: start, Size: size, Unwinding: code.Unwinding})
		if code.VeneerBytes > 0 {
			l.Frames = append(l.Frames, elf.Frame{Offset: start + size, Size: uint64(code.VeneerBytes)})
		}
	}
}

// resolveReferences patches each use of a symbol, or leaves it to the host's linker.
func (l *linker) resolveReferences() error {
	positions := l.addSymbols()
	for _, symbol := range l.used {
		for _, reference := range l.code[symbol].References {
			at := int64(l.offsets[symbol]) + int64(reference.Offset)
			target := uint32(reference.Symbol)
			if l.isUndefined(target) {
				l.Calls = append(l.Calls, elf.Call{Offset: uint64(at), Symbol: positions[target]})
				continue
			}
			fits := l.Patch(l.Contents[at:], reference.IsAddress, int64(l.offsets[target])-at)
			if !fits {
				return fmt.Errorf("its %d MiB of code are more than a call can span on %s; make less with %s",
					len(l.Contents)>>20, l.Name, option.SizeBudget)
			}
		}
	}
	return nil
}

// resolveAddresses must follow addFrames, since an executable's text comes after its unwind tables.
func (l *linker) resolveAddresses() error {
	if l.opts.Format == Object {
		return nil
	}
	text := l.TextAddress()
	for _, symbol := range l.used {
		for _, offset := range l.code[symbol].Addresses {
			at := int(l.offsets[symbol]) + int(offset)
			address := text + uint64(l.offsets[symbol]) + uint64(binary.LittleEndian.Uint32(l.Contents[at:]))
			if address > math.MaxInt32 {
				return fmt.Errorf("its code does not fit in 2 GiB; make less with %s", option.SizeBudget)
			}
			l.setWord(at, int(address))
		}
	}
	return nil
}

// addState adds the table of contents, in the form that the runtime's contents describes, and then the extents.
func (l *linker) addState() error {
	layout := l.legal.Layout
	extents, err := layout.Image(l.m, l.MaxPageBytes, func(function uint32) uint32 { return l.offsets[function] })
	if err != nil {
		return err
	}
	l.setWord(runtime.ContentsWord, len(l.Contents))
	l.setWord(runtime.TrapWord, int(l.offsets[l.afterFault()]))
	for _, memory := range layout.Memories {
		l.addWords(memory.Size, memory.Limit)
	}
	l.addWords(uint64(len(extents)))

	// The extents start on a page, so that an executable can move their pages into place.
	const entryBytes = 32
	tableEnd := len(l.Contents) + entryBytes*len(extents)
	l.DataAt = (tableEnd + l.MaxPageBytes - 1) &^ (l.MaxPageBytes - 1)
	source := l.DataAt
	for _, extent := range extents {
		l.addWords(uint64(extent.Memory), uint64(extent.Offset), uint64(len(extent.Bytes)), uint64(source))
		source += len(extent.Bytes)
	}
	if source > maxSmallFileBytes && l.PointerBytes == 4 {
		return errors.New("its code and data are more than the 1 GiB that a 32-bit target has room for; " +
			"choose a 64-bit one")
	}
	l.pad(l.MaxPageBytes, 0)
	for _, extent := range extents {
		l.Contents = append(l.Contents, extent.Bytes...)
	}
	return nil
}

func (l *linker) addWords(words ...uint64) {
	for _, word := range words {
		l.Contents = binary.LittleEndian.AppendUint64(l.Contents, word)
	}
}
