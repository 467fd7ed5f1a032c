package legalize

// Some processors of a target have an extension that does in one instruction what takes the others many, as AVX-512
// does a product of 64-bit lanes. A function that would gain gets two versions, and its entry picks one:
//
//	b0(x, y):                        b0(x, y):
//	    p = i64x2.mul x, y               br_if hasExtension -> b1, b2
//	    return p               →     b1: p = i64x2.mul x, y        marked as mach.Extended
//	                                     return p
//	                                 b2: q = i64x2.mul x, y
//	                                     return q
//
// The two differ only in that mark, which lets the rules use the extension, and give the same results.

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// A function of more than maxVersionedValues is not doubled for the sake of a few operators. The number is a judgement.
const maxVersionedValues = 20000

// deservesVersions needs the graph of the function.
func (l *Legalizer) deservesVersions(f *ssa.Func) bool {
	if l.GainsByExtension == nil {
		return false
	}
	values := 0
	gains := false
	for _, b := range l.graph.Order() {
		values += len(f.Code(b))
		for _, v := range f.Code(b) {
			// The entry could not ask the instance, if the function is the one that makes it.
			if f.Op(v) == wasm.Call && l.intrinsics[f.Imm(v)] == "setBase" {
				return false
			}
			gains = gains || f.Type(v) == wasm.V128 && l.GainsByExtension(f.Op(v))
		}
	}
	return gains && values <= maxVersionedValues
}

// lowerBothVersions is the first pass over a whole function.
func (l *Legalizer) lowerBothVersions() {
	l.out = l.to.At(ssa.Entry)
	hasExtension := l.load(wasm.I32Load, l.base(), l.Layout.Globals[l.Runtime.Globals["hasExtension"]])
	l.out.Emit(wasm.BrIf, wasm.Void, 0, hasExtension)
	edges := l.to.NewEdges(ssa.Entry, 2)

	for n, isExtended := range []bool{true, false} {
		start := l.to.NewBlock()
		l.to.SetEdge(edges+ssa.Edge(n), start)
		// Neither version can use what the other has computed.
		l.addresses = dense.Zeroed(l.addresses, l.from.NumValues())
		l.isExtended = isExtended
		l.copyBlocks(start, l.lower)
	}
}
