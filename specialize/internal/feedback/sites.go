package feedback

// What is counted in a function, and how a function is recognized in another build.
// Stored profiles depend on both, so a change here makes them all stale.

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	// A br_table with more edges than this is not counted, since each edge takes a counter.
	maxCountedCases = 512
	// A constant of smaller magnitude is taken not to be an address. By default, wasm-ld puts no data below this.
	lowestAddress = 1024
)

// sites lists what is counted in a function. Everything is in reverse postorder, which is the order of the counts.
type sites struct {
	graph    ssa.Graph
	branches []branch
	// calls are the indirect calls through table 0.
	calls []ssa.Value
	// edges is the number of edge counters. The first counts the function's entry.
	edges int
}

// branch is a br_if or a br_table whose edges are counted.
type branch struct {
	block ssa.Block
	// firstCounter is the index of the counter of its first edge. Those of the others follow.
	firstCounter int
}

func findSites(f *ssa.Func) *sites {
	s := &sites{edges: 1}
	s.graph.Compute(f)
	for _, b := range s.graph.Order() {
		for _, v := range f.Code(b) {
			if f.Op(v) == wasm.CallIndirect && f.Table(v) == 0 {
				s.calls = append(s.calls, v)
			}
		}
		first, end := f.Edges(b)
		op := f.Op(f.Terminator(b))
		isSmallTable := op == wasm.BrTable && end-first <= maxCountedCases
		if op == wasm.BrIf || isSmallTable {
			s.branches = append(s.branches, branch{block: b, firstCounter: s.edges})
			s.edges += int(end - first)
		}
	}
	return s
}

// tableIndex returns the operand of an indirect call that chooses its target.
func tableIndex(f *ssa.Func, call ssa.Value) ssa.Value {
	args := f.Args(call)
	return args[len(args)-1]
}

// callsOnward reports whether an indirect call is of another kind of function than its own, as when a stub calls one of
// the guest's functions and not the next stub.
func callsOnward(f *ssa.Func, call ssa.Value) bool { return !f.Callee(call).Equal(f.Signature()) }

func digest(data []byte) uint64 {
	sum := sha256.Sum256(data)
	return binary.LittleEndian.Uint64(sum[:])
}

// appendOp adds an instruction to a shape, without anything that a linker or an allocator chooses.
func appendOp(shape []byte, op wasm.Op, imm uint64) []byte {
	// The binary encoding is fixed by the specification, and the numbering of wasm.Op is not.
	info := op.Info()
	shape = binary.AppendUvarint(shape, uint64(info.Code))
	shape = append(shape, info.Prefix)

	// Small constants and offsets tell functions apart. Indices and addresses move when the program is edited.
	hasNumber := op.IsAccess() || op == wasm.I32Const || op == wasm.I64Const
	// Of a number and its negation, read as unsigned, the lesser is its distance from zero.
	magnitude := min(uint32(imm), -uint32(imm))
	if hasNumber && magnitude < lowestAddress {
		shape = binary.AppendUvarint(shape, imm)
	}
	return shape
}

// ContentOf returns the content of the name of a function that was projected from some data.
func ContentOf(data []byte) uint64 { return digest(data) }

// Describe names a function as projected from the given data, and says how much is counted in it.
func Describe(f *ssa.Func, data []byte) profile.Layout {
	s := findSites(f)
	var shape []byte
	for _, b := range s.graph.Order() {
		for _, v := range f.Code(b) {
			shape = appendOp(shape, f.Op(v), f.Imm(v))
		}
		// A successor is named by its rank, which does not depend on the ids that blocks happen to have.
		for e, end := f.Edges(b); e < end; e++ {
			shape = binary.AppendUvarint(shape, uint64(s.graph.Rank(f.Target(e))))
		}
	}
	return profile.Layout{
		Name:  profile.Name{Shape: digest(shape), Content: ContentOf(data)},
		Edges: s.edges,
		Sites: len(s.calls),
	}
}

// NameTable names the ordinary function in each slot of table 0. A slot that is empty, or holds an import,
// has the zero name.
func NameTable(m *wasm.Module, table wasm.TableImage) []profile.Name {
	names := make([]profile.Name, table.Size)
	symbols := m.Names()
	for slot, function := range table.Functions {
		if uint64(slot) >= table.Size || m.Funcs[function].Imported {
			continue
		}
		// A name's Shape is the part that survives more changes. A symbol survives even an edit of the code.
		body := m.Funcs[function].Body
		if symbol := symbols.Func(function); symbol != "" {
			names[slot] = profile.Name{Shape: digest([]byte(symbol)), Content: digest(shapeOfBody(body))}
		} else {
			names[slot] = profile.Name{Shape: digest(shapeOfBody(body)), Content: digest(body)}
		}
	}
	return names
}

func shapeOfBody(body []byte) []byte {
	var shape []byte
	var in wasm.Instr
	reader := wasm.NewCodeReader(body)
	reader.Locals()
	for reader.Next(&in) {
		shape = appendOp(shape, in.Op, in.Imm)
	}
	return shape
}
