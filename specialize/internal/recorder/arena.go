package recorder

// All core modules that share a memory count in one arena, in its last pages.
//
//	0                            base
//	| the guest's memory | gap   | header | directory | functions and loops | hash tables | heap |
//
// The guest's memory.size leaves out the arena and the gap. Its memory.grow takes from the gap, and moves the arena up
// when that is too small. So the guest gets the very addresses that it would without the recorder.
//
// Counts are kept in nodes. A function, a loop or an instruction is an owner, which has a list of counters: one for
// each edge, value and successor that was seen under it. The fields are at these offsets:
//
//	     counter            instruction        loop                function
//	 0   value              address                                whether the next report is to look at it
//	 4   site               opcode
//	 8   count              count              dispatches          calls
//	16   follower           follower           follower
//	20   distance to owner  0                  0
//	24   next in its chain  next in its chain
//	28   next counter       first counter      first counter       first counter
//	32                      entries            bytes of the heap   the counts of its branches, from here on
//	40                      its loop           0
//	44                      next instruction   first instruction
//	48                      window
//	80                      changed bits
//
// A running interpreter has a cursor: the node that it counted last. A node's follower is the counter that came after
// it last time, and most often does again, so few events need the hash tables. The node 0 is the header's first bytes.
// It matches nothing, and is the cursor during an instruction that there was no room for.

import (
	"encoding/binary"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/guestcode"
)

const (
	nodeBytes        = 32
	loopBytes        = 48
	instructionBytes = loopBytes + 2*profile.WindowBytes
	callsAt          = 8

	// A counter's site says what its value is: an edge's number, the node of a successor, or what a probe or an
	// indirect call saw.
	edgeSite       = 1
	nextSite       = 2
	firstValueSite = 3
)

// The header.
const (
	// gapAt has the pages of the gap, allocatedAt the bytes of the heap that are in use, and reportingAt is set during
	// a report.
	gapAt       = nodeBytes
	allocatedAt = gapAt + 4
	reportingAt = allocatedAt + 4
	lineAreaAt  = 2 * nodeBytes
	directoryAt = (lineAreaAt + guestcode.LineAreaBytes + nodeBytes) / nodeBytes * nodeBytes

	// An entry of the directory has, as u64, a module's digest and a loop's shape or a function's number of branch
	// counts; and then, as u32, the function's index, its node, and whether it is a loop.
	entryBytes = 32
)

// The sizes are judgements. Pages of the heap that are not used cost a host nothing but addresses.
const (
	// heapBytes gives one loop 48 MiB, which is 100,000 instructions with twelve counters each.
	heapBytes = 64 << 20
	// grantBytes is how much a loop gets before it must show that it runs its instructions again.
	grantBytes = 4 << 20
	// These are the logarithms of the tables' numbers of 32-bit words.
	recentBits      = 16
	instructionBits = 16
	counterBits     = 18

	// maxStepBytes covers the longest record, the names of its place, and the word that holds the checksum.
	maxStepBytes = 128
)

// arena is the layout of one memory's counts.
type arena struct {
	// entries are the directory, and nodeBytes is the size of the nodes that they have.
	entries   []*entry
	nodeBytes int
}

// entry is a function that counts.
type entry struct {
	digest uint64
	// function is its index, and number is what the recording calls it.
	function, number uint32
	// layout is a loop's shape, or an ordinary function's number of branch counts.
	layout uint64
	isLoop bool
	// position is that of its node, among those of all entries.
	position int
}

func (a *arena) add(e entry) *entry {
	e.position = a.nodeBytes
	if e.isLoop {
		a.nodeBytes += loopBytes
	} else {
		a.nodeBytes += nodeBytes + int(e.layout)*profile.WordBytes
	}
	a.entries = append(a.entries, &e)
	return &e
}

// The offsets that follow are known once all entries have been added.

func (a *arena) nodesAt() int           { return directoryAt + len(a.entries)*entryBytes }
func (a *arena) nodeOf(e *entry) uint64 { return uint64(a.nodesAt() + e.position) }
func (a *arena) recentAt() int          { return a.nodesAt() + a.nodeBytes }
func (a *arena) instructionsAt() int    { return a.recentAt() + 4<<recentBits }
func (a *arena) countersAt() int        { return a.instructionsAt() + 4<<instructionBits }
func (a *arena) heapAt() int            { return a.countersAt() + 4<<counterBits }
func (a *arena) pages() int             { return (a.heapAt() + heapBytes + wasm.PageSize - 1) / wasm.PageSize }

// data returns the parts of an arena at an address that do not start as zeros.
func (a *arena) data(base uint64) []wasm.Data {
	var directory []byte
	for _, e := range a.entries {
		var isLoop uint64
		if e.isLoop {
			isLoop = 1
		}
		for _, word := range []uint64{e.digest, e.layout, uint64(e.number) | a.nodeOf(e)<<32, isLoop} {
			directory = binary.LittleEndian.AppendUint64(directory, word)
		}
	}
	return []wasm.Data{
		guestcode.LineData(base+lineAreaAt, countlog.RecordingOpening),
		{Offset: wasm.Const(wasm.I32, base+uint64(directoryAt)), Bytes: directory},
	}
}

// bindings supplies the guest code of a module, in which a global has the arena's address.
func (a *arena) bindings(base uint32) guestcode.Bindings {
	imports := guestcode.Bindings{"module.base": uint64(base), "profile.otherValues": profile.OtherValues}
	imports.BindLines(lineAreaAt)
	for name, value := range map[string]int{
		"offset.gap":          gapAt,
		"offset.allocated":    allocatedAt,
		"offset.reporting":    reportingAt,
		"offset.directory":    directoryAt,
		"offset.recent":       a.recentAt(),
		"offset.instructions": a.instructionsAt(),
		"offset.counters":     a.countersAt(),
		"offset.heap":         a.heapAt(),

		"arena.pages":            a.pages(),
		"arena.directoryBytes":   len(a.entries) * entryBytes,
		"arena.entryBytes":       entryBytes,
		"arena.recentBits":       recentBits,
		"arena.instructionBits":  instructionBits,
		"arena.counterBits":      counterBits,
		"arena.heapBytes":        heapBytes,
		"arena.grantBytes":       grantBytes,
		"arena.nodeBytes":        nodeBytes,
		"arena.instructionBytes": instructionBytes,
		"arena.edgeSite":         edgeSite,
		"arena.nextSite":         nextSite,
		"arena.firstValueSite":   firstValueSite,
		"profile.valuesPerProbe": profile.ValuesPerProbe,

		"line.fullBytes":     countlog.MaxPayloadBytes - maxStepBytes,
		"line.kindBits":      profile.RecordBits,
		"record.function":    profile.RecordFunction,
		"record.interpreter": profile.RecordInterpreter,
		"record.instruction": profile.RecordInstruction,
		"record.total":       profile.RecordTotal,
		"record.runs":        profile.RecordRuns,
		"record.edge":        profile.RecordEdge,
		"record.value":       profile.RecordValue,
		"record.next":        profile.RecordNext,
		"record.reports":     profile.RecordReports,
		"record.frame":       profile.RecordFrame,
	} {
		imports[name] = uint64(value)
	}
	return imports
}
