package ssa

import (
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/wasm"
)

func TestHotStructsStaySmall(t *testing.T) {
	assert.EqualValues(t, 24, unsafe.Sizeof(inst{}))
	assert.EqualValues(t, 24, unsafe.Sizeof(block{}))
	assert.EqualValues(t, 16, unsafe.Sizeof(edge{}))
}

// eachRandomGraph makes functions in which every block defines one value.
func eachRandomGraph(check func(*Func, *Graph, *Dominators)) {
	var f Func
	var g Graph
	var d Dominators
	random := rand.New(rand.NewPCG(7, 7))
	for range 1500 {
		f.Reset(&wasm.Module{}, wasm.FuncType{})
		count := 2 + random.IntN(12)
		for range count - 1 {
			f.NewBlock()
		}
		for b := range Block(count) {
			edges := 1 + random.IntN(2)
			index := f.Append(b, f.NewConst(I32, 0))
			first := f.Terminate(b, wasm.BrTable, edges, index)
			// The first edge goes to the next block, so that all are reachable. None goes to the entry.
			for e := range Edge(edges) {
				skip := int(e) * random.IntN(count)
				f.SetEdge(first+e, Block(1+(int(b)+skip)%(count-1)))
			}
		}
		g.Compute(&f)
		d.Compute(&g)
		check(&f, &g, &d)
	}
}

// reaches reports whether a path leads from one block to another without entering a third.
func reaches(f *Func, from, to, avoiding Block) bool {
	if from == avoiding {
		return false
	}
	seen := []Block{from}
	for i := 0; i < len(seen); i++ {
		for e, end := f.Edges(seen[i]); e < end; e++ {
			if target := f.Target(e); target != avoiding && !slices.Contains(seen, target) {
				seen = append(seen, target)
			}
		}
	}
	return slices.Contains(seen, to)
}

func TestDominatorsMatchTheDefinition(t *testing.T) {
	eachRandomGraph(func(f *Func, g *Graph, d *Dominators) {
		for _, a := range g.Order() {
			for _, b := range g.Order() {
				require.Equal(t, !reaches(f, Entry, b, a), d.Dominates(a, b), "b%d and b%d", a, b)
			}
		}
	})
}

func TestLoopsMatchTheDefinition(t *testing.T) {
	var loops Loops
	verdicts := map[bool]int{}
	eachRandomGraph(func(f *Func, g *Graph, d *Dominators) {
		reducible := loops.Compute(g, d)
		verdicts[reducible]++
		if !reducible {
			return
		}
		// A loop holds the blocks from which a back edge can be reached without passing its header.
		holds := func(header, b Block) bool {
			return d.Dominates(header, b) && slices.ContainsFunc(g.Incoming(header), func(e Edge) bool {
				return g.Retreats(e, header) && (b == header || reaches(f, b, g.Source(e), header))
			})
		}
		for _, b := range g.Order()[1:] {
			// Outer headers come first in the order.
			enclosing := NoBlock
			exited := NoBlock
			for _, header := range g.Order() {
				if header != b && holds(header, b) {
					enclosing = header
				}
				if exited == NoBlock && holds(header, d.Parent(b)) && !holds(header, b) {
					exited = header
				}
			}
			require.Equal(t, holds(b, b), loops.IsHeader(b))
			require.Equal(t, enclosing, loops.Enclosing(b))
			require.Equal(t, exited, loops.Exited(b))
		}
	})
	assert.Greater(t, min(verdicts[false], verdicts[true]), 100, "both kinds of graph are tried")
}

func TestLivenessMatchesTheDefinition(t *testing.T) {
	var liveness Liveness
	eachRandomGraph(func(f *Func, g *Graph, d *Dominators) {
		// Have the last block use the value of a block up to two steps above it in the dominator tree.
		user := g.Order()[len(g.Order())-1]
		home := d.Parent(user)
		if home != Entry {
			home = d.Parent(home)
		}
		v := f.Code(home)[0]
		f.Args(f.Terminator(user))[0] = v
		liveness.Compute(f, g)
		for _, b := range g.Order() {
			require.Equal(t, reaches(f, b, user, home), slices.Contains(liveness.LiveIn(b), v))
		}
	})
}
