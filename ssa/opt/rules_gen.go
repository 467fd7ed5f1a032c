// Code generated from rules.txt by go generate. DO NOT EDIT.

package opt

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// applyRules returns the class that replaces a node, or else NoValue, having offered r any alternatives.
func (e *egraph) applyRules(node ssa.Value, r *alternatives) ssa.Value {
	switch a := e.f.Args(node); e.f.Op(node) {
	case wasm.Select:
		return e.rewriteSelect(a, r)
	case wasm.I32Eqz:
		return e.rewriteI32Eqz(a, r)
	case wasm.I32Eq:
		return e.rewriteI32Eq(a, r)
	case wasm.I32Ne:
		return e.rewriteI32Ne(a, r)
	case wasm.I32LtS:
		return e.rewriteI32LtS(a, r)
	case wasm.I32LtU:
		return e.rewriteI32LtU(a, r)
	case wasm.I32GtS:
		return e.rewriteI32GtS(a, r)
	case wasm.I32GtU:
		return e.rewriteI32GtU(a, r)
	case wasm.I32LeS:
		return e.rewriteI32LeS(a, r)
	case wasm.I32LeU:
		return e.rewriteI32LeU(a, r)
	case wasm.I32GeS:
		return e.rewriteI32GeS(a, r)
	case wasm.I32GeU:
		return e.rewriteI32GeU(a, r)
	case wasm.I32Add:
		return e.rewriteI32Add(a, r)
	case wasm.I32Sub:
		return e.rewriteI32Sub(a, r)
	case wasm.I32Mul:
		return e.rewriteI32Mul(a, r)
	case wasm.I32And:
		return e.rewriteI32And(a, r)
	case wasm.I32Or:
		return e.rewriteI32Or(a, r)
	case wasm.I32Xor:
		return e.rewriteI32Xor(a, r)
	case wasm.I32Shl:
		return e.rewriteI32Shl(a, r)
	case wasm.I32ShrS:
		return e.rewriteI32ShrS(a, r)
	case wasm.I32ShrU:
		return e.rewriteI32ShrU(a, r)
	case wasm.I64Eqz:
		return e.rewriteI64Eqz(a, r)
	case wasm.I64Eq:
		return e.rewriteI64Eq(a, r)
	case wasm.I64Ne:
		return e.rewriteI64Ne(a, r)
	case wasm.I64LtS:
		return e.rewriteI64LtS(a, r)
	case wasm.I64LtU:
		return e.rewriteI64LtU(a, r)
	case wasm.I64GtS:
		return e.rewriteI64GtS(a, r)
	case wasm.I64GtU:
		return e.rewriteI64GtU(a, r)
	case wasm.I64LeS:
		return e.rewriteI64LeS(a, r)
	case wasm.I64LeU:
		return e.rewriteI64LeU(a, r)
	case wasm.I64GeS:
		return e.rewriteI64GeS(a, r)
	case wasm.I64GeU:
		return e.rewriteI64GeU(a, r)
	case wasm.I64Extend32S:
		return e.rewriteI64Extend32S(a, r)
	case wasm.I64Add:
		return e.rewriteI64Add(a, r)
	case wasm.I64Sub:
		return e.rewriteI64Sub(a, r)
	case wasm.I64Mul:
		return e.rewriteI64Mul(a, r)
	case wasm.I64And:
		return e.rewriteI64And(a, r)
	case wasm.I64Or:
		return e.rewriteI64Or(a, r)
	case wasm.I64Xor:
		return e.rewriteI64Xor(a, r)
	case wasm.I64Shl:
		return e.rewriteI64Shl(a, r)
	case wasm.I64ShrS:
		return e.rewriteI64ShrS(a, r)
	case wasm.I64ShrU:
		return e.rewriteI64ShrU(a, r)
	case wasm.F32Abs:
		return e.rewriteF32Abs(a, r)
	case wasm.F32Neg:
		return e.rewriteF32Neg(a, r)
	case wasm.F64Abs:
		return e.rewriteF64Abs(a, r)
	case wasm.F64Neg:
		return e.rewriteF64Neg(a, r)
	case wasm.I32WrapI64:
		return e.rewriteI32WrapI64(a, r)
	case wasm.I64ExtendI32U:
		return e.rewriteI64ExtendI32U(a, r)
	case wasm.I32ReinterpretF32:
		return e.rewriteI32ReinterpretF32(a, r)
	case wasm.F32ReinterpretI32:
		return e.rewriteF32ReinterpretI32(a, r)
	case wasm.I64ReinterpretF64:
		return e.rewriteI64ReinterpretF64(a, r)
	case wasm.F64ReinterpretI64:
		return e.rewriteF64ReinterpretI64(a, r)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteSelect(a []ssa.Value, r *alternatives) ssa.Value {
	// select_boolean
	if e.f.Type(a[0]) == wasm.I32 {
		if e.f.IsConst(a[0]) && e.f.Imm(a[0]) == 0x1 {
			if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
				return e.build(wasm.I32Ne, wasm.I32, a[2], e.constant(wasm.I32, 0x0))
			}
		}
	}
	// select_negated
	if e.f.Type(a[0]) == wasm.I32 {
		if e.f.IsConst(a[0]) && e.f.Imm(a[0]) == 0x0 {
			if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x1 {
				return e.build(wasm.I32Eqz, wasm.I32, a[2])
			}
		}
	}
	// select_eqz/32, overlapped by select_boolean, select_negated
	if e.f.Type(a[0]) == wasm.I32 {
		for b1, rest1 := e.find(a[2], wasm.I32Eqz); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Eqz) {
			return e.build(wasm.Select, wasm.I32, a[1], a[0], b1[0])
		}
	}
	// select_eqz/64
	if e.f.Type(a[0]) == wasm.I64 {
		for b1, rest1 := e.find(a[2], wasm.I32Eqz); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Eqz) {
			return e.build(wasm.Select, wasm.I64, a[1], a[0], b1[0])
		}
	}
	// select_ne/32, overlapped by select_boolean, select_negated
	if e.f.Type(a[0]) == wasm.I32 {
		for b1, rest1 := e.find(a[2], wasm.I32Ne); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Ne) {
			if e.f.IsConst(b1[1]) && e.f.Imm(b1[1]) == 0x0 {
				return e.build(wasm.Select, wasm.I32, a[0], a[1], b1[0])
			}
		}
	}
	// select_ne/64
	if e.f.Type(a[0]) == wasm.I64 {
		for b1, rest1 := e.find(a[2], wasm.I32Ne); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Ne) {
			if e.f.IsConst(b1[1]) && e.f.Imm(b1[1]) == 0x0 {
				return e.build(wasm.Select, wasm.I64, a[0], a[1], b1[0])
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32Eqz(a []ssa.Value, r *alternatives) ssa.Value {
	// eqz_eqz/32
	for b0, rest0 := e.find(a[0], wasm.I32Eqz); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32Eqz) {
		return e.build(wasm.I32Ne, wasm.I32, b0[0], e.constant(wasm.I32, 0x0))
	}
	// eqz_eqz/64
	for b0, rest0 := e.find(a[0], wasm.I64Eqz); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Eqz) {
		return e.build(wasm.I64Ne, wasm.I32, b0[0], e.constant(wasm.I64, 0x0))
	}
	// eqz_eq/32
	for b0, rest0 := e.find(a[0], wasm.I32Eq); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32Eq) {
		return e.build(wasm.I32Ne, wasm.I32, b0[0], b0[1])
	}
	// eqz_eq/64
	for b0, rest0 := e.find(a[0], wasm.I64Eq); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Eq) {
		return e.build(wasm.I64Ne, wasm.I32, b0[0], b0[1])
	}
	// eqz_ne/32
	for b0, rest0 := e.find(a[0], wasm.I32Ne); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32Ne) {
		return e.build(wasm.I32Eq, wasm.I32, b0[0], b0[1])
	}
	// eqz_ne/64
	for b0, rest0 := e.find(a[0], wasm.I64Ne); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Ne) {
		return e.build(wasm.I64Eq, wasm.I32, b0[0], b0[1])
	}
	// eqz_lt_u/32
	for b0, rest0 := e.find(a[0], wasm.I32LtU); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32LtU) {
		return e.build(wasm.I32GeU, wasm.I32, b0[0], b0[1])
	}
	// eqz_lt_u/64
	for b0, rest0 := e.find(a[0], wasm.I64LtU); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64LtU) {
		return e.build(wasm.I64GeU, wasm.I32, b0[0], b0[1])
	}
	// eqz_lt_s/32
	for b0, rest0 := e.find(a[0], wasm.I32LtS); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32LtS) {
		return e.build(wasm.I32GeS, wasm.I32, b0[0], b0[1])
	}
	// eqz_lt_s/64
	for b0, rest0 := e.find(a[0], wasm.I64LtS); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64LtS) {
		return e.build(wasm.I64GeS, wasm.I32, b0[0], b0[1])
	}
	// eqz_gt_u/32
	for b0, rest0 := e.find(a[0], wasm.I32GtU); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32GtU) {
		return e.build(wasm.I32LeU, wasm.I32, b0[0], b0[1])
	}
	// eqz_gt_u/64
	for b0, rest0 := e.find(a[0], wasm.I64GtU); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64GtU) {
		return e.build(wasm.I64LeU, wasm.I32, b0[0], b0[1])
	}
	// eqz_gt_s/32
	for b0, rest0 := e.find(a[0], wasm.I32GtS); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32GtS) {
		return e.build(wasm.I32LeS, wasm.I32, b0[0], b0[1])
	}
	// eqz_gt_s/64
	for b0, rest0 := e.find(a[0], wasm.I64GtS); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64GtS) {
		return e.build(wasm.I64LeS, wasm.I32, b0[0], b0[1])
	}
	// eqz_le_u/32
	for b0, rest0 := e.find(a[0], wasm.I32LeU); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32LeU) {
		return e.build(wasm.I32GtU, wasm.I32, b0[0], b0[1])
	}
	// eqz_le_u/64
	for b0, rest0 := e.find(a[0], wasm.I64LeU); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64LeU) {
		return e.build(wasm.I64GtU, wasm.I32, b0[0], b0[1])
	}
	// eqz_le_s/32
	for b0, rest0 := e.find(a[0], wasm.I32LeS); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32LeS) {
		return e.build(wasm.I32GtS, wasm.I32, b0[0], b0[1])
	}
	// eqz_le_s/64
	for b0, rest0 := e.find(a[0], wasm.I64LeS); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64LeS) {
		return e.build(wasm.I64GtS, wasm.I32, b0[0], b0[1])
	}
	// eqz_ge_u/32
	for b0, rest0 := e.find(a[0], wasm.I32GeU); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32GeU) {
		return e.build(wasm.I32LtU, wasm.I32, b0[0], b0[1])
	}
	// eqz_ge_u/64
	for b0, rest0 := e.find(a[0], wasm.I64GeU); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64GeU) {
		return e.build(wasm.I64LtU, wasm.I32, b0[0], b0[1])
	}
	// eqz_ge_s/32
	for b0, rest0 := e.find(a[0], wasm.I32GeS); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32GeS) {
		return e.build(wasm.I32LtS, wasm.I32, b0[0], b0[1])
	}
	// eqz_ge_s/64
	for b0, rest0 := e.find(a[0], wasm.I64GeS); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64GeS) {
		return e.build(wasm.I64LtS, wasm.I32, b0[0], b0[1])
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32Eq(a []ssa.Value, r *alternatives) ssa.Value {
	// eq_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32Eq, wasm.I32, a[1], a[0])
	}
	// eq_zero/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return e.build(wasm.I32Eqz, wasm.I32, a[0])
	}
	// eq_self/32, overlapped by eq_commute/32, eq_zero/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	// eq_offset/32, overlapped by eq_zero/32, eq_self/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Add); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Add) {
			if e.f.IsConst(b1[1]) {
				r.offer(e.build(wasm.I32Eq, wasm.I32, b1[0], e.constant(wasm.I32, evaluate(wasm.I32Sub, e.f.Imm(a[1]), e.f.Imm(b1[1])))))
			}
		}
	}
	// eq_true, overlapped by eq_self/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x1 {
		if evaluate(wasm.I32LeU, e.info[a[0]].may, 0x1) != 0 {
			return a[0]
		}
	}
	// eq_select/32, overlapped by eq_zero/32, eq_self/32, eq_true
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.Select); b1 != nil; b1, rest1 = e.find(rest1, wasm.Select) {
			if e.f.IsConst(b1[0]) {
				if e.f.IsConst(b1[1]) {
					return e.build(wasm.Select, wasm.I32, e.constant(wasm.I32, evaluate(wasm.I32Eq, e.f.Imm(b1[0]), e.f.Imm(a[1]))), e.constant(wasm.I32, evaluate(wasm.I32Eq, e.f.Imm(b1[1]), e.f.Imm(a[1]))), b1[2])
				}
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32Ne(a []ssa.Value, r *alternatives) ssa.Value {
	// ne_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32Ne, wasm.I32, a[1], a[0])
	}
	// ne_self/32, overlapped by ne_commute/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	// ne_offset/32, overlapped by ne_self/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Add); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Add) {
			if e.f.IsConst(b1[1]) {
				r.offer(e.build(wasm.I32Ne, wasm.I32, b1[0], e.constant(wasm.I32, evaluate(wasm.I32Sub, e.f.Imm(a[1]), e.f.Imm(b1[1])))))
			}
		}
	}
	// ne_false, overlapped by ne_self/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		if evaluate(wasm.I32LeU, e.info[a[0]].may, 0x1) != 0 {
			return a[0]
		}
	}
	// ne_select/32, overlapped by ne_self/32, ne_false
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.Select); b1 != nil; b1, rest1 = e.find(rest1, wasm.Select) {
			if e.f.IsConst(b1[0]) {
				if e.f.IsConst(b1[1]) {
					return e.build(wasm.Select, wasm.I32, e.constant(wasm.I32, evaluate(wasm.I32Ne, e.f.Imm(b1[0]), e.f.Imm(a[1]))), e.constant(wasm.I32, evaluate(wasm.I32Ne, e.f.Imm(b1[1]), e.f.Imm(a[1]))), b1[2])
				}
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32LtS(a []ssa.Value, r *alternatives) ssa.Value {
	// lt_s_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32GtS, wasm.I32, a[1], a[0])
	}
	// less_self/32, overlapped by lt_s_commute/32, lt_u_commute/32, gt_s_commute/32, gt_u_commute/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32LtU(a []ssa.Value, r *alternatives) ssa.Value {
	// lt_u_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32GtU, wasm.I32, a[1], a[0])
	}
	// less_self/32, overlapped by lt_s_commute/32, lt_u_commute/32, gt_s_commute/32, gt_u_commute/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32GtS(a []ssa.Value, r *alternatives) ssa.Value {
	// gt_s_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32LtS, wasm.I32, a[1], a[0])
	}
	// less_self/32, overlapped by lt_s_commute/32, lt_u_commute/32, gt_s_commute/32, gt_u_commute/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32GtU(a []ssa.Value, r *alternatives) ssa.Value {
	// gt_u_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32LtU, wasm.I32, a[1], a[0])
	}
	// less_self/32, overlapped by lt_s_commute/32, lt_u_commute/32, gt_s_commute/32, gt_u_commute/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32LeS(a []ssa.Value, r *alternatives) ssa.Value {
	// le_s_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32GeS, wasm.I32, a[1], a[0])
	}
	// at_most_self/32, overlapped by le_s_commute/32, le_u_commute/32, ge_s_commute/32, ge_u_commute/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32LeU(a []ssa.Value, r *alternatives) ssa.Value {
	// le_u_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32GeU, wasm.I32, a[1], a[0])
	}
	// at_most_self/32, overlapped by le_s_commute/32, le_u_commute/32, ge_s_commute/32, ge_u_commute/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32GeS(a []ssa.Value, r *alternatives) ssa.Value {
	// ge_s_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32LeS, wasm.I32, a[1], a[0])
	}
	// at_most_self/32, overlapped by le_s_commute/32, le_u_commute/32, ge_s_commute/32, ge_u_commute/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32GeU(a []ssa.Value, r *alternatives) ssa.Value {
	// ge_u_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32LeU, wasm.I32, a[1], a[0])
	}
	// at_most_self/32, overlapped by le_s_commute/32, le_u_commute/32, ge_s_commute/32, ge_u_commute/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32Add(a []ssa.Value, r *alternatives) ssa.Value {
	// add_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32Add, wasm.I32, a[1], a[0])
	}
	// add_zero/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// add_add/32, overlapped by add_zero/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Add); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Add) {
			if e.f.IsConst(b1[1]) {
				return e.build(wasm.I32Add, wasm.I32, b1[0], e.constant(wasm.I32, evaluate(wasm.I32Add, e.f.Imm(b1[1]), e.f.Imm(a[1]))))
			}
		}
	}
	// add_sub/32, overlapped by add_zero/32
	for b0, rest0 := e.find(a[0], wasm.I32Sub); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32Sub) {
		if b0[1] == a[1] {
			return b0[0]
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32Sub(a []ssa.Value, r *alternatives) ssa.Value {
	// sub_constant/32
	if e.f.IsConst(a[1]) {
		return e.build(wasm.I32Add, wasm.I32, a[0], e.constant(wasm.I32, evaluate(wasm.I32Sub, 0x0, e.f.Imm(a[1]))))
	}
	// sub_self/32, overlapped by sub_constant/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	// sub_base/32, overlapped by sub_constant/32, sub_self/32
	for b0, rest0 := e.find(a[0], wasm.I32Add); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32Add) {
		if b0[0] == a[1] {
			return b0[1]
		}
	}
	// sub_addend/32, overlapped by sub_constant/32, sub_self/32, sub_base/32
	for b0, rest0 := e.find(a[0], wasm.I32Add); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32Add) {
		if b0[1] == a[1] {
			return b0[0]
		}
	}
	// sub_from_base/32, overlapped by sub_self/32, sub_base/32, sub_addend/32
	for b0, rest0 := e.find(a[1], wasm.I32Add); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32Add) {
		if b0[0] == a[0] {
			if e.f.IsConst(b0[1]) {
				return e.constant(wasm.I32, evaluate(wasm.I32Sub, 0x0, e.f.Imm(b0[1])))
			}
		}
	}
	// sub_offsets/32, overlapped by sub_self/32, sub_base/32, sub_addend/32, sub_from_base/32
	for b0, rest0 := e.find(a[0], wasm.I32Add); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32Add) {
		if e.f.IsConst(b0[1]) {
			for b2, rest2 := e.find(a[1], wasm.I32Add); b2 != nil; b2, rest2 = e.find(rest2, wasm.I32Add) {
				if b2[0] == b0[0] {
					if e.f.IsConst(b2[1]) {
						return e.constant(wasm.I32, evaluate(wasm.I32Sub, e.f.Imm(b0[1]), e.f.Imm(b2[1])))
					}
				}
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32Mul(a []ssa.Value, r *alternatives) ssa.Value {
	// mul_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32Mul, wasm.I32, a[1], a[0])
	}
	// mul_one/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x1 {
		return a[0]
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32And(a []ssa.Value, r *alternatives) ssa.Value {
	// and_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32And, wasm.I32, a[1], a[0])
	}
	// and_self/32, overlapped by and_commute/32
	if a[1] == a[0] {
		return a[0]
	}
	// and_needless/32, overlapped by and_self/32
	if e.f.IsConst(a[1]) {
		if evaluate(wasm.I32Eq, evaluate(wasm.I32And, e.info[a[0]].may, e.f.Imm(a[1])), e.info[a[0]].may) != 0 {
			return a[0]
		}
	}
	// and_and/32, overlapped by and_self/32, and_needless/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32And); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32And) {
			if e.f.IsConst(b1[1]) {
				return e.build(wasm.I32And, wasm.I32, b1[0], e.constant(wasm.I32, evaluate(wasm.I32And, e.f.Imm(b1[1]), e.f.Imm(a[1]))))
			}
		}
	}
	// and_or_left/32, overlapped by and_self/32, and_needless/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Or) {
			if evaluate(wasm.I32Eqz, evaluate(wasm.I32And, e.info[b1[1]].may, e.f.Imm(a[1])), 0) != 0 {
				return e.build(wasm.I32And, wasm.I32, b1[0], a[1])
			}
		}
	}
	// and_or_right/32, overlapped by and_self/32, and_needless/32, and_or_left/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Or) {
			if evaluate(wasm.I32Eqz, evaluate(wasm.I32And, e.info[b1[0]].may, e.f.Imm(a[1])), 0) != 0 {
				return e.build(wasm.I32And, wasm.I32, b1[1], a[1])
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32Or(a []ssa.Value, r *alternatives) ssa.Value {
	// or_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32Or, wasm.I32, a[1], a[0])
	}
	// or_zero/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// or_self/32, overlapped by or_commute/32, or_zero/32
	if a[1] == a[0] {
		return a[0]
	}
	// or_or/32, overlapped by or_zero/32, or_self/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Or) {
			if e.f.IsConst(b1[1]) {
				return e.build(wasm.I32Or, wasm.I32, b1[0], e.constant(wasm.I32, evaluate(wasm.I32Or, e.f.Imm(b1[1]), e.f.Imm(a[1]))))
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32Xor(a []ssa.Value, r *alternatives) ssa.Value {
	// xor_commute/32
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I32Xor, wasm.I32, a[1], a[0])
	}
	// xor_zero/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// xor_self/32, overlapped by xor_commute/32, xor_zero/32
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	// xor_xor/32, overlapped by xor_zero/32, xor_self/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Xor); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Xor) {
			if e.f.IsConst(b1[1]) {
				return e.build(wasm.I32Xor, wasm.I32, b1[0], e.constant(wasm.I32, evaluate(wasm.I32Xor, e.f.Imm(b1[1]), e.f.Imm(a[1]))))
			}
		}
	}
	// xor_boolean, overlapped by xor_self/32, xor_xor/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x1 {
		if evaluate(wasm.I32LeU, e.info[a[0]].may, 0x1) != 0 {
			r.offer(e.build(wasm.I32Eqz, wasm.I32, a[0]))
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32Shl(a []ssa.Value, r *alternatives) ssa.Value {
	// shl_zero/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// shl_mask/32
	for b0, rest0 := e.find(a[1], wasm.I32And); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32And) {
		if e.f.IsConst(b0[1]) {
			if evaluate(wasm.I32Eq, evaluate(wasm.I32And, e.f.Imm(b0[1]), evaluate(wasm.I32Sub, 0x20, 0x1)), evaluate(wasm.I32Sub, 0x20, 0x1)) != 0 {
				return e.build(wasm.I32Shl, wasm.I32, a[0], b0[0])
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32ShrS(a []ssa.Value, r *alternatives) ssa.Value {
	// shr_s_zero/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// shr_s_mask/32
	for b0, rest0 := e.find(a[1], wasm.I32And); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32And) {
		if e.f.IsConst(b0[1]) {
			if evaluate(wasm.I32Eq, evaluate(wasm.I32And, e.f.Imm(b0[1]), evaluate(wasm.I32Sub, 0x20, 0x1)), evaluate(wasm.I32Sub, 0x20, 0x1)) != 0 {
				return e.build(wasm.I32ShrS, wasm.I32, a[0], b0[0])
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32ShrU(a []ssa.Value, r *alternatives) ssa.Value {
	// shr_u_zero/32
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// shr_u_mask/32
	for b0, rest0 := e.find(a[1], wasm.I32And); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32And) {
		if e.f.IsConst(b0[1]) {
			if evaluate(wasm.I32Eq, evaluate(wasm.I32And, e.f.Imm(b0[1]), evaluate(wasm.I32Sub, 0x20, 0x1)), evaluate(wasm.I32Sub, 0x20, 0x1)) != 0 {
				return e.build(wasm.I32ShrU, wasm.I32, a[0], b0[0])
			}
		}
	}
	// shr_or_left/32, overlapped by shr_u_zero/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Or) {
			if evaluate(wasm.I32Eqz, evaluate(wasm.I32ShrU, e.info[b1[1]].may, e.f.Imm(a[1])), 0) != 0 {
				return e.build(wasm.I32ShrU, wasm.I32, b1[0], a[1])
			}
		}
	}
	// shr_or_right/32, overlapped by shr_u_zero/32, shr_or_left/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Or) {
			if evaluate(wasm.I32Eqz, evaluate(wasm.I32ShrU, e.info[b1[0]].may, e.f.Imm(a[1])), 0) != 0 {
				return e.build(wasm.I32ShrU, wasm.I32, b1[1], a[1])
			}
		}
	}
	// shr_shl/32, overlapped by shr_u_zero/32
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I32Shl); b1 != nil; b1, rest1 = e.find(rest1, wasm.I32Shl) {
			if b1[1] == a[1] {
				return e.build(wasm.I32And, wasm.I32, b1[0], e.constant(wasm.I32, evaluate(wasm.I32ShrU, 0xffffffff, e.f.Imm(a[1]))))
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64Eqz(a []ssa.Value, r *alternatives) ssa.Value {
	// narrow_eqz
	if evaluate(wasm.I64LeU, e.info[a[0]].may, 0xffffffff) != 0 {
		r.offer(e.build(wasm.I32Eqz, wasm.I32, e.build(wasm.I32WrapI64, wasm.I32, a[0])))
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64Eq(a []ssa.Value, r *alternatives) ssa.Value {
	// eq_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64Eq, wasm.I32, a[1], a[0])
	}
	// tag_eq
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64And); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64And) {
			if e.f.IsConst(b1[1]) && e.f.Imm(b1[1]) == 0xffffffff00000000 {
				if evaluate(wasm.I32Eqz, evaluate(wasm.I32WrapI64, e.f.Imm(a[1]), 0), 0) != 0 {
					return e.build(wasm.I32Eq, wasm.I32, e.build(wasm.I32WrapI64, wasm.I32, e.build(wasm.I64ShrU, wasm.I64, b1[0], e.constant(wasm.I64, 0x20))), e.constant(wasm.I32, evaluate(wasm.I32WrapI64, evaluate(wasm.I64ShrU, e.f.Imm(a[1]), 0x20), 0)))
				}
			}
		}
	}
	// narrow_eq, overlapped by eq_commute/64, tag_eq
	if evaluate(wasm.I64LeU, evaluate(wasm.I64Or, e.info[a[0]].may, e.info[a[1]].may), 0xffffffff) != 0 {
		r.offer(e.build(wasm.I32Eq, wasm.I32, e.build(wasm.I32WrapI64, wasm.I32, a[0]), e.build(wasm.I32WrapI64, wasm.I32, a[1])))
	}
	// narrow_eq_s
	for b0, rest0 := e.find(a[0], wasm.I64ExtendI32S); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64ExtendI32S) {
		for b1, rest1 := e.find(a[1], wasm.I64ExtendI32S); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64ExtendI32S) {
			return e.build(wasm.I32Eq, wasm.I32, b0[0], b1[0])
		}
	}
	// eq_zero/64, overlapped by tag_eq
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return e.build(wasm.I64Eqz, wasm.I32, a[0])
	}
	// eq_self/64, overlapped by eq_commute/64, tag_eq, narrow_eq_s, eq_zero/64
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	// eq_offset/64, overlapped by eq_zero/64, eq_self/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Add); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Add) {
			if e.f.IsConst(b1[1]) {
				r.offer(e.build(wasm.I64Eq, wasm.I32, b1[0], e.constant(wasm.I64, evaluate(wasm.I64Sub, e.f.Imm(a[1]), e.f.Imm(b1[1])))))
			}
		}
	}
	// eq_select/64, overlapped by eq_zero/64, eq_self/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.Select); b1 != nil; b1, rest1 = e.find(rest1, wasm.Select) {
			if e.f.IsConst(b1[0]) {
				if e.f.IsConst(b1[1]) {
					return e.build(wasm.Select, wasm.I32, e.constant(wasm.I32, evaluate(wasm.I64Eq, e.f.Imm(b1[0]), e.f.Imm(a[1]))), e.constant(wasm.I32, evaluate(wasm.I64Eq, e.f.Imm(b1[1]), e.f.Imm(a[1]))), b1[2])
				}
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64Ne(a []ssa.Value, r *alternatives) ssa.Value {
	// ne_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64Ne, wasm.I32, a[1], a[0])
	}
	// tag_ne
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64And); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64And) {
			if e.f.IsConst(b1[1]) && e.f.Imm(b1[1]) == 0xffffffff00000000 {
				if evaluate(wasm.I32Eqz, evaluate(wasm.I32WrapI64, e.f.Imm(a[1]), 0), 0) != 0 {
					return e.build(wasm.I32Ne, wasm.I32, e.build(wasm.I32WrapI64, wasm.I32, e.build(wasm.I64ShrU, wasm.I64, b1[0], e.constant(wasm.I64, 0x20))), e.constant(wasm.I32, evaluate(wasm.I32WrapI64, evaluate(wasm.I64ShrU, e.f.Imm(a[1]), 0x20), 0)))
				}
			}
		}
	}
	// narrow_ne, overlapped by ne_commute/64, tag_ne
	if evaluate(wasm.I64LeU, evaluate(wasm.I64Or, e.info[a[0]].may, e.info[a[1]].may), 0xffffffff) != 0 {
		r.offer(e.build(wasm.I32Ne, wasm.I32, e.build(wasm.I32WrapI64, wasm.I32, a[0]), e.build(wasm.I32WrapI64, wasm.I32, a[1])))
	}
	// narrow_ne_s
	for b0, rest0 := e.find(a[0], wasm.I64ExtendI32S); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64ExtendI32S) {
		for b1, rest1 := e.find(a[1], wasm.I64ExtendI32S); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64ExtendI32S) {
			return e.build(wasm.I32Ne, wasm.I32, b0[0], b1[0])
		}
	}
	// ne_self/64, overlapped by ne_commute/64, tag_ne, narrow_ne_s
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	// ne_offset/64, overlapped by ne_self/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Add); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Add) {
			if e.f.IsConst(b1[1]) {
				r.offer(e.build(wasm.I64Ne, wasm.I32, b1[0], e.constant(wasm.I64, evaluate(wasm.I64Sub, e.f.Imm(a[1]), e.f.Imm(b1[1])))))
			}
		}
	}
	// ne_select/64, overlapped by ne_self/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.Select); b1 != nil; b1, rest1 = e.find(rest1, wasm.Select) {
			if e.f.IsConst(b1[0]) {
				if e.f.IsConst(b1[1]) {
					return e.build(wasm.Select, wasm.I32, e.constant(wasm.I32, evaluate(wasm.I64Ne, e.f.Imm(b1[0]), e.f.Imm(a[1]))), e.constant(wasm.I32, evaluate(wasm.I64Ne, e.f.Imm(b1[1]), e.f.Imm(a[1]))), b1[2])
				}
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64LtS(a []ssa.Value, r *alternatives) ssa.Value {
	// lt_s_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64GtS, wasm.I32, a[1], a[0])
	}
	// narrow_lt_s
	for b0, rest0 := e.find(a[0], wasm.I64ExtendI32S); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64ExtendI32S) {
		for b1, rest1 := e.find(a[1], wasm.I64ExtendI32S); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64ExtendI32S) {
			return e.build(wasm.I32LtS, wasm.I32, b0[0], b1[0])
		}
	}
	// less_self/64, overlapped by lt_s_commute/64, narrow_lt_s, lt_u_commute/64, gt_s_commute/64, narrow_gt_s, gt_u_commute/64
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64LtU(a []ssa.Value, r *alternatives) ssa.Value {
	// lt_u_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64GtU, wasm.I32, a[1], a[0])
	}
	// less_self/64, overlapped by lt_s_commute/64, narrow_lt_s, lt_u_commute/64, gt_s_commute/64, narrow_gt_s, gt_u_commute/64
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64GtS(a []ssa.Value, r *alternatives) ssa.Value {
	// gt_s_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64LtS, wasm.I32, a[1], a[0])
	}
	// narrow_gt_s
	for b0, rest0 := e.find(a[0], wasm.I64ExtendI32S); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64ExtendI32S) {
		for b1, rest1 := e.find(a[1], wasm.I64ExtendI32S); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64ExtendI32S) {
			return e.build(wasm.I32GtS, wasm.I32, b0[0], b1[0])
		}
	}
	// less_self/64, overlapped by lt_s_commute/64, narrow_lt_s, lt_u_commute/64, gt_s_commute/64, narrow_gt_s, gt_u_commute/64
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64GtU(a []ssa.Value, r *alternatives) ssa.Value {
	// gt_u_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64LtU, wasm.I32, a[1], a[0])
	}
	// less_self/64, overlapped by lt_s_commute/64, narrow_lt_s, lt_u_commute/64, gt_s_commute/64, narrow_gt_s, gt_u_commute/64
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x0)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64LeS(a []ssa.Value, r *alternatives) ssa.Value {
	// le_s_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64GeS, wasm.I32, a[1], a[0])
	}
	// narrow_le_s
	for b0, rest0 := e.find(a[0], wasm.I64ExtendI32S); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64ExtendI32S) {
		for b1, rest1 := e.find(a[1], wasm.I64ExtendI32S); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64ExtendI32S) {
			return e.build(wasm.I32LeS, wasm.I32, b0[0], b1[0])
		}
	}
	// at_most_self/64, overlapped by le_s_commute/64, narrow_le_s, le_u_commute/64, ge_s_commute/64, narrow_ge_s, ge_u_commute/64
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64LeU(a []ssa.Value, r *alternatives) ssa.Value {
	// le_u_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64GeU, wasm.I32, a[1], a[0])
	}
	// at_most_self/64, overlapped by le_s_commute/64, narrow_le_s, le_u_commute/64, ge_s_commute/64, narrow_ge_s, ge_u_commute/64
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64GeS(a []ssa.Value, r *alternatives) ssa.Value {
	// ge_s_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64LeS, wasm.I32, a[1], a[0])
	}
	// narrow_ge_s
	for b0, rest0 := e.find(a[0], wasm.I64ExtendI32S); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64ExtendI32S) {
		for b1, rest1 := e.find(a[1], wasm.I64ExtendI32S); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64ExtendI32S) {
			return e.build(wasm.I32GeS, wasm.I32, b0[0], b1[0])
		}
	}
	// at_most_self/64, overlapped by le_s_commute/64, narrow_le_s, le_u_commute/64, ge_s_commute/64, narrow_ge_s, ge_u_commute/64
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64GeU(a []ssa.Value, r *alternatives) ssa.Value {
	// ge_u_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64LeU, wasm.I32, a[1], a[0])
	}
	// at_most_self/64, overlapped by le_s_commute/64, narrow_le_s, le_u_commute/64, ge_s_commute/64, narrow_ge_s, ge_u_commute/64
	if a[1] == a[0] {
		return e.constant(wasm.I32, 0x1)
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64Extend32S(a []ssa.Value, r *alternatives) ssa.Value {
	// extend32_any
	r.offer(e.build(wasm.I64ExtendI32S, wasm.I64, e.build(wasm.I32WrapI64, wasm.I32, a[0])))
	return ssa.NoValue
}

func (e *egraph) rewriteI64Add(a []ssa.Value, r *alternatives) ssa.Value {
	// add_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64Add, wasm.I64, a[1], a[0])
	}
	// add_zero/64
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// add_add/64, overlapped by add_zero/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Add); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Add) {
			if e.f.IsConst(b1[1]) {
				return e.build(wasm.I64Add, wasm.I64, b1[0], e.constant(wasm.I64, evaluate(wasm.I64Add, e.f.Imm(b1[1]), e.f.Imm(a[1]))))
			}
		}
	}
	// add_sub/64, overlapped by add_zero/64
	for b0, rest0 := e.find(a[0], wasm.I64Sub); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Sub) {
		if b0[1] == a[1] {
			return b0[0]
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64Sub(a []ssa.Value, r *alternatives) ssa.Value {
	// sub_constant/64
	if e.f.IsConst(a[1]) {
		return e.build(wasm.I64Add, wasm.I64, a[0], e.constant(wasm.I64, evaluate(wasm.I64Sub, 0x0, e.f.Imm(a[1]))))
	}
	// sub_self/64, overlapped by sub_constant/64
	if a[1] == a[0] {
		return e.constant(wasm.I64, 0x0)
	}
	// sub_base/64, overlapped by sub_constant/64, sub_self/64
	for b0, rest0 := e.find(a[0], wasm.I64Add); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Add) {
		if b0[0] == a[1] {
			return b0[1]
		}
	}
	// sub_addend/64, overlapped by sub_constant/64, sub_self/64, sub_base/64
	for b0, rest0 := e.find(a[0], wasm.I64Add); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Add) {
		if b0[1] == a[1] {
			return b0[0]
		}
	}
	// sub_from_base/64, overlapped by sub_self/64, sub_base/64, sub_addend/64
	for b0, rest0 := e.find(a[1], wasm.I64Add); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Add) {
		if b0[0] == a[0] {
			if e.f.IsConst(b0[1]) {
				return e.constant(wasm.I64, evaluate(wasm.I64Sub, 0x0, e.f.Imm(b0[1])))
			}
		}
	}
	// sub_offsets/64, overlapped by sub_self/64, sub_base/64, sub_addend/64, sub_from_base/64
	for b0, rest0 := e.find(a[0], wasm.I64Add); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Add) {
		if e.f.IsConst(b0[1]) {
			for b2, rest2 := e.find(a[1], wasm.I64Add); b2 != nil; b2, rest2 = e.find(rest2, wasm.I64Add) {
				if b2[0] == b0[0] {
					if e.f.IsConst(b2[1]) {
						return e.constant(wasm.I64, evaluate(wasm.I64Sub, e.f.Imm(b0[1]), e.f.Imm(b2[1])))
					}
				}
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64Mul(a []ssa.Value, r *alternatives) ssa.Value {
	// mul_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64Mul, wasm.I64, a[1], a[0])
	}
	// mul_one/64
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x1 {
		return a[0]
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64And(a []ssa.Value, r *alternatives) ssa.Value {
	// and_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64And, wasm.I64, a[1], a[0])
	}
	// and_self/64, overlapped by and_commute/64
	if a[1] == a[0] {
		return a[0]
	}
	// and_needless/64, overlapped by and_self/64
	if e.f.IsConst(a[1]) {
		if evaluate(wasm.I64Eq, evaluate(wasm.I64And, e.info[a[0]].may, e.f.Imm(a[1])), e.info[a[0]].may) != 0 {
			return a[0]
		}
	}
	// and_and/64, overlapped by and_self/64, and_needless/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64And); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64And) {
			if e.f.IsConst(b1[1]) {
				return e.build(wasm.I64And, wasm.I64, b1[0], e.constant(wasm.I64, evaluate(wasm.I64And, e.f.Imm(b1[1]), e.f.Imm(a[1]))))
			}
		}
	}
	// and_or_left/64, overlapped by and_self/64, and_needless/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Or) {
			if evaluate(wasm.I64Eqz, evaluate(wasm.I64And, e.info[b1[1]].may, e.f.Imm(a[1])), 0) != 0 {
				return e.build(wasm.I64And, wasm.I64, b1[0], a[1])
			}
		}
	}
	// and_or_right/64, overlapped by and_self/64, and_needless/64, and_or_left/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Or) {
			if evaluate(wasm.I64Eqz, evaluate(wasm.I64And, e.info[b1[0]].may, e.f.Imm(a[1])), 0) != 0 {
				return e.build(wasm.I64And, wasm.I64, b1[1], a[1])
			}
		}
	}
	// low_half, overlapped by and_self/64, and_needless/64, and_and/64, and_or_left/64, and_or_right/64
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0xffffffff {
		return e.build(wasm.I64ExtendI32U, wasm.I64, e.build(wasm.I32WrapI64, wasm.I32, a[0]))
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64Or(a []ssa.Value, r *alternatives) ssa.Value {
	// or_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64Or, wasm.I64, a[1], a[0])
	}
	// or_zero/64
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// or_self/64, overlapped by or_commute/64, or_zero/64
	if a[1] == a[0] {
		return a[0]
	}
	// or_or/64, overlapped by or_zero/64, or_self/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Or) {
			if e.f.IsConst(b1[1]) {
				return e.build(wasm.I64Or, wasm.I64, b1[0], e.constant(wasm.I64, evaluate(wasm.I64Or, e.f.Imm(b1[1]), e.f.Imm(a[1]))))
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64Xor(a []ssa.Value, r *alternatives) ssa.Value {
	// xor_commute/64
	if e.f.IsConst(a[0]) {
		return e.build(wasm.I64Xor, wasm.I64, a[1], a[0])
	}
	// xor_zero/64
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// xor_self/64, overlapped by xor_commute/64, xor_zero/64
	if a[1] == a[0] {
		return e.constant(wasm.I64, 0x0)
	}
	// xor_xor/64, overlapped by xor_zero/64, xor_self/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Xor); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Xor) {
			if e.f.IsConst(b1[1]) {
				return e.build(wasm.I64Xor, wasm.I64, b1[0], e.constant(wasm.I64, evaluate(wasm.I64Xor, e.f.Imm(b1[1]), e.f.Imm(a[1]))))
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64Shl(a []ssa.Value, r *alternatives) ssa.Value {
	// shl_zero/64
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// shl_mask/64
	for b0, rest0 := e.find(a[1], wasm.I64And); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64And) {
		if e.f.IsConst(b0[1]) {
			if evaluate(wasm.I64Eq, evaluate(wasm.I64And, e.f.Imm(b0[1]), evaluate(wasm.I64Sub, 0x40, 0x1)), evaluate(wasm.I64Sub, 0x40, 0x1)) != 0 {
				return e.build(wasm.I64Shl, wasm.I64, a[0], b0[0])
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64ShrS(a []ssa.Value, r *alternatives) ssa.Value {
	// shr_s_zero/64
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// shr_s_mask/64
	for b0, rest0 := e.find(a[1], wasm.I64And); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64And) {
		if e.f.IsConst(b0[1]) {
			if evaluate(wasm.I64Eq, evaluate(wasm.I64And, e.f.Imm(b0[1]), evaluate(wasm.I64Sub, 0x40, 0x1)), evaluate(wasm.I64Sub, 0x40, 0x1)) != 0 {
				return e.build(wasm.I64ShrS, wasm.I64, a[0], b0[0])
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64ShrU(a []ssa.Value, r *alternatives) ssa.Value {
	// shr_u_zero/64
	if e.f.IsConst(a[1]) && e.f.Imm(a[1]) == 0x0 {
		return a[0]
	}
	// shr_u_mask/64
	for b0, rest0 := e.find(a[1], wasm.I64And); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64And) {
		if e.f.IsConst(b0[1]) {
			if evaluate(wasm.I64Eq, evaluate(wasm.I64And, e.f.Imm(b0[1]), evaluate(wasm.I64Sub, 0x40, 0x1)), evaluate(wasm.I64Sub, 0x40, 0x1)) != 0 {
				return e.build(wasm.I64ShrU, wasm.I64, a[0], b0[0])
			}
		}
	}
	// shr_or_left/64, overlapped by shr_u_zero/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Or) {
			if evaluate(wasm.I64Eqz, evaluate(wasm.I64ShrU, e.info[b1[1]].may, e.f.Imm(a[1])), 0) != 0 {
				return e.build(wasm.I64ShrU, wasm.I64, b1[0], a[1])
			}
		}
	}
	// shr_or_right/64, overlapped by shr_u_zero/64, shr_or_left/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Or); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Or) {
			if evaluate(wasm.I64Eqz, evaluate(wasm.I64ShrU, e.info[b1[0]].may, e.f.Imm(a[1])), 0) != 0 {
				return e.build(wasm.I64ShrU, wasm.I64, b1[1], a[1])
			}
		}
	}
	// shr_shl/64, overlapped by shr_u_zero/64
	if e.f.IsConst(a[1]) {
		for b1, rest1 := e.find(a[0], wasm.I64Shl); b1 != nil; b1, rest1 = e.find(rest1, wasm.I64Shl) {
			if b1[1] == a[1] {
				return e.build(wasm.I64And, wasm.I64, b1[0], e.constant(wasm.I64, evaluate(wasm.I64ShrU, 0xffffffffffffffff, e.f.Imm(a[1]))))
			}
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteF32Abs(a []ssa.Value, r *alternatives) ssa.Value {
	// abs_neg/32
	for b0, rest0 := e.find(a[0], wasm.F32Neg); b0 != nil; b0, rest0 = e.find(rest0, wasm.F32Neg) {
		return e.build(wasm.F32Abs, wasm.F32, b0[0])
	}
	// abs_abs/32
	for b0, rest0 := e.find(a[0], wasm.F32Abs); b0 != nil; b0, rest0 = e.find(rest0, wasm.F32Abs) {
		return e.build(wasm.F32Abs, wasm.F32, b0[0])
	}
	return ssa.NoValue
}

func (e *egraph) rewriteF32Neg(a []ssa.Value, r *alternatives) ssa.Value {
	// neg_neg/32
	for b0, rest0 := e.find(a[0], wasm.F32Neg); b0 != nil; b0, rest0 = e.find(rest0, wasm.F32Neg) {
		return b0[0]
	}
	return ssa.NoValue
}

func (e *egraph) rewriteF64Abs(a []ssa.Value, r *alternatives) ssa.Value {
	// abs_neg/64
	for b0, rest0 := e.find(a[0], wasm.F64Neg); b0 != nil; b0, rest0 = e.find(rest0, wasm.F64Neg) {
		return e.build(wasm.F64Abs, wasm.F64, b0[0])
	}
	// abs_abs/64
	for b0, rest0 := e.find(a[0], wasm.F64Abs); b0 != nil; b0, rest0 = e.find(rest0, wasm.F64Abs) {
		return e.build(wasm.F64Abs, wasm.F64, b0[0])
	}
	return ssa.NoValue
}

func (e *egraph) rewriteF64Neg(a []ssa.Value, r *alternatives) ssa.Value {
	// neg_neg/64
	for b0, rest0 := e.find(a[0], wasm.F64Neg); b0 != nil; b0, rest0 = e.find(rest0, wasm.F64Neg) {
		return b0[0]
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32WrapI64(a []ssa.Value, r *alternatives) ssa.Value {
	// wrap_extend_u
	for b0, rest0 := e.find(a[0], wasm.I64ExtendI32U); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64ExtendI32U) {
		return b0[0]
	}
	// wrap_extend_s
	for b0, rest0 := e.find(a[0], wasm.I64ExtendI32S); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64ExtendI32S) {
		return b0[0]
	}
	// wrap_extend32
	for b0, rest0 := e.find(a[0], wasm.I64Extend32S); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Extend32S) {
		return e.build(wasm.I32WrapI64, wasm.I32, b0[0])
	}
	// wrap_or_left
	for b0, rest0 := e.find(a[0], wasm.I64Or); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Or) {
		if evaluate(wasm.I32Eqz, evaluate(wasm.I32WrapI64, e.info[b0[1]].may, 0), 0) != 0 {
			return e.build(wasm.I32WrapI64, wasm.I32, b0[0])
		}
	}
	// wrap_or_right, overlapped by wrap_or_left
	for b0, rest0 := e.find(a[0], wasm.I64Or); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Or) {
		if evaluate(wasm.I32Eqz, evaluate(wasm.I32WrapI64, e.info[b0[0]].may, 0), 0) != 0 {
			return e.build(wasm.I32WrapI64, wasm.I32, b0[1])
		}
	}
	// wrap_and
	for b0, rest0 := e.find(a[0], wasm.I64And); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64And) {
		if e.f.IsConst(b0[1]) {
			r.offer(e.build(wasm.I32And, wasm.I32, e.build(wasm.I32WrapI64, wasm.I32, b0[0]), e.constant(wasm.I32, evaluate(wasm.I32WrapI64, e.f.Imm(b0[1]), 0))))
		}
	}
	// wrap_add
	for b0, rest0 := e.find(a[0], wasm.I64Add); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Add) {
		r.offer(e.build(wasm.I32Add, wasm.I32, e.build(wasm.I32WrapI64, wasm.I32, b0[0]), e.build(wasm.I32WrapI64, wasm.I32, b0[1])))
	}
	// wrap_sub
	for b0, rest0 := e.find(a[0], wasm.I64Sub); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64Sub) {
		r.offer(e.build(wasm.I32Sub, wasm.I32, e.build(wasm.I32WrapI64, wasm.I32, b0[0]), e.build(wasm.I32WrapI64, wasm.I32, b0[1])))
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64ExtendI32U(a []ssa.Value, r *alternatives) ssa.Value {
	// extend_wrap
	for b0, rest0 := e.find(a[0], wasm.I32WrapI64); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32WrapI64) {
		if evaluate(wasm.I64LeU, e.info[b0[0]].may, 0xffffffff) != 0 {
			return b0[0]
		}
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI32ReinterpretF32(a []ssa.Value, r *alternatives) ssa.Value {
	// bits_of_float/32
	for b0, rest0 := e.find(a[0], wasm.F32ReinterpretI32); b0 != nil; b0, rest0 = e.find(rest0, wasm.F32ReinterpretI32) {
		return b0[0]
	}
	return ssa.NoValue
}

func (e *egraph) rewriteF32ReinterpretI32(a []ssa.Value, r *alternatives) ssa.Value {
	// float_of_bits/32
	for b0, rest0 := e.find(a[0], wasm.I32ReinterpretF32); b0 != nil; b0, rest0 = e.find(rest0, wasm.I32ReinterpretF32) {
		return b0[0]
	}
	return ssa.NoValue
}

func (e *egraph) rewriteI64ReinterpretF64(a []ssa.Value, r *alternatives) ssa.Value {
	// bits_of_float/64
	for b0, rest0 := e.find(a[0], wasm.F64ReinterpretI64); b0 != nil; b0, rest0 = e.find(rest0, wasm.F64ReinterpretI64) {
		return b0[0]
	}
	return ssa.NoValue
}

func (e *egraph) rewriteF64ReinterpretI64(a []ssa.Value, r *alternatives) ssa.Value {
	// float_of_bits/64
	for b0, rest0 := e.find(a[0], wasm.I64ReinterpretF64); b0 != nil; b0, rest0 = e.find(rest0, wasm.I64ReinterpretF64) {
		return b0[0]
	}
	return ssa.NoValue
}
