package source

// An object shares its process. A trap goes back to the host, and a fault that is not the guest's goes to the handler that was there before.

// These are written for each module.
var (
	// unwind returns from the call that catcher names.
	unwind      func()
	callHandler func(signal, details, context, handler uint64)
)

// Constants. The text has a word at unguardedAt, which gives the offset of the code in which a fault is the host's,
// and one at sharedAt, which gives the distance from itself to the bytes that all instances share.
var isObject, unguardedAt, sharedAt, reasonsAt, resultsBelow uint64

var (
	// catcher is the stack pointer of the innermost call from C.
	catcher uint64
	// These are one more than a trap's number, or 0.
	pendingTrap, reportedTrap uint32
)

// The shared bytes have the previous action for the signal, and then whether it has been replaced.
const actionBytes, usedOnce = 32, 0x80000000

func sharedBytes() uint64 {
	return textStart() + sharedAt + uint64(int64(int32(load32(textStart()+sharedAt))))
}

// ResultArea is where an import leaves its results, if it has several.
func ResultArea() uint64 { return base() - resultsBelow }

func returnToHost(trap uint32) {
	if isObject != 0 && catcher != 0 {
		pendingTrap = trap + 1
		unwind()
	}
}

// Leave ends a call from C, and reports whether that trapped.
func Leave(outerCatcher uint64) bool {
	catcher = outerCatcher
	reportedTrap = pendingTrap
	pendingTrap = 0
	return reportedTrap != 0
}

// Reason is for C.
func Reason(instance uint64) uint64 {
	setBase(instance)
	if reportedTrap == 0 {
		return 0
	}
	reason := textStart() + reasonsAt
	for left := reportedTrap; left > 1; left-- {
		reason += length(reason) + 1
	}
	return reason
}

// chainAction installs an action only once, so that several objects cannot come to pass a fault round in a circle.
func chainAction(action uint64) {
	if load32(sharedBytes()+actionBytes) != 0 {
		return
	}
	found := action + actionBytes
	syscall(sysSigaction, segmentationFault, 0, found, 8, 0, 0)
	if loadWord(found) != onSignal() {
		Move(sharedBytes(), found, actionBytes)
		storeWord(action+wordBytes, loadWord(action+wordBytes)&^usedOnce)
		if restorerFlag != 0 {
			// Only the previous handler ever returns, so its way back will do.
			storeWord(action+2*wordBytes, loadWord(found+2*wordBytes))
		}
		syscall(sysSigaction, segmentationFault, action, 0, 8, 0, 0)
	}
	store32(sharedBytes()+actionBytes, 1)
}

// ChainedFault has no instance unless the fault is in guarded code.
func ChainedFault(signal, details, context uint64) {
	const ignore = 1
	wasSent := int32(load32(details+8)) <= 0
	if !wasSent && loadWord(context+contextPC)-textStart() < uint64(load32(textStart()+unguardedAt)) {
		Fault(signal, details, context)
	} else if handler := loadWord(sharedBytes()); handler > ignore {
		callHandler(signal, details, context, handler)
		return
	}
	syscall(sysSigaction, segmentationFault, sharedBytes(), 0, 8, 0, 0)
	syscall(sysKill, uint64(syscall(sysGetpid, 0, 0, 0, 0, 0, 0)), segmentationFault, 0, 0, 0, 0)
	exit(128 + segmentationFault)
}
