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
	assert.EqualValues(t, 12, unsafe.Sizeof(edge{}))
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
			first := f.Terminate(b, wasm.BrTable, edges, f.Append(b, f.NewConst(wasm.I32, 0)))
			for e := range Edge(edges) {
				f.SetEdge(first+e, Block(1+(int(b)+int(e)*random.IntN(count))%(count-1)))
			}
		}
		g.Compute(&f)
		d.Compute(&g)
		check(&f, &g, &d)
	}
}

// reaches reports whether a path leads from one block to another without entering a third.
func reaches(f *Func, from, to, avoiding Block) bool {
	seen := []Block{from}
	for i := 0; i < len(seen) && from != avoiding; i++ {
		for e, end := f.Edges(seen[i]); e < end; e++ {
			if target := f.Target(e); target != avoiding && !slices.Contains(seen, target) {
				seen = append(seen, target)
			}
		}
	}
	return from != avoiding && slices.Contains(seen, to)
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
	var verdicts [2]int
	eachRandomGraph(func(f *Func, g *Graph, d *Dominators) {
		reducible := loops.Compute(g, d)
		if verdicts[bit(reducible)]++; !reducible {
			return
		}
		holds := func(header, b Block) bool {
			return d.Dominates(header, b) && slices.ContainsFunc(g.Incoming(header), func(e Edge) bool {
				return g.Retreats(e, header) && (b == header || reaches(f, b, g.Source(e), header))
			})
		}
		for _, b := range g.Order()[1:] {
			enclosing, exited := NoBlock, NoBlock
			for _, header := range g.Order() {
				if header != b && holds(header, b) {
					enclosing = header
				}
				if exited == NoBlock && holds(header, d.Parent(b)) && !holds(header, b) {
					exited = header
				}
			}
			require.Equal(t, []any{holds(b, b), enclosing, exited}, []any{loops.IsHeader(b), loops.Enclosing(b), loops.Exited(b)})
		}
	})
	assert.Greater(t, min(verdicts[0], verdicts[1]), 100, "both kinds of graph are tried")
}

func TestLivenessMatchesTheDefinition(t *testing.T) {
	var liveness Liveness
	eachRandomGraph(func(f *Func, g *Graph, d *Dominators) {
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
