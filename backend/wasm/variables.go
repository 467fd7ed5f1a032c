package wasm

import (
	"slices"

	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// demoteValues makes every block self-contained: a value that other blocks use is written to a
// variable at the end of its own, and read at the start of theirs. It returns the number of variables.
func demoteValues(f *ssa.Func, g *ssa.Graph) (count int) {
	home := f.Homes(g, nil)
	variableOf := map[ssa.Value]int{}
	reads := make([][]ssa.Value, f.NumBlocks())
	for _, b := range g.Order() {
		var foreign []ssa.Value
		f.EachOperand(b, func(v *ssa.Value) {
			if home[*v] != b {
				foreign = append(foreign, *v)
			}
		})
		local := map[ssa.Value]ssa.Value{}
		for _, v := range foreign {
			if _, ok := variableOf[v]; !ok {
				variableOf[v] = len(variableOf)
			}
			if _, ok := local[v]; !ok {
				local[v] = f.NewValue(codec.LocalGet, f.Type(v), variableImmediates(variableOf[v]))
				reads[b] = append(reads[b], local[v])
			}
		}
		f.EachOperand(b, func(v *ssa.Value) {
			if read, ok := local[*v]; ok {
				*v = read
			}
		})
	}
	for _, b := range g.Order() {
		code, terminator := f.Code(b), f.Terminator(b)
		rebuilt := slices.Concat(reads[b], code[:len(code)-1])
		for _, v := range slices.Concat(f.Params(b), code) {
			if variable, ok := variableOf[v]; ok {
				rebuilt = append(rebuilt, f.NewValue(codec.LocalSet, codec.Void, variableImmediates(variable), v))
			}
		}
		f.SetCode(b, append(rebuilt, terminator))
	}
	return len(variableOf)
}

func variableImmediates(variable int) codec.Immediates {
	return codec.Immediates{Imm: uint64(variable)}
}

func readVariable(f *ssa.Func, b ssa.Block, variable int, typ codec.ValType) ssa.Value {
	return f.Append(b, f.NewValue(codec.LocalGet, typ, variableImmediates(variable)))
}

func writeVariable(f *ssa.Func, b ssa.Block, variable int, v ssa.Value) {
	f.Append(b, f.NewValue(codec.LocalSet, codec.Void, variableImmediates(variable), v))
}

// newBlockLike adds an empty block with the parameter types of b.
func newBlockLike(f *ssa.Func, b ssa.Block) ssa.Block {
	var types []codec.ValType
	for _, param := range f.Params(b) {
		types = append(types, f.Type(param))
	}
	return f.NewBlock(types...)
}

// copyBlock copies a self-contained block. The copy's edges have the same targets.
func copyBlock(f *ssa.Func, b ssa.Block) ssa.Block {
	copied := newBlockLike(f, b)
	renamed := map[ssa.Value]ssa.Value{}
	rename := func(values []ssa.Value) []ssa.Value {
		result := make([]ssa.Value, len(values))
		for i, v := range values {
			result[i] = renamed[v]
		}
		return result
	}
	for i, param := range f.Params(b) {
		renamed[param] = f.Params(copied)[i]
	}
	for _, v := range f.Code(b) {
		renamed[v] = f.Append(copied, f.NewLike(f, v, rename(f.Args(v))...))
	}
	first, end := f.Edges(b)
	edges := f.NewEdges(copied, int(end-first))
	for e := first; e < end; e++ {
		f.SetEdge(edges+e-first, f.Target(e), rename(f.EdgeArgs(e))...)
	}
	return copied
}
