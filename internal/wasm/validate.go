package wasm

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
)

// Validate checks the module, function bodies included, by the rules of the specification.
func (m *Module) Validate() error {
	v := NewValidator(m)
	if err := cmp.Or(m.checkTypes(), m.checkLimits(), m.checkExports(), v.checkGlobals(), v.checkSegments()); err != nil {
		return invalid(err)
	}
	if m.Start != nil && (int(*m.Start) >= len(m.Funcs) || !m.FuncType(*m.Start).Equal(FuncType{})) {
		return invalid(errors.New("the start function does not exist, or has parameters or results"))
	}
	return m.EachBody(func() func(uint32) error {
		own := &Validator{m: m, declared: v.declared}
		return func(index uint32) error {
			function := m.Funcs[index]
			if err := own.check(m.Types[function.Type], function.Body, int(function.Offset)); err != nil {
				return invalid(fmt.Errorf("function %d: %w", index, err))
			}
			return nil
		}
	})
}

func invalid(err error) error {
	if unsupported, ok := errors.AsType[*UnsupportedError](err); ok {
		return unsupported
	}
	return fmt.Errorf("invalid module: %w; check the tool that built it", err)
}

// EachBody visits the defined functions on all cores, with one visitor for each.
// It returns the error of the lowest function that has one.
func (m *Module) EachBody(newVisitor func() func(index uint32) error) error {
	errs := make([]error, len(m.Funcs))
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(m.Funcs)) {
		workers.Go(func() {
			visit := newVisitor()
			for i := taken.Add(1) - 1; i < int64(len(m.Funcs)); i = taken.Add(1) - 1 {
				if !m.Funcs[i].Imported {
					errs[i] = visit(uint32(i))
				}
			}
		})
	}
	workers.Wait()
	return cmp.Or(errs...)
}

func (m *Module) checkTypes() error {
	for i, t := range m.Types {
		if max(len(t.Params), len(t.Results)) > MaxParams {
			return fmt.Errorf("type %d has more than %d parameters or results", i, MaxParams)
		}
	}
	for i, function := range m.Funcs {
		if int(function.Type) >= len(m.Types) {
			return fmt.Errorf("function %d has the unknown type %d", i, function.Type)
		}
	}
	for i, tag := range m.Tags {
		if int(tag.Type) >= len(m.Types) || len(m.Types[tag.Type].Results) > 0 {
			return fmt.Errorf("tag %d has a type that is unknown or has results", i)
		}
	}
	return nil
}

func (m *Module) checkLimits() error {
	for i, table := range m.Tables {
		if table.Limits.HasMax && table.Limits.Max < table.Limits.Min {
			return fmt.Errorf("table %d has a minimum size above its maximum", i)
		}
	}
	for i, memory := range m.Memories {
		if limits := memory.Limits; limits.HasMax && limits.Max < limits.Min || max(limits.Min, limits.Max) > MaxPages {
			return fmt.Errorf("memory %d has a minimum size above its maximum, or a size above 4 GiB", i)
		}
	}
	return nil
}

func (m *Module) checkExports() error {
	seen := map[string]bool{}
	for _, export := range m.Exports {
		if seen[export.Name] {
			return fmt.Errorf("%q is exported twice", export.Name)
		}
		if seen[export.Name] = true; int(export.Index) >= m.Count(export.Kind) {
			return fmt.Errorf("the export %q is the unknown %v %d", export.Name, export.Kind, export.Index)
		}
	}
	return nil
}

func (v *Validator) checkGlobals() error {
	for i, global := range v.m.Globals {
		if global.Imported {
			continue
		}
		if err := v.checkConst(global.Init, global.Type); err != nil {
			return fmt.Errorf("global %d: %w", i, err)
		}
	}
	return nil
}

func (v *Validator) checkSegments() error {
	for i, elem := range v.m.Elems {
		if err := v.checkElem(elem); err != nil {
			return fmt.Errorf("element segment %d: %w", i, err)
		}
	}
	for i, data := range v.m.Data {
		if data.Mode != Active {
			continue
		}
		if int(data.Memory) >= len(v.m.Memories) {
			return fmt.Errorf("data segment %d: unknown memory %d", i, data.Memory)
		}
		if err := v.checkConst(data.Offset, I32); err != nil {
			return fmt.Errorf("data segment %d: %w", i, err)
		}
	}
	return nil
}

func (v *Validator) checkElem(elem Elem) error {
	for _, function := range elem.Funcs {
		if int(function) >= len(v.m.Funcs) {
			return fmt.Errorf("unknown function %d", function)
		}
	}
	for _, expr := range elem.Exprs {
		if err := v.checkConst(expr, elem.Type); err != nil {
			return err
		}
	}
	if elem.Mode != Active {
		return nil
	}
	if int(elem.Table) >= len(v.m.Tables) || v.m.Tables[elem.Table].Type != elem.Type {
		return fmt.Errorf("table %d does not exist, or does not hold %v", elem.Table, elem.Type)
	}
	return v.checkConst(elem.Offset, I32)
}

func (v *Validator) checkConst(expr ConstExpr, typ ValType) error {
	code := NewCodeReader(expr)
	for in := new(Instr); code.Next(in); {
		switch in.Op {
		case I32Const, I64Const, F32Const, F64Const, V128Const, RefNull, RefFunc, End,
			I32Add, I32Sub, I32Mul, I64Add, I64Sub, I64Mul:
		case GlobalGet:
			if in.Imm >= uint64(len(v.m.Globals)) || v.m.Globals[in.Imm].Mutable || !v.m.Globals[in.Imm].Imported {
				return errors.New("a constant expression may read only imported, immutable globals")
			}
		default:
			return fmt.Errorf("%v is not allowed in a constant expression", in.Op)
		}
	}
	v.code, v.locals = NewCodeReader(expr), nil
	return v.checkCode([]ValType{typ})
}

// EachFuncRef visits the references to functions outside of code, which are the ones that ref.func
// may name. The result of visit takes each one's place.
func (m *Module) EachFuncRef(visit func(index uint32) uint32) {
	inExpr := func(expr *ConstExpr) {
		code := NewCodeReader(*expr)
		if in := new(Instr); code.Next(in) && in.Op == RefFunc {
			if index := uint64(visit(uint32(in.Imm))); index != in.Imm {
				*expr = append(AppendOp(nil, RefFunc, index), (*expr)[code.Offset():]...)
			}
		}
	}
	inIndex := func(index *uint32) {
		if replacement := visit(*index); replacement != *index {
			*index = replacement
		}
	}
	for i := range m.Globals {
		inExpr(&m.Globals[i].Init)
	}
	for i := range m.Exports {
		if m.Exports[i].Kind == KindFunc {
			inIndex(&m.Exports[i].Index)
		}
	}
	for _, elem := range m.Elems {
		for i := range elem.Funcs {
			inIndex(&elem.Funcs[i])
		}
		for i := range elem.Exprs {
			inExpr(&elem.Exprs[i])
		}
	}
}
