package legalize

// The instance's state is at fixed offsets below the base, which package instance lays out.

import (
	"github.com/futamura/futamura/backend/internal/instance"
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	// A page has 1<<pageShift bytes, and a table's element 1<<elementShift.
	pageShift    = 16
	elementShift = 3
	// A function's reference has its type's number in its low half, and its offset in the text in its high one.
	// No type has the number 0, so the test of the type also refuses a null reference.
	typeField   = 0
	offsetField = 4
	// halfBytes is the size of each part of a vector.
	halfBytes = 8
)

// lowerState handles globals, tables, references and whole memories, and copies all else.
func (l *Legalizer) lowerState(v ssa.Value) pair {
	layout := l.Layout
	index := uint32(l.from.Imm(v))
	switch l.from.Op(v) {
	case wasm.GlobalGet:
		return l.getGlobal(index)
	case wasm.GlobalSet:
		l.setGlobal(index, l.argPair(v, 0))
	case wasm.RefNull:
		return pair{l.constant(wasm.I64, 0)}
	case wasm.RefIsNull:
		return pair{l.compute(wasm.I64Eqz, l.arg(v, 0))}
	case wasm.RefFunc:
		return pair{l.referenceTo(index)}
	case wasm.CallIndirect, wasm.ReturnCallIndirect:
		return l.callIndirect(v)
	case wasm.TableGet, wasm.TableSet:
		return pair{l.accessTable(layout.Tables[index], v)}
	case wasm.TableSize:
		return pair{l.lengthOf(layout.Tables[index])}
	case wasm.TableGrow:
		return pair{l.growTable(layout.Tables[index], l.arg(v, 0), l.arg(v, 1))}
	case wasm.MemorySize:
		return pair{l.wrap(l.applyConst("shr_u", l.toI64(l.sizeOf(index)), pageShift))}
	case wasm.MemoryGrow:
		return pair{l.callRuntime("GrowMemory", l.stateAddress(l.descriptorOf(index)), l.arg(v, 0))}
	case wasm.ElemDrop:
		l.dropSegment(layout.Elems[index])
	case wasm.DataDrop:
		l.dropSegment(layout.Data[index])
	case wasm.TableFill, wasm.TableCopy, wasm.TableInit:
		l.bulkTable(v)
	case wasm.MemoryFill, wasm.MemoryCopy, wasm.MemoryInit:
		l.bulkMemory(v)
	default:
		return l.copy(v)
	}
	return pair{}
}

func (l *Legalizer) getGlobal(index uint32) pair {
	global := l.Module.Globals[index]
	if bits, isKnown := l.Module.EvalConst(global.Init); isKnown && !global.Mutable {
		return pair{l.constant(global.Type, bits)}
	}
	at := l.Layout.Globals[index]
	part, isPair := l.firstTypes(global.Type)
	value := pair{l.load(loads[part], l.base(), at)}
	if isPair {
		value[high] = l.load(loads[part], l.base(), at+halfBytes)
	}
	return value
}

func (l *Legalizer) setGlobal(index uint32, value pair) {
	at := l.Layout.Globals[index]
	part, isPair := l.firstTypes(l.Module.Globals[index].Type)
	l.store(stores[part], l.base(), at, value[low])
	if isPair {
		l.store(stores[part], l.base(), at+halfBytes, value[high])
	}
}

// stateAddress gives the address of a part of the instance, as the runtime takes it.
func (l *Legalizer) stateAddress(offset int64) ssa.Value {
	return l.toI64(l.applyConst("add", l.base(), uint64(offset)))
}

func (l *Legalizer) referenceTo(function uint32) ssa.Value {
	offset := l.toI64(l.apply("sub", l.addressOf(function), l.addressOf(l.TextSymbol)))
	typeNumber := l.Layout.TypeNumbers[l.Module.Funcs[function].Type]
	return l.applyConst("or", l.applyConst("shl", offset, 8*offsetField), uint64(typeNumber))
}

// lengthOf counts the elements of a table or a segment.
func (l *Legalizer) lengthOf(array instance.Array) ssa.Value {
	if array.Fixed {
		return l.constant(wasm.I32, uint64(array.Capacity))
	}
	return l.load(wasm.I32Load, l.base(), array.Length)
}

// dropSegment empties one. A segment of fixed length is empty from the start.
func (l *Legalizer) dropSegment(segment instance.Array) {
	if segment.Fixed {
		return
	}
	zero := l.constant(wasm.I32, 0)
	l.store(wasm.I32Store, l.base(), segment.Length, zero)
}

// element checks an index, and returns an address to which the offset table.Elements is still to be added.
func (l *Legalizer) element(table instance.Array, index ssa.Value, trap runtime.Trap) ssa.Value {
	l.trapIf(l.compute(wasm.I32GeU, index, l.lengthOf(table)), trap)
	// Tables are part of the instance, so an element is reached from the base as guest memory is.
	return l.fromBase(l.applyConst("shl", index, elementShift))
}

