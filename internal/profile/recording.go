package profile

// What a training run shows of a module that makes no requests. Everything here is advice: the compiler tests each
// guess at run time, and must not trust a length or an index that it finds in a recording.

import "math"

// WindowBytes is how many bytes of memory are recorded from the address of each instruction on. It covers the longest
// instructions of the usual interpreters, their inline caches, and the opcode that follows.
const WindowBytes = 32

// A probe counts its first ValuesPerProbe values at each instruction apart, and any others under OtherValues.
const (
	ValuesPerProbe = 32
	OtherValues    = math.MaxUint32
)

// Recording has one entry for each core module that ran, in the order of their digests.
type Recording []ModuleRun

// ModuleRun is the counts of one core module.
type ModuleRun struct {
	// Digest covers the module's code, and not its data. So a rebuilt application on the same engine matches.
	Digest uint64
	// Reports counts the calls or requests that were added up here.
	Reports uint64
	// Functions has the ordinary functions that ran, by rising index.
	Functions []FunctionRun
	// Interpreters has the dispatch loops that ran, by rising index of their functions.
	Interpreters []InterpreterRun
}

// FunctionRun is the counts of an ordinary function, from all its callers together.
type FunctionRun struct {
	Index uint32
	Calls uint64
	// Branches follows the order of the body's bytes. An if or a br_if has two counts: for a condition that is not
	// zero, and for one that is. A br_table has one for each label, with the default last.
	Branches []uint64
	// Targets has the table indices that were called. A site is a call_indirect's position among those of the body.
	Targets []ValueCount
}

// ValueCount counts the times that one site had one value. Lists are sorted by site, and then by value.
type ValueCount struct {
	Site, Value uint32
	Count       uint64
}

// InterpreterRun is the counts of a function that has the shape of an interpreter.
type InterpreterRun struct {
	Function uint32
	// Shape is the digest of the function as it was prepared, which gives the numbers of edges and sites their meaning.
	Shape uint64
	// Dispatches counts every instruction that ran. That includes those which Instructions leaves out, because they
	// ran only once in a report or because the recorder was full.
	Dispatches uint64
	// Prologue has the edges that were taken before the first instruction of a call.
	Prologue []EdgeCount
	// Instructions is sorted by key.
	Instructions []Instruction
}

// InstructionKey tells apart the instructions of one interpreter. Code that is rewritten has several at one address.
type InstructionKey struct {
	Address uint32
	// Opcode is whatever selects the handler. It need not be the number that the guest's own source uses.
	Opcode uint32
}

// Instruction is the counts of one instruction of the guest's bytecode.
type Instruction struct {
	InstructionKey
	// Count is how often it ran, and Entered is how often it was the first of a call of the interpreter.
	Count, Entered uint64
	// Bytes is the memory at its address when it first ran. Changed has the bits that differed in any later run.
	// In a profile that was saved, those bits of Bytes are zero.
	Bytes, Changed [WindowBytes]byte
	// Edges has the edges that were taken from its dispatch until the next one, sorted by number. If it was the
	// first of a call, they also count the calls whose prologue took each edge, and so does Values.
	Edges []EdgeCount
	// Next has the instructions that followed it in the same call of the interpreter, sorted by key.
	Next []Successor
	// Values has what the dispatch loop's probes saw meanwhile. A site is a probe's position in the loop's list.
	Values []ValueCount
}

// EdgeCount counts one way out of a branch of an interpreter.
type EdgeCount struct {
	Edge  uint32
	Count uint64
}

// Successor counts the times that one instruction followed another.
type Successor struct {
	InstructionKey
	Count uint64
}

// Renumbered returns a run that has other indices for its functions, and lacks those that are not kept.
// It shares their counts with the original. The new indices must be in the same order as the old.
func (m *ModuleRun) Renumbered(renumber func(old uint32) (index uint32, kept bool)) ModuleRun {
	moved := ModuleRun{Digest: m.Digest, Reports: m.Reports}
	for _, function := range m.Functions {
		if index, kept := renumber(function.Index); kept {
			function.Index = index
			moved.Functions = append(moved.Functions, function)
		}
	}
	for _, in := range m.Interpreters {
		if index, kept := renumber(in.Function); kept {
			in.Function = index
			moved.Interpreters = append(moved.Interpreters, in)
		}
	}
	return moved
}
