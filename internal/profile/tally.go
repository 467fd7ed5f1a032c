package profile

// A tally adds up records in any order, and then sorts them into a Recording.

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
)

const (
	// tallyBytes is about the most that a tally holds. A record names the size of its function, so without a bound
	// a few bytes could claim any amount. It has room for all that two full recorders can report.
	tallyBytes = 512 << 20
	// These are generous guesses at what a place and a count take, with their copies in the Recording.
	placeBytes = 640
	slotBytes  = 72
)

// Tally is a sum of records. The zero value is empty.
type Tally struct {
	places map[place]*sums
	used   int64
}

// sums is the counts of one place.
type sums struct {
	counts map[slot]uint64
	// entered and window are an instruction's.
	entered uint64
	window  window
}

var runsSlot = slot{kind: RecordRuns}

// Add includes the records of the module with a digest. If one is damaged, or they would take too much memory,
// it includes none and says so.
func (t *Tally) Add(digest uint64, records []byte) (frames Frames, ok bool) {
	var cost int64
	var last place
	frames, ok = eachRecord(digest, records, func(r *record) {
		// What is there already costs nothing, so the reports of a long run need no more room than its first few.
		known := t.places[r.place]
		if known == nil && r.place != last {
			cost += r.place.bytes()
		}
		if known == nil || known.counts[r.slot] == 0 {
			cost += slotBytes
		}
		last = r.place
	})
	if !ok || cost > tallyBytes-t.used {
		return Frames{}, false
	}
	t.used += cost
	eachRecord(digest, records, t.add)
	return frames, true
}

func (p place) bytes() int64 {
	if p.kind == RecordFunction {
		return placeBytes + int64(p.layout)*WordBytes
	}
	return placeBytes
}

func (t *Tally) add(r *record) {
	if t.places == nil {
		t.places = map[place]*sums{}
	}
	s := t.places[r.place]
	if s == nil {
		s = &sums{counts: map[slot]uint64{}}
		t.places[r.place] = s
	}
	if r.slot == runsSlot {
		if s.counts[runsSlot] == 0 {
			s.window = r.window
		}
		s.window.merge(&r.window)
		s.entered = Sum(s.entered, r.entered)
	}
	if r.count > 0 {
		s.counts[r.slot] = Sum(s.counts[r.slot], r.count)
	}
}

// merge keeps the lesser bytes, so that the order of merging makes no difference.
func (w *window) merge(other *window) {
	for i := range w.changed {
		w.changed[i] |= other.changed[i] | (w.bytes[i] ^ other.bytes[i])
	}
	if bytes.Compare(other.bytes[:], w.bytes[:]) < 0 {
		w.bytes = other.bytes
	}
}

// MergeRecordings adds up recordings. The order in which they are given makes no difference.
func MergeRecordings(recordings ...Recording) Recording {
	var t Tally
	for _, module := range slices.Concat(recordings...) {
		eachRecord(module.Digest, module.records(), t.add)
	}
	return t.Recording()
}

// comparePlaces puts an interpreter right before its instructions.
func comparePlaces(a, b place) int {
	return cmp.Or(
		cmp.Compare(a.digest, b.digest),
		cmp.Compare(a.function, b.function),
		cmp.Compare(a.layout, b.layout),
		cmp.Compare(a.kind, b.kind),
		cmp.Compare(a.instruction.Address, b.instruction.Address),
		cmp.Compare(a.instruction.Opcode, b.instruction.Opcode),
	)
}

func compareSlots(a, b slot) int {
	return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(a.second, b.second))
}

// Recording returns the sum so far. It leaves out an instruction whose bytes were on a line that was lost.
func (t *Tally) Recording() (recording Recording) {
	for _, at := range slices.SortedFunc(maps.Keys(t.places), comparePlaces) {
		if len(recording) == 0 || recording[len(recording)-1].Digest != at.digest {
			recording = append(recording, ModuleRun{Digest: at.digest})
		}
		module := &recording[len(recording)-1]
		s := t.places[at]
		switch at.kind {
		case RecordReports:
			module.Reports = s.counts[slot{kind: RecordReports}]
		case RecordFunction:
			module.Functions = append(module.Functions, s.function(at))
		case RecordInterpreter:
			run := module.interpreter(at)
			run.Dispatches = s.counts[slot{kind: RecordTotal}]
			run.Prologue, _, _ = s.lists()
		case RecordInstruction:
			if s.counts[runsSlot] > 0 {
				run := module.interpreter(at)
				run.Instructions = append(run.Instructions, s.instruction(at))
			}
		}
	}
	return recording
}

// interpreter returns the run that a place belongs to, which is the last or else a new one.
func (m *ModuleRun) interpreter(at place) *InterpreterRun {
	last := len(m.Interpreters) - 1
	if last < 0 || m.Interpreters[last].Function != at.function || m.Interpreters[last].Shape != at.layout {
		m.Interpreters = append(m.Interpreters, InterpreterRun{Function: at.function, Shape: at.layout})
		last++
	}
	return &m.Interpreters[last]
}

func (s *sums) function(at place) FunctionRun {
	run := FunctionRun{Index: at.function, Calls: s.counts[slot{kind: RecordTotal}]}
	if at.layout > 0 {
		run.Branches = make([]uint64, at.layout)
	}
	edges, targets, _ := s.lists()
	for _, edge := range edges {
		run.Branches[edge.Edge] = edge.Count
	}
	run.Targets = targets
	return run
}

func (s *sums) instruction(at place) Instruction {
	in := Instruction{
		InstructionKey: at.instruction,
		Count:          s.counts[runsSlot],
		Entered:        s.entered,
		Bytes:          s.window.bytes,
		Changed:        s.window.changed,
	}
	in.Edges, in.Values, in.Next = s.lists()
	return in
}

func (s *sums) lists() (edges []EdgeCount, values []ValueCount, next []Successor) {
	for _, at := range slices.SortedFunc(maps.Keys(s.counts), compareSlots) {
		count := s.counts[at]
		switch at.kind {
		case RecordEdge:
			edges = append(edges, EdgeCount{Edge: at.first, Count: count})
		case RecordValue:
			values = append(values, ValueCount{Site: at.first, Value: at.second, Count: count})
		case RecordNext:
			key := InstructionKey{Address: at.first, Opcode: at.second}
			next = append(next, Successor{InstructionKey: key, Count: count})
		}
	}
	return edges, values, next
}
