package ssa

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// Verify checks the invariants of the reachable blocks: their shape, the types of all operands,
// and that each definition dominates its uses.
func (f *Func) Verify() error {
	c := verifier{f: f, position: make([]int32, f.NumValues()), owners: map[Value]Edge{}}
	c.graph.Compute(f)
	c.dominators.Compute(&c.graph)
	c.home = f.Homes(&c.graph, nil)
	if len(c.graph.Incoming(Entry)) > 0 || !slices.Equal(f.types(f.Params(Entry)), f.signature.Params) {
		return errors.New("the entry block must have the function's parameters and no incoming edge")
	}
	for rank, b := range c.graph.order {
		if err := c.block(b); err != nil {
			return fmt.Errorf("b%d: %w", rank, err)
		}
	}
	for i, callee := range f.attached {
		if err := callee.Verify(); err != nil {
			return fmt.Errorf("attached function %d: %w", i, err)
		}
	}
	return nil
}

type verifier struct {
	f          *Func
	graph      Graph
	dominators Dominators
	home       []Block
	// position is one more than a value's place in its block, once the verifier has passed it.
	position []int32
	owners   map[Value]Edge // of outcomes
}

func (f *Func) types(values []Value) []wasm.ValType {
	types := make([]wasm.ValType, len(values))
	for i, v := range values {
		types[i] = f.Type(v)
	}
	return types
}

func (c *verifier) block(b Block) error {
	f := c.f
	params, code := f.Params(b), f.Code(b)
	if len(code) == 0 {
		return errors.New("there is no terminator")
	}
	for i, v := range slices.Concat(params, code) {
		op, at := f.Op(v), i-len(params)
		switch isTerminator := op.Info().Effects&wasm.Control != 0; {
		case c.position[v] != 0:
			return fmt.Errorf("%v is placed twice", op)
		case (op == wasm.Param) != (at < 0) || at < 0 && f.Type(v) == wasm.Void:
			return fmt.Errorf("%v is misplaced among parameters and instructions", op)
		case isTerminator != (at == len(code)-1):
			return errors.New("the terminator must come last, and only there")
		case at >= 0:
			if err := c.instruction(b, v, code[:at]); err != nil {
				return fmt.Errorf("%v: %w", op, err)
			}
		}
		c.position[v] = int32(i + 1)
	}
	return c.edges(b)
}

func (c *verifier) operands(b Block, args []Value) error {
	for i, arg := range args {
		// Dominators come first in the order, so a definition that was not yet passed is not one.
		if c.position[arg] == 0 || !c.dominators.Dominates(c.home[arg], b) {
			return fmt.Errorf("the definition of operand %d does not dominate it", i)
		}
	}
	return nil
}

func (c *verifier) instruction(b Block, v Value, before []Value) error {
	f := c.f
	if err := c.operands(b, f.Args(v)); err != nil {
		return err
	}
	if slices.ContainsFunc(f.Args(v), f.IsOutcome) {
		return errMisplacedOutcome
	}
	if f.Op(v) == wasm.Pick {
		return c.pick(v, before)
	}
	params, result, err := f.expectedType(v)
	if err != nil {
		return err
	}
	if got := f.types(f.Args(v)); !slices.Equal(got, params) || f.Type(v) != result {
		return fmt.Errorf("has type %v -> %v, want %v -> %v", got, f.Type(v), params, result)
	}
	return nil
}

func (c *verifier) pick(v Value, before []Value) error {
	f := c.f
	for _, call := range slices.Backward(before) {
		op := f.Op(call)
		if op == wasm.Pick && f.Imm(call) != f.Imm(v) {
			continue
		}
		if op != wasm.Call && op != wasm.CallIndirect || !slices.Equal(f.Args(v), []Value{call}) {
			break
		}
		if results := f.Callee(call).Results; len(results) < 2 || f.Imm(v) >= uint64(len(results)) || results[f.Imm(v)] != f.Type(v) {
			return errors.New("the call has no such result")
		}
		return nil
	}
	return errors.New("must follow its call, once for each result")
}

var errMisplacedOutcome = errors.New("an outcome may only be passed along one edge of the try that ends its block")

func (c *verifier) outcomes(b Block, e Edge) error {
	f := c.f
	for _, v := range f.EdgeArgs(e) {
		if !f.IsOutcome(v) {
			continue
		}
		if owner, seen := c.owners[v]; c.home[v] != b || f.Op(f.Terminator(b)) != wasm.Try || seen && owner != e {
			return errMisplacedOutcome
		}
		if types := f.Outcomes(b, e); f.Imm(v) >= uint64(len(types)) || types[f.Imm(v)] != f.Type(v) {
			return errors.New("the edge has no such outcome")
		}
		c.owners[v] = e
	}
	return nil
}

func (c *verifier) edges(b Block) error {
	f := c.f
	first, end := f.Edges(b)
	op, count := f.Op(f.Terminator(b)), int(end-first)
	want := map[wasm.Op]int{wasm.Br: 1, wasm.BrIf: 2, wasm.BrTable: max(count, 1)}[op]
	if op == wasm.Try {
		want = 1 + len(f.Attempt(f.Terminator(b)).Clauses)
	}
	if count != want {
		return fmt.Errorf("%v has %d edges, want %d", op, count, want)
	}
	for e := first; e < end; e++ {
		if err := cmp.Or(c.operands(b, f.EdgeArgs(e)), c.outcomes(b, e)); err != nil {
			return fmt.Errorf("edge %d: %w", e-first, err)
		}
		if got, want := f.types(f.EdgeArgs(e)), f.types(f.Params(f.Target(e))); !slices.Equal(got, want) {
			return fmt.Errorf("edge %d passes %v, want %v", e-first, got, want)
		}
	}
	return nil
}
