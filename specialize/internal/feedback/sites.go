// Package feedback measures specialized functions, and compiles them by what was measured.
//
// Both work on a function as the projection leaves it, so a profile depends on no pass and no level.
// A profile only chooses among translations that are all right: every guess is checked at run time.
package feedback

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	maxCountedCases = 512
	// A smaller number is taken not to be an address.
	lowestAddress = 1024
)

// sites lists what is counted in a function, in the order of the counts.
type sites struct {
	graph    ssa.Graph
	branches []branch
	calls    []ssa.Value
	edges    int
}

// branch has the index of the count of its first edge.
type branch struct {
	block ssa.Block
	first int
}

func findSites(f *ssa.Func) *sites {
	s := &sites{edges: 1}
	s.graph.Compute(f)
	for _, b := range s.graph.Order() {
		for _, v := range f.Code(b) {
			if f.Op(v) == wasm.CallIndirect && f.Immediates(v).Aux == 0 {
				s.calls = append(s.calls, v)
			}
		}
		first, end := f.Edges(b)
		if op := f.Op(f.Terminator(b)); op == wasm.BrIf || op == wasm.BrTable && end-first <= maxCountedCases {
			s.branches, s.edges = append(s.branches, branch{b, s.edges}), s.edges+int(end-first)
		}
	}
	return s
}

func digest(data []byte) uint64 {
	sum := sha256.Sum256(data)
	return binary.LittleEndian.Uint64(sum[:])
}

// appendOp adds an instruction to a shape, without anything that a linker or an allocator chooses.
func appendOp(shape []byte, op wasm.Op, imm uint64) []byte {
	info := op.Info()
	if shape = append(binary.AppendUvarint(shape, uint64(info.Code)), info.Prefix); info.Size == 0 && op != wasm.I32Const && op != wasm.I64Const {
		return shape
	}
	if magnitude := min(uint32(imm), -uint32(imm)); magnitude < lowestAddress {
		return binary.AppendUvarint(shape, imm)
	}
	return shape
}

// Describe names a function as projected from the given data, and says how much is counted in it.
func Describe(f *ssa.Func, data []byte) profile.Layout {
	s := findSites(f)
	var shape []byte
	for _, b := range s.graph.Order() {
		for _, v := range f.Code(b) {
			shape = appendOp(shape, f.Op(v), f.Imm(v))
		}
		for e, end := f.Edges(b); e < end; e++ {
			shape = binary.AppendUvarint(shape, uint64(s.graph.Rank(f.Target(e))))
		}
	}
	return profile.Layout{Name: profile.Name{Shape: digest(shape), Content: digest(data)}, Edges: s.edges, Sites: len(s.calls)}
}

// NameTable names the ordinary function in each slot of table 0. An empty slot has the zero name.
func NameTable(m *wasm.Module, table wasm.TableImage) []profile.Name {
	names, given := make([]profile.Name, table.Size), m.Names()
	for slot, function := range table.Functions {
		if uint64(slot) >= table.Size || m.Funcs[function].Imported {
			continue
		}
		shape, reader := []byte{}, wasm.NewCodeReader(m.Funcs[function].Body)
		reader.Locals()
		for in := new(wasm.Instr); reader.Next(in); {
			shape = appendOp(shape, in.Op, in.Imm)
		}
		content := m.Funcs[function].Body
		if name := given.Func(function); name != "" {
			shape, content = []byte(name), shape
		}
		names[slot] = profile.Name{Shape: digest(shape), Content: digest(content)}
	}
	return names
}
