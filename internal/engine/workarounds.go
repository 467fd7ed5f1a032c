package engine

// This file is the list of the ways in which a valid guest can make Wasmtime 25.0.0 end the process, and holds what we
// do about each. A Rust panic or a failed allocation cannot be caught from Go, so each has to be avoided beforehand.
// The tests have a module for each. On moving to a later Wasmtime, remove those that it has fixed.
//
//  1. A function called by the host tail-calls an import that traps or exits. The stack then has no guest frame, which
//     the backtrace code does not expect. RUSTSEC-2024-0440, CVE-2024-47763, GHSA-q8hx-mm92-4wvg. See wrapEntries.
//  2. fd_renumber moves a descriptor onto itself or onto a closed one, and leaves that number in the free list, so a
//     later path_open fails an assertion. RUSTSEC-2025-0046, CVE-2025-53901, GHSA-fm79-3f68-h2fc. See safeRenumber.
//  3. poll_oneoff and random_get allocate what the guest asks for before they check its pointers.
//     RUSTSEC-2026-0020, CVE-2026-27204, GHSA-852m-cvvp-9p4w. See safePoll and safeRandom.
//  4. table.grow asks for billions of elements, and the allocation fails. See limitTables.
//  5. A backtrace holds a name that the C++ demangler can parse but cannot print, such as "T_". See renameFunctions.
//  6. The Go bindings panic on a v128 value, so none is ever passed through them. See Instance.ignoringArguments and
//     onlyNumbers.
//  7. An argument or a variable is not UTF-8. See isWASIString.
//  8. WASI reads the status of a file that is dated before 1970. See filecalls.go.
//  9. fd_pread allocates as much as the guest's buffer claims to hold, before it checks it. See WASIProxy.readAt.
//  10. On Windows, path_open truncates a folder. Wasmtime's issue 10577. See WASIProxy.open.
//  11. On AArch64, Cranelift meets one of a few vector constants. Wasmtime's pull request 9482. See splats.go.
//
// These are known, and are not avoided:
//
//   - A file before 1970 that we do not see: another process dates it while the guest has it open; os.Root cannot
//     reach it, as through more than eight links or a folder that may be searched but not read; or, on Linux, only its
//     time of creation is that early.
//   - The host runs out of memory. A read takes a buffer as large as the guest's, and a poll frees none of its records.

import (
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	"github.com/bytecodealliance/wasmtime-go/v25"

	"github.com/futamura/futamura/internal/wasm"
)

// privateCopyVersion is part of the key of cached machine code. Raise it when privateCopy makes other bytes,
// or when newEngine has them compiled differently.
const privateCopyVersion = 3

// privateCopy returns the binary that Wasmtime is given in place of a guest's. It behaves the same.
// A damaged module is returned as it is, for Wasmtime to refuse.
func privateCopy(binary []byte) []byte {
	m, err := wasm.Decode(binary)
	if err != nil {
		return binary
	}
	// The names are read first, since a function may be named after an export that then moves to its wrapper.
	names := m.Names()
	ownFunctions := len(m.Funcs)
	entries := entriesWithoutFrame(m)
	splatting := functionsWithSplats(m)
	// An added function or global could give a meaning to an index that is out of range.
	if len(entries)+len(splatting) > 0 && m.Validate() != nil {
		return binary
	}
	hideSplats(m, splatting)
	if len(entries) > 0 {
		wrapEntries(m, entries)
	}
	renameFunctions(m, names, ownFunctions)
	return m.Encode()
}

// entriesWithoutFrame finds the functions that the host can call, and that can reach an import with no guest frame on
// the stack. Only the outermost function matters: if it makes no tail call, its frame stays whatever its callees do.
// The result points to the places in the module that name them.
func entriesWithoutFrame(m *wasm.Module) []*uint32 {
	var entries []*uint32
	if m.Start != nil {
		entries = append(entries, m.Start)
	}
	for n := range m.Exports {
		if m.Exports[n].Kind == wasm.KindFunc {
			entries = append(entries, &m.Exports[n].Index)
		}
	}
	return slices.DeleteFunc(entries, func(index *uint32) bool {
		return int(*index) >= len(m.Funcs) || keepsItsFrame(m.Funcs[*index])
	})
}

func keepsItsFrame(function wasm.Func) bool {
	if function.Imported {
		return false
	}
	code := wasm.NewCodeReader(function.Body)
	code.Locals()
	var in wasm.Instr
	for code.Next(&in) {
		if in.Op == wasm.ReturnCall || in.Op == wasm.ReturnCallIndirect {
			return false
		}
	}
	return true
}

// wrapEntries points each entry at a new function that makes an ordinary call to the old one. The guest's own tail
// calls stay, so they still run in constant space.
func wrapEntries(m *wasm.Module, entries []*uint32) {
	// An export also lets ref.func name its function. This segment takes over that part.
	declared := wasm.Elem{Mode: wasm.Declarative, Type: wasm.FuncRef}
	for _, entry := range entries {
		function := *entry
		declared.Funcs = append(declared.Funcs, function)
		*entry = m.AddFunction(m.FuncType(function), forwardingBody(m, function))
	}
	m.Elems = append(m.Elems, declared)
}