func (l *Legalizer) accessTable(table instance.Array, v ssa.Value) ssa.Value {
	element := l.element(table, l.arg(v, 0), runtime.TableOutOfBounds)
	if l.from.Op(v) == wasm.TableSet {
		return l.store(wasm.I64Store, element, table.Elements, l.arg(v, 1))
	}
	return l.load(wasm.I64Load, element, table.Elements)
}

func (l *Legalizer) growTable(table instance.Array, fill, count ssa.Value) ssa.Value {
	length := l.stateAddress(table.Length)
	elements := l.stateAddress(table.Elements)
	capacity := l.constant(wasm.I32, uint64(table.Capacity))
	return l.callRuntime("GrowTable", length, elements, capacity, fill, count)
}

// callIndirect checks the index and the type, and passes the callee's address in place of the index.
func (l *Legalizer) callIndirect(v ssa.Value) pair {
	f := l.from
	table := l.Layout.Tables[f.Table(v)]
	element := l.element(table, l.lastArg(v)[low], runtime.UndefinedElement)

	typeNumber := l.load(wasm.I32Load, element, table.Elements+typeField)
	l.trapIf(l.applyConst("ne", typeNumber, uint64(l.Layout.TypeNumbers[f.Imm(v)])), runtime.BadElement)

	offset := l.toPointer(l.load(wasm.I32Load, element, table.Elements+offsetField))
	callee := l.apply("add", offset, l.loadPointer(l.Layout.Text))

	args := f.Args(v)
	operands := append(l.flatten(args[:len(args)-1]), callee)
	return l.call(f.Op(v), f.Imm(v), f.Callee(v).Results, operands...)
}

// bulk is a fill, a copy or an init. Its operands are where to start, a value or where to read from, and a count.
// It checks both ranges before the runtime changes anything.
type bulk struct {
	// count is an i64, so that no sum with it wraps, and bytes is what so many elements take.
	count, bytes ssa.Value
	// An element has 1<<shift bytes.
	shift uint64
	trap  runtime.Trap
}

func (l *Legalizer) newBulk(v ssa.Value, shift uint64, trap runtime.Trap) bulk {
	count := l.toI64(l.arg(v, 2))
	return bulk{count: count, bytes: l.applyConst("shl", count, shift), shift: shift, trap: trap}
}

// checkRange returns the address of the element at an index, if the whole range from there is within a length.
func (l *Legalizer) checkRange(b bulk, start, length, index ssa.Value) ssa.Value {
	first := l.toI64(index)
	end := l.compute(wasm.I64Add, first, b.count)
	l.trapIf(l.compute(wasm.I64GtU, end, l.toI64(length)), b.trap)
	return l.compute(wasm.I64Add, start, l.applyConst("shl", first, b.shift))
}

func (l *Legalizer) rangeInArray(b bulk, array instance.Array, index ssa.Value) ssa.Value {
	return l.checkRange(b, l.stateAddress(array.Elements), l.lengthOf(array), index)
}

func (l *Legalizer) rangeInMemory(b bulk, memory uint32, index ssa.Value) ssa.Value {
	return l.checkRange(b, l.toI64(l.baseOf(memory)), l.sizeOf(memory), index)
}

// bulkTable and bulkMemory read the two immediates in the order of the binary format:
// a copy has its destination first, but an init has its segment first.
func (l *Legalizer) bulkTable(v ssa.Value) {
	layout := l.Layout
	imm := l.from.Immediates(v)
	b := l.newBulk(v, elementShift, runtime.TableOutOfBounds)
	switch l.from.Op(v) {
	case wasm.TableFill:
		to := l.rangeInArray(b, layout.Tables[imm.Imm], l.arg(v, 0))
		l.callRuntime("FillTable", to, l.arg(v, 1), b.bytes)
	case wasm.TableCopy:
		to := l.rangeInArray(b, layout.Tables[imm.Imm], l.arg(v, 0))
		from := l.rangeInArray(b, layout.Tables[imm.Aux], l.arg(v, 1))
		l.callRuntime("Move", to, from, b.bytes)
	case wasm.TableInit:
		to := l.rangeInArray(b, layout.Tables[imm.Aux], l.arg(v, 0))
		from := l.rangeInArray(b, layout.Elems[imm.Imm], l.arg(v, 1))
		l.callRuntime("Move", to, from, b.bytes)
	}
}

func (l *Legalizer) bulkMemory(v ssa.Value) {
	imm := l.from.Immediates(v)
	b := l.newBulk(v, 0, runtime.OutOfBounds)
	switch l.from.Op(v) {
	case wasm.MemoryFill:
		to := l.rangeInMemory(b, uint32(imm.Imm), l.arg(v, 0))
		l.callRuntime("Fill", to, l.arg(v, 1), b.bytes)
	case wasm.MemoryCopy:
		to := l.rangeInMemory(b, uint32(imm.Imm), l.arg(v, 0))
		from := l.rangeInMemory(b, imm.Aux, l.arg(v, 1))
		l.callRuntime("Move", to, from, b.bytes)
	case wasm.MemoryInit:
		to := l.rangeInMemory(b, imm.Aux, l.arg(v, 0))
		from := l.rangeInArray(b, l.Layout.Data[imm.Imm], l.arg(v, 1))
		l.callRuntime("Move", to, from, b.bytes)
	}
}
