package source

// An object is a guest in its host's process, and must leave each thread as it found it.
//
// The guest runs on a stack that belongs to its instance, and each of its functions that makes calls compares the
// stack pointer with stackLimit. So running out needs no signal stack, takes nothing from the host's stack, and is
// found before any of the host's code runs. An import goes back to the host's stack, below the call of the export:
//
//	the host's stack            the instance's stack
//	  main
//	  export's bridge
//	  trap scope  --------------> guest
//	                              guest
//	  import's bridge <---------- trampoline
//	  import
//	  export's bridge
//	  trap scope  --------------> guest
//
// A trap scope is a trampoline that saves the host's registers. A trap returns from the innermost one.

const (
	// A function checks the stack after it has made its frame, and a leaf does not check. So two frames may lie beyond
	// the limit. The third part is for the runtime, and for the handlers of the host's signals.
	beyondLimitBytes = 3 * maxFrameBytes
	objectStackBytes = pageBytes + beyondLimitBytes + stackBytes
)

// The bridge of an export restores these when it returns, so each describes the innermost call from the host.
var (
	// hostStack is the stack pointer in the trap scope, or 0 if the host is not calling.
	hostStack uint64
	// guestStack is where the unused part of the instance's stack starts, whenever the host is running.
	guestStack uint64
	// nestedBytes is how much of the host's stack the calls within calls have taken.
	nestedBytes uint64
)

var (
	stackLimit uint64 //nolint:unused // The prologues of the guest's functions read it.
	// outerHostStack is the hostStack of the enclosing call, until CheckHostStack has used it. Otherwise it is 0.
	outerHostStack uint64
	probed         uint32 //nolint:unused // It only keeps the loads of CheckHostStack from being removed.
	// hostFloatState is the host's floating-point state, while the guest runs.
	hostFloatState uint64
	// These are one more than a trap's number, or 0: that of the call in progress, and that of the latest to end.
	pendingTrap, reportedTrap uint32
)

// New is for C. Each list ends with a null pointer, or is one.
func New(argumentList, environmentList uint64) uint64 {
	extension := checkProcessor()
	setBase(reserveInstance())
	initialize(argumentList, environmentList)
	hasExtension = extension

	// The stack is the lowest part of the instance, and its own lowest part is a guard page.
	guestStack = base() - instanceBytes
	stackLimit = guestStack - stackBytes
	syscall(sysMprotect, guestStack-objectStackBytes, pageBytes, noAccess, 0, 0, 0)

	chainHandler()
	runStart()
	return base()
}

// Free is for C.
func Free(instance uint64) {
	if instance == 0 {
		return
	}
	setBase(instance)
	closeAll()
	for memory := uint64(1); memory < memoryCount; memory++ {
		release(load64(descriptor(memory)), pageBytes, memory)
	}
	release(instance, bytesBelowBase(), 0)
}

// MemorySize is for C.
func MemorySize(instance uint64) uint64 { return load64(instance - memoriesBelow + sizeField) }

// Reason is for C. It returns the name of the latest call's trap, or 0.
func Reason(instance uint64) uint64 {
	setBase(instance)
	if reportedTrap == 0 {
		return 0
	}
	return nthString(textStart()+reasonsAt, reportedTrap-1)
}

// ResultArea is where an import leaves its results, if it has several.
func ResultArea() uint64 { return base() - resultsBelow }

// Enter begins a call from the host.
func Enter() {
	outerHostStack = hostStack
	UseWasmFloats()
}

// Leave ends a call from the host, and reports whether it trapped.
func Leave() bool {
	UseHostFloats()
	outerHostStack = 0
	reportedTrap = pendingTrap
	pendingTrap = 0
	return reportedTrap != 0
}

// UseWasmFloats keeps the host's floating-point state for later. The guest cannot see the exception flags, so it gets
// those that the host had last time. Then the state usually need not be written at all.
func UseWasmFloats() { hostFloatState = swapFloatState(hostFloatState&floatFlags | wasmFloatMode) }

// UseHostFloats also discards the exception flags that the guest has raised.
func UseHostFloats() { swapFloatState(hostFloatState) }

// CheckHostStack comes before an import. It traps if a recursion through the host is about to use up the host's stack.
//
// Only a call within a call can do that. Nothing tells where the host's stack ends or what an import needs, so this
// asks for as much room again as the nested calls have taken, and reads it. A fault in that read is a trap. So shallow
// nesting works on the smallest stack, and a runaway stops with half of the stack, or maxReserveBytes, still free.
func CheckHostStack() {
	// Both limits are judgements, and were not measured.
	const (
		maxReserveBytes = 256 << 10
		// A call that is further than this from the enclosing one is taken to come from another stack.
		maxRoundBytes = 1 << 20
		smallestPage  = 4096
	)
	if outerHostStack == 0 {
		return
	}
	// The stack grows downwards, so this is what the host has used since the enclosing call.
	round := outerHostStack - hostStack
	outerHostStack = 0
	if round > maxRoundBytes {
		return
	}
	nestedBytes += round
	needed := min(nestedBytes, maxReserveBytes)
	if needed < round {
		needed = round
	}
	// The steps are small enough not to miss a guard page, and the last goes beyond what is needed.
	for depth := uint64(0); depth < needed+smallestPage; {
		depth += smallestPage
		probed |= load8(hostStack - depth)
	}
}

// returnToHost does not return, unless there is no call from the host to return from.
func returnToHost(trap uint32) {
	if isObject != 0 && hostStack != 0 {
		pendingTrap = trap + 1
		unwind()
	}
}
