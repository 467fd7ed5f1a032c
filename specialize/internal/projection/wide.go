package projection

// A compiler copies or clears a small struct in line, 8 or 16 bytes at a time. One abstract value cannot describe the
// several fields in those bytes. So before a lenient attempt follows the frame, such accesses are divided:
//
//	x = i64.load a                  low = i32.load a;  high = i32.load offset=4 a
//	i64.store b, x          =>      i32.store offset=4 b, high;  i32.store b, low

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

func (g *generic) divideWideCopies() {
	f := g.f
	isCopied := map[ssa.Value]bool{}
	for _, b := range g.graph.Order() {
		for _, v := range f.Code(b) {
			if g.isWideCopy(v) {
				isCopied[f.Args(v)[1]] = true
			}
		}
	}

	// A definition comes before its uses in this order, so a store finds the fields of its value.
	fields := map[ssa.Value][]ssa.Value{}
	for _, b := range g.graph.Order() {
		code := f.At(ssa.NoBlock)
		for _, v := range f.Code(b) {
			if !g.isWideCopy(v) {
				code.Add(v)
				if isCopied[v] {
					fields[v] = g.readFields(&code, v)
				}
				continue
			}
			// The last field goes first. If any is out of bounds that one is, so a trap still leaves memory unchanged.
			for i, field := range slices.Backward(fields[f.Args(v)[1]]) {
				code.OpWith(wasm.I32Store, fieldOf(f, v, i), f.Args(v)[0], field)
			}
		}
		f.SetCode(b, code.Code)
	}
}

// isWideCopy picks the wide stores to the frame whose value is loaded, or is a constant vector.
func (g *generic) isWideCopy(v ssa.Value) bool {
	f := g.f
	if f.Op(v) != wasm.I64Store && f.Op(v) != wasm.V128Store {
		return false
	}
	isDivisible := func(access ssa.Value) bool { return f.Imm(access) < math.MaxInt32 }
	stored := f.Args(v)[1]
	isLoaded := (f.Op(stored) == wasm.I64Load || f.Op(stored) == wasm.V128Load) && isDivisible(stored)
	isToFrame := g.stack.IsRead(f, affine.Of(f, f.Args(v)[0]).Base)
	return isToFrame && isDivisible(v) && (isLoaded || f.Op(stored) == wasm.V128Const)
}

// readFields adds code for each field of a wide load or constant.
func (g *generic) readFields(code *ssa.Builder, v ssa.Value) (fields []ssa.Value) {
	f := g.f
	if f.Op(v) == wasm.V128Const {
		contents := f.Wide(v)
		for field := range slices.Chunk(contents[:], fieldSize) {
			fields = append(fields, code.Const(wasm.I32, uint64(binary.LittleEndian.Uint32(field))))
		}
		return fields
	}
	for i := range int(f.Op(v).Info().Size) / fieldSize {
		fields = append(fields, code.OpWith(wasm.I32Load, fieldOf(f, v, i), f.Args(v)[0]))
	}
	return fields
}

// fieldOf returns the immediates for one field of a wide access. They promise no alignment.
func fieldOf(f *ssa.Func, access ssa.Value, field int) wasm.Immediates {
	imm := f.Immediates(access)
	imm.Imm += uint64(field * fieldSize)
	imm.Align = 0
	return imm
}
