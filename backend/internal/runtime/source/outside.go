// Package source is the runtime that goes into every native output. It is never run as Go: gosubset compiles it,
// and it then takes the same way to machine code as the guest does. An address is a uint64 on every target.
//
// A variable that the code assigns to is part of the instance, and is reached through the base register. So code that
// runs with no instance, as a signal's handler may, can use only the constants of this file.
package source

// Each of these becomes a few instructions, in package legalize.
var (
	load8, load16, load32    func(address uint64) uint32
	load64                   func(address uint64) uint64
	store8, store16, store32 func(address uint64, value uint32)
	store64                  func(address, value uint64)
	// These give the addresses of memory 0, of the text, and of the handler for SIGSEGV.
	base, textStart, onSignal func() uint64
	setBase, setStack         func(address uint64)
	// syscall returns the negated error number if it fails.
	syscall func(number, a, b, c, d, e, f uint64) int64
	// These four exist only on x86-64: its string instructions, the features that CPUID lists in leaf 7, and XCR0.
	repeatCopy            func(to, from, bytes uint64)
	repeatFill            func(to, value, bytes uint64)
	features, savedStates func() uint64
	// text gives the place of a string constant, for stringAt.
	text func(string) uint64
)

// Package native writes these for each module.
var (
	runStart, runMain func()
	afterTrap         func(trap uint32)
)

// Only an object has these. The last two are the target's mach.Routines.
var (
	// unwind returns from the innermost call that the host made.
	unwind         func()
	exchange       func(address uint64, value uint32) uint32
	swapFloatState func(state uint64) uint64
)

// Each variable from here on is a constant of the module or the target, which Runtime.Set supplies.

// The layout of the output.
var (
	// instanceBytes is the size of the state below the base. The others say how far below it each part starts.
	instanceBytes, textBelow, memoriesBelow, scratchBelow, resultsBelow uint64
	// guardBelow is the size of the guard between memory 0 and the state, which most targets lack.
	guardBelow uint64
	// These are the offsets in the text of lists of strings, and of the code to which a signal's handler returns.
	stringsAt, trapNamesAt, reasonsAt, foldersAt, signalReturnAt uint64
	// wasiMemory is the index of the memory that WASI's pointers refer to.
	memoryCount, wasiMemory uint64
	// These are 0 or 1. Only tests go on after a trap.
	isObject, stopsAtTraps uint64
)

// The processor.
var (
	wordBytes, hasRepeat, neededFeatures uint64
	// The target's extension needs these of the features, and that the kernel saves these states.
	extensionFeatures, extensionStates uint64
	// wasmFloatMode rounds to nearest, keeps subnormals and masks exceptions. floatFlags are the bits of the
	// floating-point state that only record exceptions.
	wasmFloatMode, floatFlags uint64
)

// The parts of Linux's interface that differ among processors.
var (
	// These are the offsets in a ucontext_t of the program counter, the stack pointer, the base register, and the
	// register of a call's first argument.
	contextPC, contextStack, contextBase, contextArgument uint64
	// restorerFlag is SA_RESTORER where that is required.
	restorerFlag                uint64
	openDirectory, openNoFollow uint64

	sysWrite, sysReadv, sysWritev, sysPread, sysPwrite, sysClose, sysSeek, sysFcntl, sysDup              uint64
	sysOpenat, sysStatx, sysGetdents, sysMkdirat, sysUnlinkat, sysRenameat2, sysLinkat, sysSymlinkat     uint64
	sysReadlinkat, sysUtimensat, sysFtruncate, sysFsync, sysFdatasync                                    uint64
	sysMmap, sysMprotect, sysMunmap, sysMremap, sysSigaction, sysSigaltstack, sysKill, sysGetpid         uint64
	sysExitGroup, sysClockGettime, sysClockGetres, sysPpoll, sysGetrandom, sysSchedYield, sysSigprocmask uint64
)

// The text starts with four words of 32 bits, which the linker fills in. Package runtime has the same offsets.
const (
	contentsWord = 0 // the offset of the table of contents, which follows the code
	// Only an object has the others.
	hostFacingWord = 4  // the offset of the functions that may run before the base register is set
	trapWord       = 8  // the offset of Trap
	sharedWord     = 12 // the distance from this word to the bytes that all instances share
)

// inText returns the address that one of the first three words gives.
func inText(word uint64) uint64 { return textStart() + uint64(load32(textStart()+word)) }
