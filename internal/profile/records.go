package profile

// A recording is stored as a stream of records, in a file and in the lines of a log alike. Three kinds of record name
// a place, and the others add counts to the place that was named last. docs/profiles.md has the table.

import (
	"encoding/binary"
	"math"
)

// A record starts with a varint that has one of these kinds in its low RecordBits, and an operand above them.
// Each comment gives the operand, and then what follows.
const (
	RecordFunction    = iota // its index; its number of branch counts
	RecordInterpreter        // its function; its shape, as a word
	RecordInstruction        // its address; its opcode
	RecordTotal              // zero; the calls of a function, or the dispatches of an interpreter
	RecordRuns               // zero; an instruction's count, its entries, its bytes and their changes
	RecordEdge               // the number of a branch count or of an edge; a count
	RecordValue              // a site; a value and a count
	RecordNext               // an address; an opcode and a count
	RecordReports            // zero; a count
	RecordFrame              // in a log only: 0 to begin a report, or 1 to end it; nothing

	RecordBits = 4
)

// maxBranches is more than the largest body that engines accept can have, as each takes at least a byte.
const maxBranches = 8 << 20

// place is what some counts belong to. Its kind is that of the record that named it.
type place struct {
	kind     int
	digest   uint64
	function uint32
	// layout is a function's number of branch counts, or an interpreter's shape.
	layout      uint64
	instruction InstructionKey
}

// slot is one count of a place. Its kind is that of the record that adds to it.
type slot struct {
	kind          uint8
	first, second uint32
}

// record is a decoded record that has counts.
type record struct {
	place place
	slot  slot
	count uint64
	// entered and window belong to a RecordRuns.
	entered uint64
	window  window
}

// window is the Bytes and Changed of an instruction.
type window struct{ bytes, changed [WindowBytes]byte }

// Frames counts the records of the kind RecordFrame.
type Frames struct{ Begun, Ended int }

// Cursor reads the numbers of a line or a file. After an error it returns zeros, so its user checks only at the end.
type Cursor struct {
	Rest   []byte
	Failed bool
}

// Require fails unless a condition holds.
func (c *Cursor) Require(condition bool) {
	if !condition {
		c.Failed = true
	}
}

// Varint reads an unsigned LEB128 number.
func (c *Cursor) Varint() uint64 {
	number, length := binary.Uvarint(c.Rest)
	if length <= 0 {
		c.Failed = true
		return 0
	}
	c.Rest = c.Rest[length:]
	return number
}

// Bytes reads a short run of bytes.
func (c *Cursor) Bytes(length int) []byte {
	if len(c.Rest) < length {
		c.Failed = true
		return make([]byte, length)
	}
	taken := c.Rest[:length]
	c.Rest = c.Rest[length:]
	return taken
}

// Word reads a little-endian u64.
func (c *Cursor) Word() uint64 { return binary.LittleEndian.Uint64(c.Bytes(WordBytes)) }

func (c *Cursor) narrow(number uint64) uint32 {
	c.Require(number <= math.MaxUint32)
	return uint32(number)
}

// eachRecord decodes the records of one module, and reports whether all were well formed. It stops at one that is not.
func eachRecord(digest uint64, stream []byte, visit func(*record)) (frames Frames, ok bool) {
	c := Cursor{Rest: stream}
	module := place{kind: RecordReports, digest: digest}
	at := module
	var r record
	for len(c.Rest) > 0 && !c.Failed {
		head := c.Varint()
		kind := int(head & (1<<RecordBits - 1))
		operand := c.narrow(head >> RecordBits)
		switch kind {
		case RecordFunction:
			at = place{kind: kind, digest: digest, function: operand, layout: c.Varint()}
			c.Require(at.layout <= maxBranches)
		case RecordInterpreter:
			at = place{kind: kind, digest: digest, function: operand, layout: c.Word()}
		case RecordInstruction:
			c.Require(at.kind == RecordInterpreter || at.kind == RecordInstruction)
			at.kind = kind
			at.instruction = InstructionKey{Address: operand, Opcode: c.narrow(c.Varint())}
		case RecordFrame:
			c.Require(operand <= 1)
			frames.Begun += int(1 - operand)
			frames.Ended += int(operand)
		default:
			r = record{place: at, slot: slot{kind: uint8(kind), first: operand}}
			if kind == RecordReports {
				r.place = module
			}
			r.read(&c)
			if !c.Failed {
				visit(&r)
			}
		}
	}
	return frames, !c.Failed
}

// read takes what follows the head, and checks that the place can have such a count.
func (r *record) read(c *Cursor) {
	kind := r.slot.kind
	if kind == RecordValue || kind == RecordNext {
		r.slot.second = c.narrow(c.Varint())
	}
	r.count = c.Varint()
	switch owner := r.place.kind; kind {
	case RecordReports:
		c.Require(r.slot.first == 0)
	case RecordTotal:
		c.Require(r.slot.first == 0 && (owner == RecordFunction || owner == RecordInterpreter))
	case RecordRuns:
		c.Require(r.slot.first == 0 && owner == RecordInstruction && r.count > 0)
		r.entered = c.Varint()
		copy(r.window.bytes[:], c.Bytes(WindowBytes))
		copy(r.window.changed[:], c.Bytes(WindowBytes))
	case RecordEdge:
		c.Require(owner != RecordReports && (owner != RecordFunction || uint64(r.slot.first) < r.place.layout))
	case RecordValue:
		c.Require(owner == RecordFunction || owner == RecordInstruction)
	case RecordNext:
		c.Require(owner == RecordInstruction)
	default:
		c.Failed = true
	}
}

// stream is some records that are being written.
type stream []byte

func (s *stream) put(kind int, operand uint32, numbers ...uint64) {
	*s = binary.AppendUvarint(*s, uint64(operand)<<RecordBits|uint64(kind))
	for _, number := range numbers {
		*s = binary.AppendUvarint(*s, number)
	}
}

// records returns the stream of a module.
func (m *ModuleRun) records() []byte {
	var s stream
	s.put(RecordReports, 0, m.Reports)
	for _, f := range m.Functions {
		s.put(RecordFunction, f.Index, uint64(len(f.Branches)))
		s.put(RecordTotal, 0, f.Calls)
		for i, count := range f.Branches {
			if count > 0 {
				s.put(RecordEdge, uint32(i), count)
			}
		}
		s.putValues(f.Targets)
	}
	for _, run := range m.Interpreters {
		s.put(RecordInterpreter, run.Function)
		s = appendWord(s, run.Shape)
		s.put(RecordTotal, 0, run.Dispatches)
		s.putEdges(run.Prologue)
		for i := range run.Instructions {
			s.putInstruction(&run.Instructions[i])
		}
	}
	return s
}

func (s *stream) putInstruction(in *Instruction) {
	s.put(RecordInstruction, in.Address, uint64(in.Opcode))
	if in.Count > 0 {
		s.put(RecordRuns, 0, in.Count, in.Entered)
		*s = append(append(*s, in.Bytes[:]...), in.Changed[:]...)
	}
	s.putEdges(in.Edges)
	s.putValues(in.Values)
	for _, next := range in.Next {
		s.put(RecordNext, next.Address, uint64(next.Opcode), next.Count)
	}
}

func (s *stream) putEdges(edges []EdgeCount) {
	for _, edge := range edges {
		s.put(RecordEdge, edge.Edge, edge.Count)
	}
}

func (s *stream) putValues(values []ValueCount) {
	for _, value := range values {
		s.put(RecordValue, value.Site, uint64(value.Value), value.Count)
	}
}
