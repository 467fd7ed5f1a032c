package legalize

import (
	"github.com/futamura/futamura/backend/internal/instance"
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const pageBits = 16

// lowerState handles globals, tables, references and whole memories, and copies all else.
func (l *Legalizer) lowerState(v ssa.Value) (result pair) {
	imm, layout := l.from.Immediates(v), l.Layout
	index := uint32(imm.Imm)
	switch op := l.from.Op(v); op {
	case wasm.GlobalGet, wasm.GlobalSet:
		return l.accessGlobal(v, index)
	case wasm.RefNull:
		result[0] = l.constant(wasm.I64, 0)
	case wasm.RefIsNull:
		result[0] = l.op(wasm.I64Eqz, l.arg(v, 0))
	case wasm.RefFunc:
		offset := l.widenWord(l.apply("sub", l.addressOf(index), l.addressOf(l.TextSymbol)))
		result[0] = l.with("or", l.with("shl", offset, 32), uint64(layout.TypeNumbers[l.Module.Funcs[index].Type]))
	case wasm.CallIndirect, wasm.ReturnCallIndirect:
		return l.callIndirect(v)
	case wasm.TableGet:
		result[0] = l.accessAt(wasm.I64Load, l.element(index, l.arg(v, 0), runtime.TableOutOfBounds), layout.Tables[index].Elements)
	case wasm.TableSet:
		l.accessAt(wasm.I64Store, l.element(index, l.arg(v, 0), runtime.TableOutOfBounds), layout.Tables[index].Elements, l.arg(v, 1))
	case wasm.TableSize:
		result[0] = l.lengthOf(layout.Tables[index])
	case wasm.TableGrow:
		table := layout.Tables[index]
		result[0] = l.callRuntime("GrowTable", l.stateAddress(table.Length), l.stateAddress(table.Elements),
			l.constant(wasm.I32, uint64(table.Capacity)), l.arg(v, 0), l.arg(v, 1))
	case wasm.MemorySize:
		result[0] = l.op(wasm.I32WrapI64, l.with("shr_u", l.widenWord(l.sizeOf(index)), pageBits))
	case wasm.MemoryGrow:
		result[0] = l.callRuntime("GrowMemory", l.stateAddress(l.descriptorOf(index)), l.arg(v, 0))
	case wasm.ElemDrop:
		l.empty(layout.Elems[index])
	case wasm.DataDrop:
		l.empty(layout.Data[index])
	case wasm.TableFill, wasm.TableCopy, wasm.TableInit, wasm.MemoryFill, wasm.MemoryCopy, wasm.MemoryInit:
		l.bulk(v, op, index, imm.Aux)
	default:
		return l.copy(v)
	}
	return result
}

func (l *Legalizer) accessGlobal(v ssa.Value, index uint32) (result pair) {
	global, at := l.Module.Globals[index], l.Layout.Globals[index]
	if bits, known := l.Module.EvalConst(global.Init); known && !global.Mutable {
		return pair{l.constant(global.Type, bits)}
	}
	part, isPair := withoutVectors(global.Type)
	for i := 0; i == 0 || i == 1 && isPair; i++ {
		if l.from.Op(v) == wasm.GlobalSet {
			l.accessState(stores[part], at+8*int64(i), l.argPair(v, 0)[i])
		} else {
			result[i] = l.accessState(loads[part], at+8*int64(i))
		}
	}
	return result
}

func (l *Legalizer) stateAddress(offset int64) ssa.Value {
	return l.widenWord(l.with("add", l.base(), uint64(offset)))
}

func (l *Legalizer) lengthOf(array instance.Array) ssa.Value {
	if array.Fixed {
		return l.constant(wasm.I32, uint64(array.Capacity))
	}
	return l.accessState(wasm.I32Load, array.Length)
}

func (l *Legalizer) empty(segment instance.Array) {
	if !segment.Fixed {
		l.accessState(wasm.I32Store, segment.Length, l.constant(wasm.I32, 0))
	}
}

// element returns an address to which the offset of the table's elements is still to be added.
func (l *Legalizer) element(table uint32, index ssa.Value, trap runtime.Trap) ssa.Value {
	l.trapIf(l.op(wasm.I32GeU, index, l.lengthOf(l.Layout.Tables[table])), trap)
	return l.fromBase(l.with("shl", index, 3))
}

func (l *Legalizer) callIndirect(v ssa.Value) pair {
	args, imm := l.from.Args(v), l.from.Immediates(v)
	element, at := l.element(imm.Aux, l.arg(v, len(args)-1), runtime.UndefinedElement), l.Layout.Tables[imm.Aux].Elements
	l.trapIf(l.with("ne", l.accessAt(wasm.I32Load, element, at), uint64(l.Layout.TypeNumbers[imm.Imm])), runtime.BadElement)
	offset := l.narrowWord(l.accessAt(wasm.I32Load, element, at+4))
	callee := l.apply("add", offset, l.accessState(loads[l.pointer], l.Layout.Text))
	return l.call(l.from.Op(v), imm.Imm, l.from.Callee(v).Results, append(l.flatten(args[:len(args)-1]), callee)...)
}

// bulk checks both ranges before it changes anything.
func (l *Legalizer) bulk(v ssa.Value, op wasm.Op, first, second uint32) {
	layout, count, trap, scale := l.Layout, l.widenWord(l.arg(v, 2)), runtime.OutOfBounds, uint64(0)
	if op == wasm.TableFill || op == wasm.TableCopy || op == wasm.TableInit {
		trap, scale = runtime.TableOutOfBounds, 3
	}
	within := func(start, length ssa.Value, operand int) ssa.Value {
		from := l.widenWord(l.arg(v, operand))
		l.trapIf(l.op(wasm.I64GtU, l.op(wasm.I64Add, from, count), l.widenWord(length)), trap)
		return l.op(wasm.I64Add, start, l.with("shl", from, scale))
	}
	inArray := func(array instance.Array, operand int) ssa.Value {
		return within(l.stateAddress(array.Elements), l.lengthOf(array), operand)
	}
	inMemory := func(memory uint32, operand int) ssa.Value {
		return within(l.widenWord(l.baseOf(memory)), l.sizeOf(memory), operand)
	}
	switch bytes := l.with("shl", count, scale); op {
	case wasm.TableFill:
		l.callRuntime("FillTable", inArray(layout.Tables[first], 0), l.arg(v, 1), bytes)
	case wasm.TableCopy:
		l.callRuntime("Move", inArray(layout.Tables[first], 0), inArray(layout.Tables[second], 1), bytes)
	case wasm.TableInit:
		l.callRuntime("Move", inArray(layout.Tables[second], 0), inArray(layout.Elems[first], 1), bytes)
	case wasm.MemoryFill:
		l.callRuntime("Fill", inMemory(first, 0), l.arg(v, 1), bytes)
	case wasm.MemoryCopy:
		l.callRuntime("Move", inMemory(first, 0), inMemory(second, 1), bytes)
	default:
		l.callRuntime("Move", inMemory(second, 0), inArray(layout.Data[first], 1), bytes)
	}
}
