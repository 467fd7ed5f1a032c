package wasm

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/ssa"
)

// componentState is a block's part in Tarjan's search for strongly connected components (1972).
type componentState struct {
	number, low int32
	onPath      bool
	onStack     bool
	// closesCycle marks the target of a back edge. Every cycle has one.
	closesCycle bool
}

type visit struct {
	block     ssa.Block
	next, end ssa.Edge
}

// components returns the components of more than one block among the blocks of a region.
// Each lists its blocks in the order in which the search found them.
func (u *untangler) components(region []ssa.Block) (found [][]ssa.Block) {
	stamp := u.focus(region)
	for _, b := range region {
		u.nodes[b].componentState = componentState{}
	}
	var path []visit
	var stack []ssa.Block
	var count int32
	enter := func(b ssa.Block) {
		count++
		u.nodes[b].componentState = componentState{number: count, low: count, onPath: true, onStack: true}
		first, end := u.f.Edges(b)
		path, stack = append(path, visit{b, first, end}), append(stack, b)
	}
	for _, root := range region {
		if u.nodes[root].number == 0 {
			enter(root)
		}
		for len(path) > 0 {
			top := &path[len(path)-1]
			current := &u.nodes[top.block]
			if top.next < top.end {
				target := u.f.Target(top.next)
				top.next++
				if n := &u.nodes[target]; n.region == stamp && n.number == 0 {
					enter(target)
				} else if n.region == stamp && n.onStack {
					current.low = min(current.low, n.number)
					n.closesCycle = n.closesCycle || n.onPath
				}
				continue
			}
			current.onPath = false
			if b := dense.Pop(&path).block; current.low != current.number {
				parent := &u.nodes[path[len(path)-1].block]
				parent.low = min(parent.low, current.low)
			} else if component := u.popComponent(&stack, b); len(component) > 1 {
				found = append(found, slices.Clone(component))
			}
		}
	}
	return found
}

func (u *untangler) popComponent(stack *[]ssa.Block, root ssa.Block) []ssa.Block {
	whole := *stack
	for {
		b := dense.Pop(stack)
		u.nodes[b].onStack = false
		if b == root {
			return whole[len(*stack):]
		}
	}
}
