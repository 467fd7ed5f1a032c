// Package testguest builds snapshots around small interpreters, and runs them beside a reference.
//
// A test writes only the interpreter, a function $interp in the text format, and some programs for it. [Guest] adds
// the rest of a snapshot: the imports of the intrinsics, a memory, and a request for each program. The reference is
// the same text with the intrinsics defined in plain code, so it owes nothing to the product.
package testguest

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

// The memory map of a test guest. The interpreters in the tests write these addresses as numbers.
const (
	// HeadAddress holds the address of the first request.
	HeadAddress = 256
	// FlagAddress is set once the module has been specialized.
	FlagAddress = 260
	// NotesAddress holds a hash of all that was passed to $note, which is how a guest has a visible effect.
	NotesAddress = 264
	// globalsAddress has the reference's specialization globals, in eight bytes each.
	globalsAddress = 512
	// The scratch area is cleared before each run. The reference's registers are at its start, and the stack pointer
	// starts at its end.
	scratchStart = 4096
	scratchEnd   = 49152
	// zeroesAddress is given to specialized code in place of its bytecode.
	zeroesAddress = 49152
	// programsAddress has a word for each program: the address of its bytecode.
	programsAddress = 65536
	// SlotsAddress has a word for each program: the answer to its request, which is an index in the table, or 0.
	SlotsAddress = 196608
	// heapAddress is where the requests are.
	heapAddress = 327680
)

const (
	pageSize = 65536
	wordSize = 4
	// interpreterIndex is the place of $interp in the table.
	interpreterIndex = 1
)

// Guest is a snapshot with one request for $interp per program. $interp takes the address of its bytecode, which is
// known, and a number x, which is not.
//
// The export "run" calls one function of the table. "all" calls every request's function on each x below a count,
// and returns the sum of the results.
type Guest struct {
	// Imports holds any imports beside the intrinsics, and Source the other fields, among which is $interp.
	Imports, Source string
	Programs        [][]byte
	// Globals are the specialization globals of every request. Each is a uint32 or a []byte.
	// Only one may be a []byte, since the reference finds it at address 0.
	Globals []any
	// TableSize is for a guest that needs slots beyond the interpreter's.
	TableSize int
}

// The layout of a request, which is written out here so that the product's reader is tested against another account.
const (
	requestSize        = 32
	argumentHeaderSize = 16
	bufferAlignment    = 8

	isKnown    = 1
	kindI32    = 0
	kindBuffer = 4
)

func words(values ...int) []byte {
	var out []byte
	for _, v := range values {
		out = binary.LittleEndian.AppendUint32(out, uint32(v))
	}
	return out
}

func bufferArgument(contents []byte) []byte {
	padding := -len(contents) & (bufferAlignment - 1)
	header := words(isKnown, kindBuffer, len(contents), len(contents)+padding)
	return slices.Concat(header, contents, make([]byte, padding))
}

// Heap lays out the request list, and returns where each program's own copy of its bytecode is.
// Each request is followed by its arguments, and then by that copy, which is what the interpreter reads.
func (g Guest) Heap() (heap []byte, programs []int) {
	var globals []byte
	for _, global := range g.Globals {
		if contents, ok := global.([]byte); ok {
			globals = append(globals, bufferArgument(contents)...)
		} else {
			globals = append(globals, words(isKnown, kindI32, int(global.(uint32)), 0)...)
		}
	}
	previous := 0
	for i, program := range g.Programs {
		buffer := bufferArgument(program)
		arguments := slices.Concat(globals, buffer)
		bytecode := buffer[argumentHeaderSize:]

		requestAddress := heapAddress + len(heap)
		argumentsAddress := requestAddress + requestSize
		bytecodeAddress := argumentsAddress + len(arguments)
		next := bytecodeAddress + len(bytecode)
		if i == len(g.Programs)-1 {
			next = 0
		}
		// The guest's id for the function differs in every request, and must not keep equal requests apart.
		id := 7 * i
		request := words(next, previous, id, len(g.Globals), interpreterIndex,
			argumentsAddress, len(arguments), SlotsAddress+wordSize*i)

		heap = append(heap, slices.Concat(request, arguments, bytecode)...)
		programs = append(programs, bytecodeAddress)
		previous = requestAddress
	}
	return heap, programs
}

