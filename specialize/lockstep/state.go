package lockstep

import (
	"encoding/binary"
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/compile"
)

// The harness keeps its own state in a memory of its own, the control memory. These are the fixed addresses.
const (
	eventsAt         = 0   // u64: events so far
	nextCheckpointAt = 8   // u64: the count at which to stop next
	hashAt           = 16  // u64: of all events and their values
	callsAt          = 24  // u64: specialized calls so far
	choiceAt         = 32  // u64: which code the wrappers call
	eventKindAt      = 40  // u32: the kind of the latest event
	eventRequestAt   = 44  // u32: its request
	depthAt          = 48  // u32: activations in progress
	pendingStackAt   = 52  // u32: bytes in the list of stack slots whose stores are deferred
	pendingLocalsAt  = 56  // u32: bytes in the same list for locals
	lastReturnedAt   = 64  // the record of the activation that ended last
	valuesAt         = 128 // the arguments or results of the latest event

	wordSize = 8
	// valueSize is room for any value: one word, or two for a vector.
	valueSize = 2 * wordSize
)

// These have the wrappers call the reference, or the specialized code.
const (
	referenceChoice = iota
	specializedChoice
)

// trialChoice has the wrappers of one job call an extension, and all others the reference.
func trialChoice(j *compile.Job) int { return specializedChoice + 1 + j.Position }

// noRequest is the request of a mismatch that comes before any specialized call.
const noRequest = -1

// The kinds of event.
const (
	eventCall = iota
	eventReturn
	eventThrow
)

// The fields of an activation record, which stands for one call of a wrapper.
const (
	callField      = 0 // u64: its number, from 1
	requestField   = 8
	stackField     = 12 // the lengths of the two lists of deferred stores on entry
	localsField    = 16
	globalsField   = 20 // the address of its specialization globals
	activationSize = 24
)

const (
	// maxActivations is more than the engine's stack has room for, so the records cannot overflow.
	maxActivations = 1 << 20
	// listSize bounds each list of deferred stores. Past it, slots are merely excused for longer.
	listSize = 1 << 22
)

// What the flag memory says of each byte of memory 0.
const (
	// flagPending marks a deferred store: an intrinsic wrote the byte, and no sync.stack has followed.
	// It may differ for as long as the reference still holds what was written, which the shadow memory keeps.
	flagPending = 1
	// flagFrame marks a byte that was in a shadow-stack frame whose stores the specialized code dropped.
	flagFrame = 2
	// flagConstant marks a byte that has been declared constant.
	flagConstant = 3
)

// layout places the parts of the control memory whose size depends on the module.
type layout struct {
	// globals has a value for each global, reached a byte for each request, and arguments the words
	// of all specialization globals.
	globals, reached, arguments int
	// activations is a stack of records, whose first is unused. The lists hold the addresses of deferred stores.
	activations, stackList, localList int
	end                               int
}

func newLayout(globals, requests, argumentBytes int) (l layout) {
	align := func(address int) int { return (address + wordSize - 1) &^ (wordSize - 1) }
	l.globals = valuesAt + valueSize*wasm.MaxParams
	l.reached = l.globals + valueSize*globals
	l.arguments = align(l.reached + requests)
	l.activations = l.arguments + argumentBytes
	l.stackList = l.activations + activationSize*maxActivations
	l.localList = l.stackList + listSize
	l.end = l.localList + listSize
	return l
}

// culprit returns the activation that is running or, between activations, the last that ran.
func (l layout) culprit(s state) (request int, call uint64) {
	// The first record of the stack is unused, so the depth is the index of the innermost.
	record := lastReturnedAt
	if depth := int(s.u32(depthAt)); depth > 0 {
		record = l.activations + activationSize*depth
	}
	call = s.u64(record + callField)
	if call == 0 {
		return noRequest, 0
	}
	return int(s.u32(record + requestField)), call
}

// state is the memories of a side at rest. They are the instance's own, and are valid until it is resumed.
type state struct {
	// memories are the guest's.
	memories               [][]byte
	control, flags, shadow []byte
}

const (
	harnessModule     = "futamura.lockstep"
	startExport       = harnessModule + ".start"
	saveGlobalsExport = harnessModule + ".globals"
)

func memoryExport(index int) string { return fmt.Sprintf("%s.memory.%d", harnessModule, index) }

// The harness's memories, which follow the guest's.
const (
	controlMemory  = iota
	flagMemory     // a flag for each byte of memory 0
	shadowMemory   // what each deferred store wrote, at the same address
	registerMemory // the reference's registers, which are not compared
	addedMemories
)

// view returns the state of a side, given a way to find its exported memories.
func (h *harness) view(memory func(export string) []byte) state {
	all := make([][]byte, h.memories+registerMemory)
	for index := range all {
		all[index] = memory(memoryExport(index))
	}
	added := all[h.memories:]
	return state{
		memories: all[:h.memories],
		control:  added[controlMemory],
		flags:    added[flagMemory],
		shadow:   added[shadowMemory],
	}
}

func (s state) u32(at int) uint32          { return binary.LittleEndian.Uint32(s.control[at:]) }
func (s state) u64(at int) uint64          { return binary.LittleEndian.Uint64(s.control[at:]) }
func (s state) put64(at int, value uint64) { binary.LittleEndian.PutUint64(s.control[at:], value) }

// mayDiffer reports whether the guest interface lets a byte of memory 0 differ from the reference's.
func (s state) mayDiffer(at int) bool {
	switch s.flag(at) {
	case flagFrame:
		return true
	case flagPending:
		// Once a plain store has replaced what the intrinsic wrote, both sides must have that.
		return s.shadow[at] == s.memories[0][at]
	}
	return false
}

func (s state) isConstant(at int) bool { return s.flag(at) == flagConstant }

// flag returns 0 for a byte that has none. The flag memory grows only when a flag is set.
func (s state) flag(at int) byte {
	if at >= len(s.flags) {
		return 0
	}
	return s.flags[at]
}
