package wasm

import (
	"context"

	"github.com/futamura/futamura/internal/parallel"
)

// EachBody visits the defined functions on all cores, with one visitor for each.
// It returns the error of the lowest function that has one, and may then have skipped later ones.
func (m *Module) EachBody(newVisitor func() func(index uint32) error) error {
	const allCores = 0
	return parallel.Each(context.Background(), allCores, len(m.Funcs), func() parallel.Worker {
		visit := newVisitor()
		return func(index int) error {
			if m.Funcs[index].Imported {
				return nil
			}
			return visit(uint32(index))
		}
	})
}

// EachFuncRef visits the references to functions outside of code, which are the ones that ref.func
// may name. The result of visit takes each one's place. Nothing is written where that is the same,
// so several goroutines may use this to read one module.
func (m *Module) EachFuncRef(visit func(index uint32) uint32) {
	for i := range m.Globals {
		visitExpr(&m.Globals[i].Init, visit)
		visitExpr(&m.Globals[i].flattened, visit)
	}
	for i := range m.Exports {
		if m.Exports[i].Kind == KindFunc {
			visitIndex(&m.Exports[i].Index, visit)
		}
	}
	for _, elem := range m.Elems {
		for i := range elem.Funcs {
			visitIndex(&elem.Funcs[i], visit)
		}
		for i := range elem.Exprs {
			visitExpr(&elem.Exprs[i], visit)
		}
	}
}

func visitIndex(index *uint32, visit func(uint32) uint32) {
	replacement := visit(*index)
	if replacement != *index {
		*index = replacement
	}
}

// visitExpr looks only at the first instruction: no constant operator takes a reference, so a ref.func stands alone.
func visitExpr(expr *ConstExpr, visit func(uint32) uint32) {
	code := NewCodeReader(*expr)
	var in Instr
	if !code.Next(&in) || in.Op != RefFunc {
		return
	}
	replacement := uint64(visit(uint32(in.Imm)))
	if replacement != in.Imm {
		// The old bytes alias the input, so the expression is built anew.
		rest := (*expr)[code.Offset():]
		*expr = append(AppendOp(nil, RefFunc, replacement), rest...)
	}
}
