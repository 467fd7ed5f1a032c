package opt

// The egraph pass is an acyclic e-graph, after Cranelift's (Fallin, 2022). Pure operators leave their
// blocks and float, hash-consed, over a skeleton of the instructions that have effects. Each node is
// rewritten once, when it is made. A class is a node, or a union of a class and one more node, so it
// never changes and never refers to anything newer. elaborate.go puts the cheapest forms back.
//
// Every form of a class depends only on skeleton values that the original did, so each is valid
// wherever the original was.

import (
	"math/bits"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

//go:generate go run ./internal/rules/gen

const (
	maxRewriteDepth = 5
	maxClassSize    = 4
	maxCost         = 1 << 20
)

type classInfo struct {
	known
	// class is what the value stands for, and best is the cheapest node of the class that it is.
	class, best ssa.Value
	cost        int32
	floats      bool
}

type egraph struct {
	f     *ssa.Func
	info  []classInfo
	table []ssa.Value // of nodes, with open addressing
	nodes int
	depth int
}

// alternatives collects the classes that rules find equal to a node.
type alternatives struct {
	classes [maxClassSize - 1]ssa.Value
	count   int
}

func (r *alternatives) offer(class ssa.Value) {
	if r.count < len(r.classes) {
		r.classes[r.count] = class
		r.count++
	}
}

func isPure(f *ssa.Func, v ssa.Value) bool {
	op := f.Op(v)
	return op.Info().Effects == 0 && op != wasm.Param && op != wasm.Pick
}

func (o *Optimizer) rewriteInEgraph() {
	f, e := o.f, &o.egraph
	o.findAnchoredValues()
	e.f, e.nodes, e.info = f, 0, dense.Zeroed(e.info, f.NumValues())
	e.table = dense.Zeroed(e.table, 1<<bits.Len(uint(f.NumValues()/4+16)))
	for _, b := range o.cfg().Order() {
		for _, param := range f.Params(b) {
			e.addFixed(param)
		}
		for _, v := range f.Code(b) {
			e.add(v)
		}
		for edge, end := f.Edges(b); edge < end; edge++ {
			e.toClasses(f.EdgeArgs(edge))
		}
		e.simplifyCondition(f.Terminator(b))
		o.foldBranch(b)
	}
	o.elaborate()
}

func (e *egraph) toClasses(values []ssa.Value) {
	for i, v := range values {
		values[i] = e.info[v].class
	}
}

func (e *egraph) knownOf(class ssa.Value) known { return e.info[class].known }

func (e *egraph) addFixed(v ssa.Value) {
	e.info[v] = classInfo{known: knownOf(e.f, v, e.knownOf), class: v, best: v}
}

func (e *egraph) add(v ssa.Value) {
	e.toClasses(e.f.Args(v))
	if _, folds := e.evaluate(v); folds || isPure(e.f, v) {
		class := e.intern(v)
		e.info[v].class, e.info[v].floats = class, true
	} else {
		e.addFixed(v)
	}
}

// evaluate folds an operator on constants, unless it traps.
func (e *egraph) evaluate(v ssa.Value) (result uint64, ok bool) {
	f, args := e.f, e.f.Args(v)
	if len(args) == 0 || len(args) > 2 || !f.IsConst(args[0]) || !f.IsConst(args[len(args)-1]) {
		return 0, false
	}
	return ssa.Eval(f.Op(v), f.Imm(args[0]), f.Imm(args[len(args)-1]))
}

// evaluate serves the rules, whose operators on constants cannot trap.
func evaluate(op wasm.Op, a, b uint64) uint64 {
	result, _ := ssa.Eval(op, a, b)
	return result
}

func (e *egraph) constant(typ wasm.ValType, bits uint64) ssa.Value {
	return e.intern(e.track(e.f.NewConst(typ, bits)))
}

func (e *egraph) build(op wasm.Op, typ wasm.ValType, args ...ssa.Value) ssa.Value {
	return e.intern(e.track(e.f.NewValue(op, typ, wasm.Immediates{}, args...)))
}

func (e *egraph) track(newest ssa.Value) ssa.Value {
	e.info = append(e.info, classInfo{})
	return newest
}

// intern returns the class of a node whose operands are classes.
func (e *egraph) intern(node ssa.Value) ssa.Value {
	slot := e.slotFor(node)
	if *slot != ssa.NoValue {
		return e.info[*slot].class
	}
	*slot = node
	if e.nodes++; 2*e.nodes > len(e.table) {
		e.growTable()
	}
	e.info[node] = classInfo{known: knownOf(e.f, node, e.knownOf), class: node, best: node, cost: e.costOf(node), floats: true}
	class := e.simplify(node)
	e.info[node].class = class
	return class
}

func (e *egraph) simplify(node ssa.Value) ssa.Value {
	f, typ, args := e.f, e.f.Type(node), e.f.Args(node)
	if result, ok := e.evaluate(node); ok {
		return e.constant(typ, result)
	} else if len(args) > 0 && e.info[node].isExact() {
		return e.constant(typ, e.info[node].low)
	}
	if f.Op(node) == wasm.Select {
		if truth, ok := e.info[args[2]].truth(); ok || args[0] == args[1] {
			return args[bit(!truth)]
		}
	}
	if e.depth == maxRewriteDepth {
		return node
	}
	var found alternatives
	e.depth++
	replacement := e.applyRules(node, &found)
	if e.depth--; replacement != ssa.NoValue {
		return replacement
	}
	return e.unite(node, found.classes[:found.count])
}

// unite returns a class with a node and the best form of each other class. Nothing beats a constant
// or a value of the skeleton, so those stay classes of their own, where rules can recognize them.
func (e *egraph) unite(node ssa.Value, others []ssa.Value) (class ssa.Value) {
	class = node
	for _, other := range others {
		member := e.info[other].best
		if e.f.IsConst(member) || !e.info[member].floats {
			return member
		}
		joined := e.info[class]
		if joined.known = joined.and(e.info[other].known); e.info[member].cost < joined.cost {
			joined.best, joined.cost = member, e.info[member].cost
		}
		class = e.track(e.f.NewValue(wasm.Union, e.f.Type(node), wasm.Immediates{}, class, member))
		joined.class = class
		e.info[class] = joined
	}
	return class
}

// find returns the operands of a class's first node with the given operator, and the rest of the class.
func (e *egraph) find(class ssa.Value, op wasm.Op) (args []ssa.Value, rest ssa.Value) {
	for rest = class; rest != ssa.NoValue; {
		node := rest
		if rest = ssa.NoValue; e.f.Op(node) == wasm.Union {
			rest, node = e.f.Args(node)[0], e.f.Args(node)[1]
		}
		if e.f.Op(node) == op {
			return e.f.Args(node), rest
		}
	}
	return nil, ssa.NoValue
}

// costOf is roughly the work of a node's whole tree. A change of width is nearly free, and a wide constant is not.
func (e *egraph) costOf(node ssa.Value) int32 {
	cost := int32(4)
	switch e.f.Op(node) {
	case wasm.I32WrapI64:
		cost = 1
	case wasm.I64ExtendI32U:
		cost = 3
	case wasm.I32Const, wasm.I64Const:
		cost = 1 + 2*int32(bit(e.f.Type(node) == wasm.I64 && e.f.Imm(node) != uint64(int32(e.f.Imm(node)))))
	}
	for _, arg := range e.f.Args(node) {
		cost += e.info[arg].cost
	}
	return min(cost, maxCost)
}

func (e *egraph) slotFor(node ssa.Value) *ssa.Value {
	const mixer = 0x9e3779b97f4a7c15
	f := e.f
	op, imm, args := f.Op(node), f.Immediates(node), f.Args(node)
	hash := (imm.Imm*mixer + uint64(op)) * mixer
	for _, arg := range args {
		hash = (bits.RotateLeft64(hash, 23) + uint64(arg)) * mixer
	}
	for i := hash >> 32; ; i++ {
		slot := &e.table[i&uint64(len(e.table)-1)]
		if *slot == ssa.NoValue || f.Op(*slot) == op && f.Immediates(*slot) == imm && slices.Equal(f.Args(*slot), args) {
			return slot
		}
	}
}

func (e *egraph) growTable() {
	old := e.table
	e.table = make([]ssa.Value, 2*len(old))
	for _, node := range old {
		if node != ssa.NoValue {
			*e.slotFor(node) = node
		}
	}
}

// simplifyCondition uses that a br_if only asks whether its operand is zero.
func (e *egraph) simplifyCondition(branch ssa.Value) {
	if e.f.Op(branch) != wasm.BrIf {
		return
	}
	condition := e.f.Args(branch)[0]
	if args, _ := e.find(condition, wasm.I32Ne); args != nil && e.info[args[1]].high == 0 {
		condition = args[0]
	}
	if truth, ok := e.info[condition].truth(); ok {
		condition = e.constant(wasm.I32, bit(truth))
	}
	e.f.Args(branch)[0] = condition
}
