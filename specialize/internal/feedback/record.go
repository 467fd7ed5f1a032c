package feedback

// To make traces, a profile must hold the bytecode that ordinary interpreters were given. So each is wrapped:
//
//	func interpret(args) {
//	    key = record(where the bytecode starts, the interpreter's slot)
//	    results = the original interpret(args)
//	    lastKey = key
//	    return results
//	}
//
// record copies the bytecode to a hash table at the end of the profile. The key tells the caller which
// entry that is, in the bits where a specialized function reports its paths.

import (
	"slices"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/guestcode"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
)

const (
	// The hash table has codeEntries entries. Bytecode that finds no room in so many probes is not recorded.
	codeBits    = 10
	codeEntries = 1 << codeBits
	probes      = 6
	// An address may be freed and used again, so this many words of the bytecode must match as well.
	comparedWords = 3
	// goldenRatio is the usual multiplier of Fibonacci hashing: a prime near 2^32 divided by the golden ratio.
	goldenRatio = 0x9e3779b1
)

// recordedInterpreter is an ordinary interpreter, and the first slot of table 0 that holds it.
type recordedInterpreter struct {
	*trace.Interpreter
	slot uint32
}

func (c *Counters) findInterpreters(stages *stage.Setup, table wasm.TableImage) {
	stack := stages.Program.Stack()
	seen := map[uint32]bool{}
	for slot := range uint32(table.Size) {
		function, isSet := table.Functions[slot]
		if !isSet || seen[function] {
			continue
		}
		seen[function] = true
		in, err := trace.Recognize(c.module, function, stack, stages.Control)
		c.note(err)
		if in != nil {
			c.interpreters = append(c.interpreters, recordedInterpreter{Interpreter: in, slot: slot})
		}
	}
}

func (c *Counters) wrapInterpreters() {
	if len(c.interpreters) == 0 {
		return
	}
	m := c.module
	signature := wasm.FuncType{Params: []wasm.ValType{wasm.I32, wasm.I64}, Results: []wasm.ValType{wasm.I64}}
	record := m.AddFunction(signature, c.recordBody())
	for _, in := range c.interpreters {
		// The wrapper takes over the interpreter's index, so that the table and all callers stay as they are.
		original := m.AddFunction(m.FuncType(in.Function), m.Funcs[in.Function].Body)
		if wrapper := c.wrapperBody(in, record, original); wrapper != nil {
			m.Funcs[in.Function].Body = wrapper
		}
	}
}

// wrapperBody returns nil if the wrapper is too large for the direct translation.
func (c *Counters) wrapperBody(in recordedInterpreter, record, original uint32) []byte {
	f := new(ssa.Func)
	f.Reset(c.module, c.module.FuncType(in.Function))
	args := slices.Clone(f.Params(ssa.Entry))

	address := in.Locate(f, ssa.Entry, args)
	code := f.At(ssa.Entry)
	tag := code.Const(wasm.I64, uint64(in.slot|profile.HasCode))
	key := code.Emit(wasm.Call, wasm.I64, uint64(record), address, tag)

	// The key is left only after the interpreter has returned, since all that it calls leaves keys too.
	code.Block = f.EndWithTry(ssa.Entry, wasm.Call, wasm.Immediates{Imm: uint64(original)}, args, nil)
	code.Emit(wasm.GlobalSet, wasm.Void, uint64(c.lastKey), key)
	code.Emit(wasm.GlobalSet, wasm.Void, uint64(c.lastOnward), code.Const(wasm.I32, 0))
	f.Terminate(code.Block, wasm.Return, 0, f.Params(code.Block)...)
	return backend.EmitDirectly(f)
}

// recordBody returns the function that records the bytecode at an address. That returns its second
// argument with the entry's index added, or zero if the table has no room.
//
// An entry has the address that it was copied from, which is zero while it is free, and then the bytecode.
func (c *Counters) recordBody() []byte {
	const (
		// The locals.
		address, tag, index, entry = 0, 1, 2, 3

		codeAt = profile.WordBytes
	)
	tableAt := uint64(c.size - codeEntries*profile.CodeEntryBytes)
	var a guestcode.Assembler
	returnKey := func() {
		a.Get(index).Op(wasm.I64ExtendI32U).I64(profile.TargetBits).Op(wasm.I64Shl).Get(tag).Op(wasm.I64Or)
		a.ReturnAndEnd()
	}

	// The counters follow the guest's memory, so bytecode that starts in that can be read to its full length.
	a.Get(address).Global(c.base).Op(wasm.I32GeU)
	if c.log != nil {
		// A write can leave the counters in the middle of the memory, with much of the guest's heap above them.
		// Bytecode there is refused only if it is too near the end.
		a.Get(address).Op(wasm.I64ExtendI32U).I64(profile.CodeBytes).Op(wasm.I64Add)
		a.Op(wasm.MemorySize).Op(wasm.I64ExtendI32U).I64(pageBits).Op(wasm.I64Shl)
		a.Op(wasm.I64GtU).Op(wasm.I32And)
	}
	a.Then().I64(0).ReturnAndEnd()

	for probe := range uint64(probes) {
		// Each probe hashes with another odd multiplier, and takes the top bits.
		multiplier := uint32(goldenRatio * (2*probe + 1))
		a.Get(address).I32(uint64(multiplier)).Op(wasm.I32Mul).I32(32 - codeBits).Op(wasm.I32ShrU).Tee(index)
		a.I32(profile.CodeEntryBytes).Op(wasm.I32Mul)
		a.Global(c.base).Op(wasm.I32Add).I32(tableAt).Op(wasm.I32Add).Tee(entry)

		// A free entry takes the bytecode.
		a.Op(wasm.I32Load).Op(wasm.I32Eqz).Then()
		a.Get(entry).Get(address).Op(wasm.I32Store)
		a.Get(entry).I32(codeAt).Op(wasm.I32Add).Get(address).I32(profile.CodeBytes).Op(wasm.MemoryCopy)
		returnKey()

		// An entry with the same address and the same first words has it already.
		a.Get(entry).Op(wasm.I32Load).Get(address).Op(wasm.I32Eq)
		for word := range uint64(comparedWords) {
			at := word * profile.WordBytes
			a.Word(entry, codeAt+at).Word(address, at).Op(wasm.I64Eq).Op(wasm.I32And)
		}
		a.Then()
		returnKey()
	}
	return a.I64(0).Body(wasm.I32, wasm.I32)
}
