package wasm

import (
	"errors"
	"fmt"
)

// Validate checks the module, function bodies included, by the rules of the specification.
func (m *Module) Validate() error {
	v := NewValidator(m)
	// Each check may rely on those before it, and the bodies rely on them all.
	checks := []func() error{m.checkTypes, m.checkLimits, m.checkExports, v.checkGlobals, v.checkSegments, m.checkStart}
	for _, check := range checks {
		if err := check(); err != nil {
			return invalid(err)
		}
	}
	return m.EachBody(func() func(uint32) error {
		// Each worker has its own stacks. The set of declared functions is only read.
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

// invalid explains a failed check. A module that uses a proposal which we lack may well be valid, and is not blamed.
func invalid(err error) error {
	if unsupported, ok := errors.AsType[*UnsupportedError](err); ok {
		return unsupported
	}
	return fmt.Errorf("invalid module: %w; check the tool that built it", err)
}

func (m *Module) checkStart() error {
	if m.Start == nil {
		return nil
	}
	if int(*m.Start) >= len(m.Funcs) || !m.FuncType(*m.Start).Equal(FuncType{}) {
		return errors.New("the start function does not exist, or has parameters or results")
	}
	return nil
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
		if table.Limits.isInverted() {
			return fmt.Errorf("table %d has a minimum size above its maximum", i)
		}
	}
	for i, memory := range m.Memories {
		if memory.Limits.isInverted() || max(memory.Limits.Min, memory.Limits.Max) > MaxPages {
			return fmt.Errorf("memory %d has a minimum size above its maximum, or a size above 4 GiB", i)
		}
	}
	return nil
}

func (l Limits) isInverted() bool { return l.HasMax && l.Max < l.Min }

func (m *Module) checkExports() error {
	seen := map[string]bool{}
	for _, export := range m.Exports {
		if seen[export.Name] {
			return fmt.Errorf("%q is exported twice", export.Name)
		}
		seen[export.Name] = true
		if int(export.Index) >= m.Count(export.Kind) {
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
		// Globals are initialized in order, so each may read only those before it.
		if err := v.checkConstReading(v.m.Globals[:i], global.Init, global.Type); err != nil {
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

// checkConst checks an expression of a segment, which is evaluated once all globals have their values.
func (v *Validator) checkConst(expr ConstExpr, typ ValType) error {
	return v.checkConstReading(v.m.Globals, expr, typ)
}

// checkConstReading first checks that each instruction is constant, and then checks the types as for any other code.
func (v *Validator) checkConstReading(globals []Global, expr ConstExpr, typ ValType) error {
	code := NewCodeReader(expr)
	var in Instr
	for code.Next(&in) {
		switch in.Op {
		case I32Const, I64Const, F32Const, F64Const, V128Const, RefNull, RefFunc, End,
			I32Add, I32Sub, I32Mul, I64Add, I64Sub, I64Mul:
		case GlobalGet:
			if in.Imm >= uint64(len(globals)) || globals[in.Imm].Mutable {
				return errors.New("a constant expression may read only immutable globals that come before it")
			}
		default:
			return fmt.Errorf("%v is not allowed in a constant expression", in.Op)
		}
	}
	v.code = NewCodeReader(expr)
	v.locals = nil
	return v.checkCode([]ValType{typ})
}
