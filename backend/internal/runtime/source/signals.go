package source

// An access beyond a memory's end reaches a guard page, and the handler of SIGSEGV turns that fault into a trap.
//
// An executable owns the signal. An object shares it: its handler takes the place of the earlier one, but with that
// one's flags and mask. So the kernel itself chooses the stack and blocks the signals that the earlier handler asked
// for, and a signal that is not the guest's needs only a jump to that handler.

const (
	segmentationFault = 11
	signalSetBytes    = 8
	// The handlers that are not functions: SIG_DFL and SIG_IGN.
	defaultAction, ignoreAction = 0, 1
	// The flags of an action.
	withDetails   = 0x4        // SA_SIGINFO
	onSignalStack = 0x08000000 // SA_ONSTACK
	restartsCalls = 0x10000000 // SA_RESTART
	notBlocked    = 0x40000000 // SA_NODEFER
	usedOnce      = 0x80000000 // SA_RESETHAND
	// What sigprocmask may do.
	block, unblock, setMask = 0, 1, 2
	// actionBytes is room for any target's struct sigaction. It starts with the handler, and the flags follow.
	actionBytes = 32
)

// The bytes that all instances of an object share. runtime.SharedBytes is their size.
const (
	earlierAction = 0
	ownAction     = actionBytes
	savedMask     = 2 * actionBytes
	// installer is the id of the process in which some thread has begun to install the handler.
	installer = savedMask + signalSetBytes
	// isInstalled is set once earlierAction may be read, and isSpent once a handler with usedOnce has been used.
	isInstalled = installer + 4
	isSpent     = isInstalled + 4
)

func shared(field uint64) uint64 {
	word := textStart() + sharedWord
	return word + uint64(int64(int32(load32(word)))) + field
}

func setAction(action, replaced uint64) {
	syscall(sysSigaction, segmentationFault, action, replaced, signalSetBytes, 0, 0)
}

func processID() uint64 { return uint64(syscall(sysGetpid, 0, 0, 0, 0, 0, 0)) }

// wasSent tells a signal that some process sent from a fault, by the si_code in its details.
func wasSent(details uint64) bool { return int32(load32(details+8)) <= 0 }

// trapOfFault takes any fault outside the instance's memories to be at the end of a stack.
func trapOfFault(instance, details uint64) uint32 {
	address := loadWord(details + 8 + wordBytes) // si_addr
	for memory := uint64(0); memory < memoryCount; memory++ {
		described := instance - memoriesBelow + memory*descriptorBytes
		// The difference is unsigned, so one comparison tests both ends of the reservation and its guard.
		if address-load64(described)+guardBelow < load64(described+reservedField)+guardBelow {
			return outOfBounds
		}
	}
	return stackExhausted
}

// catchFaults installs an executable's handler. That needs a stack of its own, since the guest's may be what ran out.
func catchFaults() {
	const disabled, signalStackBytes = 2, 64 << 10
	// A stack_t has an address, flags and a size. An earlier call may already have made the stack.
	record := scratch(smallAt)
	syscall(sysSigaltstack, 0, record, 0, 0, 0, 0)
	if load32(record+wordBytes)&disabled != 0 {
		storeWord(record, reserveStack(0, signalStackBytes))
		storeWord(record+wordBytes, 0)
		storeWord(record+2*wordBytes, signalStackBytes)
		syscall(sysSigaltstack, record, 0, 0, 0, 0, 0)
	}

	// This handler never returns, so it needs no restorer, only the flag that claims one.
	Fill(record, 0, actionBytes)
	storeWord(record, onSignal())
	storeWord(record+wordBytes, withDetails|onSignalStack|notBlocked|usedOnce|restorerFlag)
	setAction(record, 0)

	// A process inherits its blocked signals, and a fault while this one is blocked would kill it with no message.
	store64(record, 1<<(segmentationFault-1))
	syscall(sysSigprocmask, unblock, record, 0, signalSetBytes, 0, 0)
}

// Fault is an executable's handler. If the fault is in the text, the base is still in its register.
func Fault(_, details, context uint64) {
	pc := loadWord(context + contextPC)
	if pc < textStart() || pc >= contents() || wasSent(details) {
		// The action has been reset, so this kills the process.
		syscall(sysKill, processID(), segmentationFault, 0, 0, 0, 0)
		exit(128 + segmentationFault)
	}
	Trap(trapOfFault(base(), details))
}

