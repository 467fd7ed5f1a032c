package source

// An executable's guest has a stack of its own with guard pages below it, so no function has to check for the end.

const (
	stackBytes      = 8 << 20
	stackGuardBytes = 2 << 20
	// maxFrameBytes is the largest frame that package emit makes.
	maxFrameBytes = 1 << 20
	// trapStatus is what Wasmtime exits with after a trap.
	trapStatus = 134
	// These are two of the traps that package runtime numbers.
	outOfBounds, stackExhausted = 1, 2
)

// The parts of the instance's scratch area.
const (
	smallAt = 0     // one record of the kernel's
	namesAt = 512   // the last names of two paths
	linkAt  = 2048  // the target of a link
	pathAt  = 8192  // what is left of the path that is being walked
	listAt  = 24576 // vectors, folders on a path, entries of a folder, or descriptors to poll
	filesAt = 32768 // the table of descriptors, which alone lasts from one call to the next

	pathBytes = listAt - pathAt
	listBytes = filesAt - listAt
)

var (
	// These are lists of pointers to strings, as C's main takes them.
	arguments, environment uint64
	stackTop               uint64
	// latestTrap carries a trap's number across a change of stack.
	latestTrap   uint32
	hasExtension uint32 //nolint:unused // A function that has two versions reads it.
)

func scratch(part uint64) uint64 { return base() - scratchBelow + part }

func stringAt(place uint64) uint64 { return textStart() + stringsAt + place }

// nthString skips so many of the strings that follow one another from an address on.
func nthString(address uint64, n uint32) uint64 {
	for ; n > 0; n-- {
		address += length(address) + 1
	}
	return address
}

func complain(message uint64) { syscall(sysWrite, 2, message, length(message), 0, 0, 0) }

func exit(status uint64) {
	for {
		syscall(sysExitGroup, status, 0, 0, 0, 0, 0)
	}
}

func die(message, status uint64) {
	complain(stringAt(message))
	exit(status)
}

// checkProcessor gives 1 if the processor also has the target's extension.
func checkProcessor() uint32 {
	found := features()
	if found&neededFeatures != neededFeatures {
		die(text("this program needs a processor of level x86-64-v3, with AVX2 and BMI2\n"), 1)
	}
	if found&extensionFeatures == extensionFeatures && savedStates()&extensionStates == extensionStates {
		return 1
	}
	return 0
}

// reserveStack returns the lowest address that may be used.
func reserveStack(guardBytes, bytes uint64) uint64 {
	address := reserve(guardBytes + bytes)
	if address == 0 || !allow(address+guardBytes, bytes) {
		die(text("cannot reserve the address space for the stack; raise the limit with ulimit -v\n"), 1)
	}
	return address + guardBytes
}

// Start is where a process begins. The kernel's stack has a count, the arguments, a null pointer and the environment.
func Start(stack uint64) {
	extension := checkProcessor()
	// The stack comes first, because a memory can settle for what is left. This function goes on using its frame once
	// it has changed stacks, and guest code may be inlined in it, so there is room for a whole frame above the top.
	bottom := reserveStack(stackGuardBytes, stackBytes+maxFrameBytes)
	setBase(reserveInstance())
	// The environment comes after the count, that many arguments, and their null pointer.
	initialize(stack+wordBytes, stack+(loadWord(stack)+2)*wordBytes)
	hasExtension = extension
	catchFaults()
	// perf copies a stack up to the first page that is untouched, and cannot read the last word of its copy.
	stackTop = bottom + stackBytes - 16
	setStack(stackTop)
	runStart()
	runMain()
	exit(0)
}

func initialize(argumentList, environmentList uint64) {
	fillInstance()
	arguments = argumentList
	environment = environmentList
	openFiles()
}

// Trap does not return.
func Trap(trap uint32) {
	returnToHost(trap)
	if stopsAtTraps == 0 {
		// A test runs many cases in one process. The handler was good for one fault, so it is installed again.
		latestTrap = trap
		catchFaults()
		setStack(stackTop)
		afterTrap(latestTrap)
		exit(0)
	}
	complain(nthString(textStart()+trapNamesAt, trap))
	exit(trapStatus)
}
