package opt

// The tails pass makes one copy of blocks that do the same thing and then go to the same place.
// An operand on which they disagree becomes a parameter of the shared block. Residual code has
// a copy of the interpreter's error paths and epilogue for each instruction that reaches them.
//
// Sharing costs a jump, so a block that goes on is shared only if it is cold.

import (
	"encoding/binary"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// tail is a block, and the operands that it does not compute itself, in the order of their uses.
type tail struct {
	block  ssa.Block
	inputs []ssa.Value
}

func (o *Optimizer) shareTails() {
	f, cold, loop := o.f, o.coldBlocks(), o.innermostLoops()
	exported, position := o.exportedValues(), dense.Zeroed([]int32(nil), f.NumValues())
	isExported := func(v ssa.Value) bool { return exported[v] }
	var groups [][]tail
	byShape := map[string]int{}
	for _, b := range o.cfg().Order()[1:] {
		first, end := f.Edges(b)
		if end-first > 1 || Weight(f, b) < 2 || first < end && (!cold[b] && o.options.Level != Small || o.closesCycle(f.Target(first))) ||
			slices.ContainsFunc(f.Code(b), isExported) || slices.ContainsFunc(f.Params(b), isExported) {
			continue
		}
		shape, inputs := o.shapeOf(b, position)
		if !slices.ContainsFunc(inputs, o.isException) {
			groups = addToGroup(groups, byShape, binary.AppendVarint(shape, int64(loop[b])), tail{b, inputs})
		}
	}
	for _, group := range groups {
		if len(group) == 1 || o.share(group, position) {
			continue
		}
		for _, equal := range o.groupEqual(group) {
			if len(equal) > 1 {
				o.share(equal, position)
			}
		}
	}
}

// groupEqual divides blocks of one shape into those that agree on every input.
func (o *Optimizer) groupEqual(all []tail) (groups [][]tail) {
	byInputs := map[string]int{}
	for _, t := range all {
		var key []byte
		for _, v := range t.inputs {
			if o.f.IsConst(v) {
				key = binary.AppendUvarint(append(key, 0), o.f.Imm(v))
			} else {
				key = binary.AppendUvarint(key, uint64(v))
			}
		}
		groups = addToGroup(groups, byInputs, key, t)
	}
	return groups
}

func addToGroup(groups [][]tail, byKey map[string]int, key []byte, t tail) [][]tail {
	i, seen := byKey[string(key)]
	if !seen {
		byKey[string(key)] = len(groups)
		return append(groups, []tail{t})
	}
	groups[i] = append(groups[i], t)
	return groups
}

// shapeOf describes all of a block but its inputs. It numbers the block's instructions in position, from 1.
func (o *Optimizer) shapeOf(b ssa.Block, position []int32) (shape []byte, inputs []ssa.Value) {
	f, count := o.f, int32(0)
	add := func(numbers ...uint64) {
		for _, n := range numbers {
			shape = binary.AppendUvarint(shape, n)
		}
	}
	add(uint64(Weight(f, b)))
	for _, v := range f.Code(b) {
		if imm := f.Immediates(v); !f.IsConst(v) {
			count++
			position[v] = count
			add(uint64(f.Op(v)), uint64(f.Type(v)), imm.Imm, uint64(imm.Aux), uint64(imm.Align), uint64(imm.Lane), bit(f.IsKept(v)))
		}
	}
	if first, end := f.Edges(b); first < end {
		add(uint64(f.Target(first)))
	}
	f.EachOperand(b, func(v *ssa.Value) {
		if o.isInput(*v, b, position) {
			inputs = append(inputs, *v)
			add(0, uint64(f.Type(*v)))
		} else {
			add(uint64(position[*v]))
		}
	})
	return shape, inputs
}

func (o *Optimizer) isInput(v ssa.Value, b ssa.Block, position []int32) bool {
	return o.homes[v] != b || position[v] == 0
}

// share declines if passing the differences would cost as much as it saves.
func (o *Optimizer) share(group []tail, position []int32) (done bool) {
	f, model := o.f, group[0]
	// Each input is either the same everywhere, or is passed in the parameter for its column of values.
	var columns []int
	column := make([]int, len(model.inputs))
	for i, input := range model.inputs {
		if column[i] = -1; slices.ContainsFunc(group, func(t tail) bool { return !sameValue(f, t.inputs[i], input) }) {
			column[i] = slices.IndexFunc(columns, func(j int) bool {
				return !slices.ContainsFunc(group, func(t tail) bool { return t.inputs[i] != t.inputs[j] })
			})
			if column[i] < 0 {
				column[i], columns = len(columns), append(columns, i)
			}
			if 2*len(columns) >= Weight(f, model.block) {
				return false
			}
		}
	}
	shared := f.NewBlock()
	for _, i := range columns {
		f.AddParam(shared, f.NewValue(wasm.Param, f.Type(model.inputs[i]), wasm.Immediates{}))
	}
	replacements := slices.Clone(model.inputs)
	for i, input := range model.inputs {
		if column[i] >= 0 {
			replacements[i] = f.Params(shared)[column[i]]
		} else if f.IsConst(input) {
			replacements[i] = f.Append(shared, f.NewLike(f, input))
		}
	}
	f.EachOperand(model.block, func(v *ssa.Value) {
		if o.isInput(*v, model.block, position) {
			*v, replacements = replacements[0], replacements[1:]
		}
	})
	for _, v := range f.Code(model.block) {
		if !f.IsConst(v) {
			f.Append(shared, v)
		}
	}
	f.MoveEdges(model.block, shared)
	for _, t := range group {
		f.SetCode(t.block, slices.DeleteFunc(f.Code(t.block), func(v ssa.Value) bool { return !f.IsConst(v) }))
		var args []ssa.Value
		for _, i := range columns {
			args = append(args, t.inputs[i])
		}
		f.Jump(t.block, shared, args...)
	}
	o.edgesChanged()
	return true
}