// forwardingBody returns a body that calls a function with its own arguments.
func forwardingBody(m *wasm.Module, function uint32) []byte {
	var code wasm.Code
	for param := range m.FuncType(function).Params {
		code = code.Op(wasm.LocalGet, uint64(param))
	}
	return code.Op(wasm.Call, uint64(function)).Body()
}

const (
	// namePrefix begins every function's name in a private copy. No mangled name begins with a space.
	namePrefix = " "
	// maxNameBytes keeps a name well within the 100,000 bytes that Wasmtime's parser allows a string.
	maxNameBytes = 1 << 14
)

// renameFunctions replaces the custom sections by one that gives each function the name that a backtrace should show,
// in a form that Wasmtime repeats without demangling it. The functions from ownFunctions on are ours, and are hidden.
func renameFunctions(m *wasm.Module, names *wasm.Names, ownFunctions int) {
	shown := make([]string, len(m.Funcs))
	for index := range shown {
		name := hiddenFrame
		if index < ownFunctions {
			// Once escaped, a name cannot pass for another line of Wasmtime's message.
			name = Escape(FunctionName(names, uint32(index)))
		}
		if len(name) > maxNameBytes {
			name = strings.ToValidUTF8(name[:maxNameBytes], "")
		}
		shown[index] = namePrefix + name
	}
	m.Customs = nil
	m.StartNamingFunctions()
	m.NameLastFunctions(shown)
}

// limitTables makes table.grow fail, as the specification allows, beyond the size that other engines accept.
func limitTables(store *wasmtime.Store) {
	const unchanged = -1
	store.Limiter(unchanged, wasm.MaxTableSize, unchanged, unchanged, unchanged)
}

// safeWASI returns what is called in place of one of Wasmtime's WASI functions, or nil if that one is safe.
func (i *Instance) safeWASI(name string) HostFunc {
	switch name {
	case "fd_renumber":
		return safeRenumber
	case "poll_oneoff":
		return safePoll
	case "random_get":
		return safeRandom
	case "proc_exit":
		return procExit
	}
	if len(i.descriptors) == 0 || fileCallFor(name) == nil {
		return nil
	}
	return func(caller Caller, args []uint64) ([]uint64, error) { return callThroughProxy(caller, name, args) }
}

// callThroughProxy makes the guest's own call, on its own memory.
func callThroughProxy(caller Caller, name string, args []uint64) ([]uint64, error) {
	proxy, err := caller.wasiOnGuestMemory()
	if err != nil {
		return nil, err
	}
	errno, err := proxy.Call(name, args...)
	return []uint64{errno}, err
}

// WASI's error numbers.
const (
	errnoSuccess       = 0
	errnoBadDescriptor = 8
	errnoInvalid       = 28
	errnoIsDirectory   = 31
	errnoOverflow      = 61
)

// safeRenumber follows WASI's definition, in which both descriptors must be open.
func safeRenumber(caller Caller, args []uint64) ([]uint64, error) {
	from := args[0]
	to := args[1]
	proxy, err := caller.WASI()
	if err != nil {
		return nil, err
	}
	const scratchAddress = 0
	errno, err := proxy.Call("fd_fdstat_get", to, scratchAddress)
	if err != nil || errno == errnoBadDescriptor {
		return []uint64{errno}, err
	}
	if from == to {
		return []uint64{errnoSuccess}, nil
	}
	errno, err = proxy.Call("fd_renumber", from, to)
	return []uint64{errno}, err
}

// maxSubscriptions is a judgement: far more than a guest has descriptors, and only megabytes for Wasmtime to hold.
const maxSubscriptions = 1 << 16

// safePoll refuses too many subscriptions with the error that POSIX's poll gives for too many descriptors.
func safePoll(caller Caller, args []uint64) ([]uint64, error) {
	if subscriptions := args[2]; subscriptions > maxSubscriptions {
		return []uint64{errnoInvalid}, nil
	}
	return callThroughProxy(caller, "poll_oneoff", args)
}

// safeRandom fills the guest's buffer in place. Like Wasmtime's, it traps on a bad pointer.
func safeRandom(caller Caller, args []uint64) ([]uint64, error) {
	start := args[0]
	end := start + args[1]
	memory := caller.Memory(wasiMemoryExport)
	if end > uint64(len(memory)) {
		return nil, errors.New("it gave random_get a buffer that is not within its exported memory")
	}
	_, err := rand.Read(memory[start:end])
	return []uint64{errnoSuccess}, err
}

// procExit avoids no abort. It stands in because Wasmtime's turns a status above 125 into a trap, and loses it.
func procExit(_ Caller, args []uint64) ([]uint64, error) {
	return nil, &ExitError{Status: int(int32(args[0]))}
}
