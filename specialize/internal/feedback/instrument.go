package feedback

// Counting adds no branch. A small function also notes which of its edges it has taken, and leaves that in a
// global when it returns. Its caller counts that with the target, so each site learns its own paths through a shared stub.

import (
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxEdgesWithPaths is where the bits of a path would stand for too many edges each.
const maxEdgesWithPaths = 120

// writer builds a list of instructions.
type writer struct {
	f    *ssa.Func
	code []ssa.Value
}

func (w *writer) add(op wasm.Op, typ wasm.ValType, imm uint64, args ...ssa.Value) ssa.Value {
	w.code = append(w.code, w.f.NewValue(op, typ, wasm.Immediates{Imm: imm}, args...))
	return w.code[len(w.code)-1]
}

func (w *writer) op(op wasm.Op, args ...ssa.Value) ssa.Value {
	return w.add(op, op.Info().Result, 0, args...)
}
func (w *writer) i32(value uint32) ssa.Value { return w.add(wasm.I32Const, wasm.I32, uint64(value)) }
func (w *writer) i64(value uint64) ssa.Value { return w.add(wasm.I64Const, wasm.I64, value) }

type instrumenter struct {
	writer
	*Counters
	// start is where the function's counts are in the profile.
	start uint32
}

// Instrument makes a function count. It is the one at a position among those that the counters were made for.
func (c *Counters) Instrument(f *ssa.Func, position int) {
	s, in := findSites(f), instrumenter{writer{f: f}, c, c.starts[position]}
	tellsPaths, branches, calls := s.edges <= maxEdgesWithPaths, s.branches, s.calls
	for _, b := range s.graph.Order() {
		old := slices.Clone(f.Code(b))
		if in.code = in.code[:0]; b == ssa.Entry {
			in.count(0, ssa.NoValue)
			in.add(wasm.LocalSet, wasm.Void, 0, in.i64(uint64(c.firstSlot)+uint64(position)))
		}
		called := ssa.NoValue
		for i, v := range old {
			if called != ssa.NoValue && f.Op(v) != wasm.Pick {
				site := in.start + uint32(s.edges*profile.WordBytes+(len(s.calls)-len(calls))*profile.SiteBytes)
				in.add(wasm.Call, wasm.Void, uint64(c.sample), in.i32(site), called)
				called, calls = ssa.NoValue, calls[1:]
			}
			switch {
			case len(calls) > 0 && v == calls[0]:
				called = f.Args(v)[len(f.Args(v))-1]
			case i == len(old)-1 && len(branches) > 0 && branches[0].block == b:
				in.countBranch(branches[0], tellsPaths)
				branches = branches[1:]
			case f.Op(v) == wasm.Return && tellsPaths:
				in.add(wasm.GlobalSet, wasm.Void, uint64(c.lastPaths), in.add(wasm.LocalGet, wasm.I64, 0))
			}
			in.code = append(in.code, v)
		}
		f.SetCode(b, in.code)
	}
	f.PromoteLocals(1)
}

// count adds one to an edge's count, or to the one that many bytes further on.
func (in *instrumenter) count(edge int, further ssa.Value) {
	address, offset := in.add(wasm.GlobalGet, wasm.I32, uint64(in.base)), uint64(in.start)+uint64(edge*profile.WordBytes)
	if further != ssa.NoValue {
		address = in.op(wasm.I32Add, address, further)
	}
	in.add(wasm.I64Store, wasm.Void, offset, address, in.op(wasm.I64Add, in.add(wasm.I64Load, wasm.I64, offset, address), in.i64(1)))
}

func (in *instrumenter) countBranch(at branch, tellsPaths bool) {
	f := in.f
	operand := f.Args(f.Terminator(at.block))[0]
	if first, end := f.Edges(at.block); f.Op(f.Terminator(at.block)) == wasm.BrTable {
		last := in.i32(uint32(end - first - 1))
		in.count(at.first, in.op(wasm.I32Mul, in.add(wasm.Select, wasm.I32, 0, operand, last, in.op(wasm.I32LtU, operand, last)), in.i32(profile.WordBytes)))
		return
	}
	if in.count(at.first, in.op(wasm.I32Mul, in.op(wasm.I32Eqz, operand), in.i32(profile.WordBytes))); tellsPaths {
		bit := func(edge int) ssa.Value { return in.i64(profile.PathBit(edge) << profile.TargetBits) }
		taken := in.add(wasm.Select, wasm.I64, 0, bit(at.first), bit(at.first+1), operand)
		in.add(wasm.LocalSet, wasm.Void, 0, in.op(wasm.I64Or, in.add(wasm.LocalGet, wasm.I64, 0), taken))
	}
}