// commonFields are in every guest. Text fills in the names in braces.
const commonFields = `(type $generic (func (param i32 i32) (result i32)))
	(memory (export "memory") {pages})
	(table {tableSize} {tableSize} funcref)
	(elem (i32.const 1) $interp)
	(global $__stack_pointer (mut i32) (i32.const {scratchEnd}))
	(func (export "weval.pending.head") (result i32) (i32.const {head}))
	(func (export "weval.is.wevaled") (result i32) (i32.const {flag}))
	(func (export "run") (param $index i32) (param $code i32) (param $x i32) (result i32)
	  (call_indirect (type $generic) (local.get $code) (local.get $x) (local.get $index)))
	(func $all (export "all") (param $count i32) (result i32) (local $at i32) (local $x i32) (local $sum i32)
	  (loop $programs
	    (local.set $x (i32.const 0))
	    (loop $inputs
	      (memory.fill (i32.const {scratchStart}) (i32.const 0) (i32.const 32768))
	      (local.set $sum (i32.add (local.get $sum)
	        (call_indirect (type $generic)
	          (i32.load offset={programs} (local.get $at))
	          (local.get $x)
	          (i32.load offset={slots} (local.get $at)))))
	      (br_if $inputs (i32.lt_u (local.tee $x (i32.add (local.get $x) (i32.const 1))) (local.get $count))))
	    (br_if $programs (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 4))) (i32.const {slotsSize}))))
	  (local.get $sum))
	(func $note (param i32)
	  (i32.store (i32.const {notes})
	    (i32.add (i32.mul (i32.load (i32.const {notes})) (i32.const 31)) (local.get 0))))
	`

// Text returns the module, with the intrinsics imported or, for the reference, defined.
func (g Guest) Text(reference bool) []byte {
	heap, programs := g.Heap()
	fields := commonFields
	for name, value := range map[string]int{
		"{pages}":        1 + (heapAddress+len(heap))/pageSize,
		"{tableSize}":    max(interpreterIndex+1, g.TableSize),
		"{head}":         HeadAddress,
		"{flag}":         FlagAddress,
		"{notes}":        NotesAddress,
		"{scratchStart}": scratchStart,
		"{scratchEnd}":   scratchEnd,
		"{programs}":     programsAddress,
		"{slots}":        SlotsAddress,
		"{slotsSize}":    wordSize * len(programs),
	} {
		fields = strings.ReplaceAll(fields, name, fmt.Sprint(value))
	}

	var text strings.Builder
	text.WriteString("(module\n" + g.Imports)
	text.WriteString(g.intrinsicFields(reference))
	text.WriteString(fields)
	text.WriteString(dataSegment(programsAddress, words(programs...)))
	text.WriteString(dataSegment(HeadAddress, words(heapAddress)))
	text.WriteString(dataSegment(heapAddress, heap))
	for i, global := range g.Globals {
		if contents, ok := global.([]byte); ok {
			// The global's own cell stays 0, and so points at these bytes.
			text.WriteString(dataSegment(0, contents))
		} else {
			text.WriteString(dataSegment(globalsAddress+8*i, words(int(global.(uint32)))))
		}
	}
	text.WriteString(g.Source + ")")
	return []byte(text.String())
}

func dataSegment(address int, contents []byte) string {
	return fmt.Sprintf("(data (i32.const %d) %s)\n", address, Quote(contents))
}

// Quote returns bytes as a string of the text format.
func Quote(contents []byte) string {
	var text strings.Builder
	for _, b := range contents {
		fmt.Fprintf(&text, `\%02x`, b)
	}
	return `"` + text.String() + `"`
}