// chainHandler returns once an object's handler is installed. Exactly one thread installs it: were two to do so,
// with another object's in between, the handlers would pass a fault round in a circle.
func chainHandler() {
	for load32(shared(isInstalled)) == 0 {
		// The claim names the process, so that a child of fork does not wait for a thread that it does not have.
		self := uint32(processID())
		if exchange(shared(installer), self) != self {
			replaceAction()
			break
		}
		syscall(sysSchedYield, 0, 0, 0, 0, 0, 0)
	}
	// For a thread that has waited, this is the barrier between reading the flag and reading earlierAction.
	exchange(shared(isInstalled), 1)
}

func replaceAction() {
	own := shared(ownAction)
	earlier := shared(earlierAction)
	// With no new action, this only reads the current one.
	setAction(0, own)
	if loadWord(own) == onSignal() {
		// The parent of this process had got that far when it forked.
		return
	}
	Move(earlier, own, actionBytes)

	// The kernel must not reset this handler, so HandlerFor imitates that for the earlier one.
	flags := loadWord(own+wordBytes)&^usedOnce | withDetails
	if loadWord(own) <= ignoreAction {
		// There was no handler whose flags could be copied.
		Fill(own, 0, actionBytes)
		flags = withDetails | onSignalStack | restartsCalls | restorerFlag
		if restorerFlag != 0 {
			storeWord(own+2*wordBytes, textStart()+signalReturnAt)
		}
	}
	storeWord(own, onSignal())
	storeWord(own+wordBytes, flags)

	// The handler waits for isInstalled, so it must not interrupt this thread until that is set.
	mask := shared(savedMask)
	store64(mask, 1<<(segmentationFault-1))
	syscall(sysSigprocmask, block, mask, mask, signalSetBytes, 0, 0)
	// Another object may have put its handler in since the action was read. This one call both installs ours and
	// says which it replaced, so none is lost. The other copied its flags from the same action, so ours still suit.
	setAction(own, earlier)
	exchange(shared(isInstalled), 1)
	syscall(sysSigprocmask, setMask, mask, 0, signalSetBytes, 0, 0)
}

// HandlerFor is an object's handler. It returns the address of the handler to jump to, or 0 if it has dealt with the
// signal. A later handler may have called it, so it takes all registers from the context.
func HandlerFor(details, context uint64) uint64 {
	if !wasSent(details) && isInGuest(context) {
		// The thread goes on in Trap once every handler has returned. The kernel has then restored the signal mask.
		storeWord(context+contextArgument, uint64(trapOfFault(loadWord(context+contextBase), details)))
		storeWord(context+contextPC, inText(trapWord))
		return 0
	}

	// The signal is not the guest's. This call waits until the earlier action has been recorded.
	chainHandler()
	handler := loadWord(shared(earlierAction))
	isUsedOnce := loadWord(shared(earlierAction)+wordBytes)&usedOnce != 0
	if handler > ignoreAction && (!isUsedOnce || exchange(shared(isSpent), 1) == 0) {
		return handler
	}
	// Linux ignores a signal that was sent, but never a fault.
	if handler != ignoreAction || !wasSent(details) {
		takeDefaultAction(details)
	}
	return 0
}

// isInGuest reports whether a thread was running this object's code on an instance's stack.
func isInGuest(context uint64) bool {
	// The differences are unsigned, so each comparison tests both ends of its range.
	if loadWord(context+contextPC)-textStart() >= inText(hostFacingWord)-textStart() {
		return false
	}
	lowest := loadWord(context+contextBase) - bytesBelowBase()
	return loadWord(context+contextStack)-lowest <= objectStackBytes
}

// takeDefaultAction has the process die once the handler returns. A fault simply happens again, so that a core dump
// or a debugger shows the true one. A signal that may not come again is sent.
func takeDefaultAction(details uint64) {
	const fromKernel = 0x80 // SI_KERNEL
	action := shared(ownAction)
	storeWord(action, defaultAction)
	setAction(action, 0)
	if wasSent(details) || load32(details+8) == fromKernel {
		syscall(sysKill, processID(), segmentationFault, 0, 0, 0, 0)
	}
}
