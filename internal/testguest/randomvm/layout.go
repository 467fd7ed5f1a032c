package randomvm

// Where things are in memory. The C stack is far from all else, since nothing is promised about a wild access to it.

import "github.com/futamura/futamura/internal/wasm"

const (
	memoryPages = 4
	memoryEnd   = memoryPages * wasm.PageSize

	// StackBottom and StackTop bound the C stack.
	StackBottom = 0x18000
	StackTop    = 0x1a000

	// The interpreter's C frame, if it has one, and the place of the PC in it.
	frameBytes = 32
	framePC    = 8
)

// These are static data, so in a position-independent module they count from its base.
const (
	labelsAt    = 0x21000 // the jump table
	functionsAt = 0x21400 // the address of each function's code
	moodsAt     = 0x21500 // a byte for each mood
	tickAt      = 0x21510 // it rises with each entry that is taken from the script
	turnsAt     = 0x21520 // the same for each site, in a byte
	entryAt     = 0x21560 // the address of the last entry
	resultAt    = 0x21564
	armedAt     = 0x21568 // whether a try is open
	frameAt     = 0x2156c // where a C frame's address is published
	counterAt   = 0x23000 // a byte with room around it, so that code can be put over it
	scriptAt    = 0x25000 // a ring of entries for each site: an address to write to, and one to read from

	scriptSites = 64
	siteEntries = 8
	entryBytes  = 8
)

// These are given to the interpreter as pointers.
const (
	recordsAt   = 0x2a000 // for each call: its PC, its code, the register for a result, and its stack pointer
	heapAt      = 0x2b000
	pristineAt  = 0x2c000 // a copy of the code
	mutatedAt   = 0x2e000 // a copy with some changes
	sparesAt    = 0x30000 // any other words that a script reads
	registersAt = 0x32000
	codeAt      = 0x36000
	elsewhereAt = 0x3a000

	recordBytes = 16
	heapBytes   = 256
)

// The slots of a call, which start with its registers.
const (
	dataRegisters = 4
	firstCounter  = 4 // and the next, for an inner loop
	linkRegister  = 6
	firstTemp     = 7
	// stackSlots are the last of a frame.
	stackSlots = 10
	frameSlots = 24
	// farRegister is so far from the rest that it alone can lie in the code.
	farRegister = 255
)

// A mood is 0 in a calm scenario. Otherwise it makes something happen on the iterations that it selects.
const (
	moodCold   = iota // code runs that never did
	moodDivide        // a division by zero
	moodAbort         // a helper traps
	moodThrow         // an exception with no try
	moodCallee        // an indirect call has another target, or none
	moodPatch         // a store to a fixed distance from the PC changes a bit
	moods
)
