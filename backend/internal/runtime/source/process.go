package source

// The guest has a stack of its own with a guard below it, so no function has to check for the end.
// A fault in the text is a trap: out of bounds if its address is in a memory's reservation, and otherwise of the stack.

const (
	stackBytes, stackGuardBytes, signalStackBytes = 8 << 20, 2 << 20, 64 << 10
	trapStatus                                    = 134
	outOfBounds, stackExhausted                   = 1, 2
	segmentationFault                             = 11
	// The handler takes details, runs on the other stack, and is used once.
	actionFlags       = 0x4 | 0x08000000 | 0x40000000 | 0x80000000
	stackOff, unblock = 2, 1
	// A function that sets the stack goes on using its frame, which is then above the top. Guest code may be inlined in it.
	maxFrameBytes = 1 << 20
)

// The scratch area has these parts.
const (
	smallAt, namesAt, linkAt, pathAt, listAt, filesAt = 0, 512, 2048, 8192, 24576, 32768
	pathBytes, listBytes                              = listAt - pathAt, filesAt - listAt
)

var (
	arguments, environment, stackTop uint64
	latestTrap                       uint32
)

func scratch(part uint64) uint64 { return base() - scratchBelow + part }

func stringAt(place uint64) uint64 { return textStart() + stringsAt + place }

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

func checkProcessor() {
	if neededFeatures != 0 && uint64(features())&neededFeatures != neededFeatures {
		die(text("this program needs a processor of level x86-64-v3, with AVX2 and BMI2\n"), 1)
	}
}

// reserveStack returns the lowest address that may be used.
func reserveStack(guardBytes, bytes uint64) uint64 {
	address := reserve(guardBytes + bytes)
	if address == 0 || !allow(address+guardBytes, bytes) {
		die(text("cannot reserve the address space for the stack; raise the limit with ulimit -v\n"), 1)
	}
	return address + guardBytes
}

// Start is where a process begins, with the stack that the kernel made.
func Start(stack uint64) {
	checkProcessor()
	// The stack comes first, because a memory can settle for what is left.
	bottom := reserveStack(stackGuardBytes, stackBytes+maxFrameBytes)
	setBase(reserveInstance())
	initialize(stack+wordBytes, stack+(loadWord(stack)+2)*wordBytes)
	stackTop = bottom + stackBytes
	setStack(stackTop)
	runStart()
	runMain()
	exit(0)
}

// New is for C. Each list ends with a null pointer, or is one.
func New(argumentList, environmentList uint64) uint64 {
	checkProcessor()
	setBase(reserveInstance())
	initialize(argumentList, environmentList)
	runStart()
	return base()
}

func initialize(argumentList, environmentList uint64) {
	fillInstance()
	arguments, environment = argumentList, environmentList
	catchFaults()
	openFiles()
}

func catchFaults() {
	record := scratch(smallAt)
	syscall(sysSigaltstack, 0, record, 0, 0, 0, 0)
	if load32(record+wordBytes)&stackOff != 0 {
		storeWord(record, reserveStack(0, signalStackBytes))
		storeWord(record+wordBytes, 0)
		storeWord(record+2*wordBytes, signalStackBytes)
		syscall(sysSigaltstack, record, 0, 0, 0, 0, 0)
	}
	Fill(record, 0, actionMaskAt+8)
	storeWord(record, onSignal())
	storeWord(record+wordBytes, actionFlags|restorerFlag)
	if isObject != 0 {
		chainAction(record)
		return
	}
	syscall(sysSigaction, segmentationFault, record, 0, 8, 0, 0)
	// A process inherits its blocked signals, and a fault while this one is blocked would kill it with no message.
	store64(record, 1<<(segmentationFault-1))
	syscall(sysSigprocmask, unblock, record, 0, 8, 0, 0)
}

// Fault handles a signal. The base is still in its register if the fault is in the text. Any other kills the process,
// and so does a signal that was sent, whose code is not positive.
func Fault(_, details, context uint64) {
	if pc := loadWord(context + contextPC); pc < textStart() || pc >= contents() || int32(load32(details+8)) <= 0 {
		syscall(sysKill, uint64(syscall(sysGetpid, 0, 0, 0, 0, 0, 0)), segmentationFault, 0, 0, 0, 0)
		exit(128 + segmentationFault)
	}
	address := loadWord(details + 8 + wordBytes)
	for memory := uint64(0); memory < memoryCount; memory++ {
		if address-load64(descriptor(memory)) < load64(descriptor(memory)+reservedField) {
			Trap(outOfBounds)
		}
	}
	Trap(stackExhausted)
}

// Trap does not return.
func Trap(trap uint32) {
	returnToHost(trap)
	if stopsAtTraps == 0 {
		latestTrap = trap
		catchFaults()
		setStack(stackTop)
		afterTrap(latestTrap)
		exit(0)
	}
	name := textStart() + trapNamesAt
	for ; trap > 0; trap-- {
		name += length(name) + 1
	}
	complain(name)
	exit(trapStatus)
}
