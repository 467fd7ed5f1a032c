package legalize

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// pair is what a value has become. One that needs a single part has only the low one.
type pair [2]ssa.Value

// The parts of a pair.
const (
	low = iota
	high
)

// typeMap gives the type of the parts that a value becomes, and whether there are two.
type typeMap func(wasm.ValType) (part wasm.ValType, isPair bool)

func (m typeMap) all(types []wasm.ValType) []wasm.ValType {
	var parts []wasm.ValType
	for _, typ := range types {
		part, isPair := m(typ)
		parts = append(parts, part)
		if isPair {
			parts = append(parts, part)
		}
	}
	return parts
}

func (m typeMap) signature(t wasm.FuncType) wasm.FuncType {
	return wasm.FuncType{Params: m.all(t.Params), Results: m.all(t.Results)}
}

// view returns a module with the same indices and mapped signatures.
func (m typeMap) view(module *wasm.Module) *wasm.Module {
	view := *module
	view.Types = slices.Clone(module.Types)
	for i, t := range view.Types {
		view.Types[i] = m.signature(t)
	}
	return &view
}

// translator copies a function, with each value replaced by its parts.
type translator struct {
	from, to *ssa.Func
	types    typeMap
	// graph is that of from. The caller computes it.
	graph ssa.Graph
	// source is the block being copied, and out appends to its copy.
	source ssa.Block
	out    ssa.Builder
	// blocks and values give what each of from's has become.
	blocks []ssa.Block
	values []pair
	// results has those of the latest call, for the picks that follow it.
	results []pair
	// flattened is the storage of flatten.
	flattened []ssa.Value
}

// begin leaves the result with only its entry.
func (t *translator) begin(from, to *ssa.Func, view *wasm.Module, types typeMap) {
	t.from = from
	t.to = to
	t.types = types
	t.blocks = dense.Zeroed(t.blocks, from.NumBlocks())
	t.values = dense.Zeroed(t.values, from.NumValues())
	to.Reset(view, types.signature(from.Signature()))
}

// copyBlocks copies blocks, parameters and edges by itself, and has lower build each instruction.
// The code of the entry goes into the block start.
func (t *translator) copyBlocks(start ssa.Block, lower func(ssa.Value) pair) {
	from, to := t.from, t.to
	t.blocks[ssa.Entry] = ssa.Entry
	// All blocks are made first, since an edge may lead forwards.
	for _, b := range t.graph.Order() {
		t.declareBlock(b)
	}
	t.blocks[ssa.Entry] = start

	// In reverse postorder, every operand is translated before its users.
	for _, b := range t.graph.Order() {
		t.source = b
		t.out = to.At(t.blocks[b])
		for _, v := range from.Code(b) {
			t.values[v] = lower(v)
		}
		first, end := from.Edges(b)
		copied := to.NewEdges(t.blocks[b], int(end-first))
		for e := first; e < end; e++ {
			to.SetEdge(copied+e-first, t.blocks[from.Target(e)], t.flatten(from.EdgeArgs(e))...)
			to.SetCount(copied+e-first, from.Count(e))
		}
	}
}

func (t *translator) declareBlock(b ssa.Block) {
	params := t.from.Params(b)
	// The entry and its parameters come with the signature.
	if b != ssa.Entry {
		t.blocks[b] = t.to.NewBlock()
		for _, param := range params {
			part, isPair := t.types(t.from.Type(param))
			t.addParam(t.blocks[b], part)
			if isPair {
				t.addParam(t.blocks[b], part)
			}
		}
	}
	// The new parameters are one flat list, from which each old one takes its one or two.
	parts := t.to.Params(t.blocks[b])
	for _, param := range params {
		t.values[param], parts = t.takePair(t.from.Type(param), parts)
	}
}

func (t *translator) addParam(b ssa.Block, typ wasm.ValType) {
	t.to.AddParam(b, t.to.NewValue(wasm.Param, typ, wasm.Immediates{}))
}

// takePair takes the parts of one value of a type from the front of a list.
func (t *translator) takePair(typ wasm.ValType, parts []ssa.Value) (taken pair, rest []ssa.Value) {
	if _, isPair := t.types(typ); isPair {
		return pair(parts), parts[2:]
	}
	return pair{parts[0]}, parts[1:]
}

// flatten returns the parts of some values. The list is valid until the next call.
func (t *translator) flatten(values []ssa.Value) []ssa.Value {
	t.flattened = t.flattened[:0]
	for _, v := range values {
		parts := t.values[v]
		t.flattened = append(t.flattened, parts[low])
		if parts[high] != ssa.NoValue {
			t.flattened = append(t.flattened, parts[high])
		}
	}
	return t.flattened
}

// argPair returns what an operand of an instruction has become, and arg its low or only part.
func (t *translator) argPair(v ssa.Value, i int) pair  { return t.values[t.from.Args(v)[i]] }
func (t *translator) arg(v ssa.Value, i int) ssa.Value { return t.argPair(v, i)[low] }
func (t *translator) lastArg(v ssa.Value) pair         { return t.argPair(v, len(t.from.Args(v))-1) }

// constant cuts the bits down to an i32, so that one number can serve an expansion at both widths.
func (t *translator) constant(typ wasm.ValType, bits uint64) ssa.Value {
	if typ == wasm.I32 {
		bits = uint64(uint32(bits))
	}
	return t.out.Const(typ, bits)
}

// choose builds a select, unless the condition is constant.
func (t *translator) choose(condition, ifTrue, ifFalse ssa.Value) ssa.Value {
	if !t.to.IsConst(condition) {
		return t.out.Emit(wasm.Select, t.to.Type(ifTrue), 0, ifTrue, ifFalse, condition)
	}
	if t.to.Imm(condition) == 0 {
		return ifFalse
	}
	return ifTrue
}

// call builds any kind of call, keeps its results, and returns the first. Their types are those before the pass.
func (t *translator) call(op wasm.Op, imm uint64, results []wasm.ValType, args ...ssa.Value) pair {
	if op == wasm.ReturnCall || op == wasm.ReturnCallIndirect {
		// The results of a tail call never come back to this function.
		results = nil
	}
	call := t.out.Emit(op, ssa.CallType(t.types.all(results)), imm, args...)
	t.results = t.results[:0]
	if len(results) == 0 {
		return pair{}
	}
	// One result may have become two, so the new call can need picks where the old one had none.
	parts := t.to.AppendResults(t.out.Block, call)
	for _, typ := range results {
		var result pair
		result, parts = t.takePair(typ, parts)
		t.results = append(t.results, result)
	}
	return t.results[0]
}

// copy serves an instruction that only moves its pairs about, or has none.
func (t *translator) copy(v ssa.Value) pair {
	f := t.from
	switch op := f.Op(v); op {
	case wasm.Call, wasm.CallIndirect, wasm.ReturnCall, wasm.ReturnCallIndirect:
		return t.call(op, f.Imm(v), f.Callee(v).Results, t.flatten(f.Args(v))...)
	case wasm.Pick:
		return t.results[f.Imm(v)]
	case wasm.Select:
		return t.choosePair(t.arg(v, 2), t.argPair(v, 0), t.argPair(v, 1))
	default:
		return pair{t.out.Emit(op, f.Type(v), f.Imm(v), t.flatten(f.Args(v))...)}
	}
}

func (t *translator) choosePair(condition ssa.Value, ifTrue, ifFalse pair) pair {
	chosen := pair{t.choose(condition, ifTrue[low], ifFalse[low])}
	if ifTrue[high] != ssa.NoValue {
		chosen[high] = t.choose(condition, ifTrue[high], ifFalse[high])
	}
	return chosen
}
