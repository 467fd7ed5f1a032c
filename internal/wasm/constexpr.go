package wasm

// ConstOp returns the constant operator of a scalar type.
func ConstOp(t ValType) Op {
	switch t {
	case I32:
		return I32Const
	case I64:
		return I64Const
	case F32:
		return F32Const
	}
	return F64Const
}

// Const returns the expression for a scalar constant.
func Const(t ValType, bits uint64) ConstExpr {
	return AppendOp(AppendOp(nil, ConstOp(t), bits), End, 0)
}

// EvalConst returns the bits of a valid expression, unless it is not a scalar or depends on an import.
func (m *Module) EvalConst(e ConstExpr) (bits uint64, known bool) {
	flat, _ := m.substitute(e)
	bits, typ := flat.evaluate()
	return bits, typ != Void
}

// evaluate computes an expression that has only numbers and arithmetic. For any other, the type is Void.
// The decoder calls it, so the expression need not be valid.
func (e ConstExpr) evaluate() (bits uint64, typ ValType) {
	var stack []uint64
	code := NewCodeReader(e)
	var in Instr
	for code.Next(&in) && in.Op != End {
		// The last instruction gives the expression its type.
		typ = in.Op.Info().Result
		if len(stack) < len(in.Op.Info().Params) {
			return 0, Void
		}
		top := len(stack) - 1
		switch in.Op {
		case I32Const, I64Const, F32Const, F64Const:
			stack = append(stack, in.Imm)
			continue
		case I32Add, I64Add:
			stack[top-1] += stack[top]
		case I32Sub, I64Sub:
			stack[top-1] -= stack[top]
		case I32Mul, I64Mul:
			stack[top-1] *= stack[top]
		default:
			return 0, Void
		}
		// Each operator has left its result in place of its first operand. An i32 is kept zero-extended.
		stack = stack[:top]
		if typ == I32 {
			stack[top-1] = uint64(uint32(stack[top-1]))
		}
	}
	if len(stack) != 1 {
		return 0, Void
	}
	return stack[0], typ
}

// constExpr reads up to the first end. A block would have an end of its own, but no valid expression has one.
func (r *reader) constExpr() ConstExpr {
	start := r.at
	var in Instr
	for r.instr(&in) {
		if in.Op == End {
			return r.data[start:r.at:r.at]
		}
	}
	r.malformed("unexpected end")
	return nil
}

// Function returns the function of a constant expression that is a ref.func.
func (e ConstExpr) Function() (function uint32, ok bool) {
	var in Instr
	code := NewCodeReader(e)
	if !code.Next(&in) || in.Op != RefFunc {
		return 0, false
	}
	return uint32(in.Imm), true
}
