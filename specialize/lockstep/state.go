package lockstep

import (
	"encoding/binary"
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
)

// The harness keeps its own state in a memory of its own, the control memory. These are the fixed addresses.
const (
	eventsAt         = 0  // u64: events so far
	nextCheckpointAt = 8  // u64: the count at which to stop next
	hashAt           = 16 // u64: of all events and their values
	callsAt          = 24 // u64: specialized calls so far
	choiceAt         = 32 // u64: 0 in the reference, or one more than the variant to run
	eventKindAt      = 40
	eventRequestAt   = 44
	depthAt          = 48 // activations in progress
	pendingStackAt   = 52 // bytes in the list of pending stack slots
	pendingLocalsAt  = 56 // bytes in the list of pending locals
	lastReturnedAt   = 64 // an activation record
	valuesAt         = 128

	// valueSize is room for any value: one u64, or two for a vector.
	valueSize = 16
)

// The kinds of event.
const (
	eventCall = iota
	eventReturn
	eventThrow
)

// The fields of an activation record.
const (
	callField      = 0 // u64: its number, from 1
	requestField   = 8
	stackField     = 12 // the lengths of the pending lists on entry
	localsField    = 16
	globalsField   = 20 // the address of its specialization globals
	activationSize = 24
)

const (
	maxActivations = 1 << 20
	// listSize bounds each pending list. Past it, slots are merely excused for longer.
	listSize = 1 << 22
)

// What the flag memory says of each byte of memory 0.
const (
	// flagPending: an intrinsic wrote it, and no sync.stack has since made both sides store it.
	// It may differ for as long as the reference still holds what was written, which the shadow memory keeps.
	flagPending = 1
	// flagFrame: it was in a shadow-stack frame whose stores the specialized code dropped.
	flagFrame = 2
	// flagConstant: it has been declared constant.
	flagConstant = 3
)

// layout places the parts of the control memory whose size depends on the module.
type layout struct {
	globals, reached, arguments            int
	activations, stackList, localList, end int
}

func newLayout(globals, requests, argumentBytes int) (l layout) {
	align := func(address int) int { return (address + 7) &^ 7 }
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
	record := lastReturnedAt
	if depth := int(s.u32(depthAt)); depth > 0 {
		record = l.activations + activationSize*depth
	}
	if call = s.u64(record + callField); call == 0 {
		return -1, 0
	}
	return int(s.u32(record + requestField)), call
}

// state is the memories of a side at rest.
type state struct {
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
	controlMemory = iota
	flagMemory
	shadowMemory
	registerMemory
	addedMemories
)

func (h *harness) view(memory func(export string) []byte) state {
	all := make([][]byte, h.memories+registerMemory)
	for index := range all {
		all[index] = memory(memoryExport(index))
	}
	added := all[h.memories:]
	return state{all[:h.memories], added[controlMemory], added[flagMemory], added[shadowMemory]}
}

func (s state) u32(at int) uint32          { return binary.LittleEndian.Uint32(s.control[at:]) }
func (s state) u64(at int) uint64          { return binary.LittleEndian.Uint64(s.control[at:]) }
func (s state) put64(at int, value uint64) { binary.LittleEndian.PutUint64(s.control[at:], value) }

// mayDiffer reports whether the guest interface lets a byte of memory 0 differ from the reference's.
func (s state) mayDiffer(at int) bool {
	return at < len(s.flags) && (s.flags[at] == flagFrame || s.flags[at] == flagPending && s.shadow[at] == s.memories[0][at])
}
