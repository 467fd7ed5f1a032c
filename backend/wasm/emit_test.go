package wasm

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

var seeds = flag.Int("seeds", 120, "how many random graphs to try")

const variables = 5 // and one more for fuel

// graph is one program in two forms: as IR with any control flow, and as a wasm loop around a
// switch on the block's number, which needs nothing of this package.
type graph struct{ ir, switched strings.Builder }

// newGraph makes blocks that shuffle variables and branch on them, until their fuel is gone.
func newGraph(random *rand.Rand, blocks int, target func(from, edge int) int) *graph {
	g := new(graph)
	fmt.Fprintf(&g.ir, "func -> i32\nentry(x: i32):\nlocal.set 0 x\nfuel: i32 = i32.const 400\nlocal.set %d fuel\nbr -> b0\n", variables)
	fmt.Fprintf(&g.switched, "(func (export \"run\") (param i32) (result i32) (local%s) (local $at i32) i32.const 400 local.set %d loop $switch %s local.get $at br_table",
		strings.Repeat(" i32", variables), variables, strings.Repeat("block ", blocks+1))
	for b := range blocks + 1 {
		fmt.Fprint(&g.switched, " ", b)
	}
	for b := range blocks {
		fmt.Fprintf(&g.ir, "b%d:\n", b)
		g.switched.WriteString("\nend ")
		for i := range random.IntN(4) {
			g.assign(fmt.Sprintf("%d_%d", b, i), random)
		}
		g.branch(b, blocks, random.IntN(variables), []int{target(b, 0), target(b, 1), target(b, 2)}[:1+random.IntN(3)])
	}
	fmt.Fprintf(&g.ir, "b%d:\nsum0: i32 = local.get 0\n", blocks)
	g.switched.WriteString("\nend end local.get 0")
	for v := 1; v <= variables; v++ {
		fmt.Fprintf(&g.ir, "last%d: i32 = local.get %[1]d\nsum%[1]d: i32 = i32.sub sum%d, last%[1]d\n", v, v-1)
		fmt.Fprintf(&g.switched, " local.get %d i32.sub", v)
	}
	fmt.Fprintf(&g.ir, "return sum%d\n", variables)
	g.switched.WriteString(")")
	return g
}

func (g *graph) assign(id string, random *rand.Rand) {
	to, left, right, k := random.IntN(variables), random.IntN(variables), random.IntN(variables), random.IntN(9)
	fmt.Fprintf(&g.ir, "l%s: i32 = local.get %d\nr%[1]s: i32 = local.get %[3]d\nk%[1]s: i32 = i32.const %[4]d\n", id, left, right, k)
	switch random.IntN(3) {
	case 0:
		fmt.Fprintf(&g.ir, "local.set %d r%s\nlocal.set %d l%[2]s\n", left, id, right)
		fmt.Fprintf(&g.switched, "local.get %d local.get %d local.set %[1]d local.set %[2]d ", left, right)
	case 1:
		fmt.Fprintf(&g.ir, "t%s: i32 = i32.add l%[1]s, k%[1]s\nlocal.set %d t%[1]s\n", id, to)
		fmt.Fprintf(&g.switched, "local.get %d i32.const %d i32.add local.set %d ", left, k, to)
	default:
		fmt.Fprintf(&g.ir, "t%s: i32 = i32.xor l%[1]s, r%[1]s\nu%[1]s: i32 = i32.rotl t%[1]s, k%[1]s\nlocal.set %d u%[1]s\n", id, to)
		fmt.Fprintf(&g.switched, "local.get %d local.get %d i32.xor i32.const %d i32.rotl local.set %d ", left, right, k, to)
	}
}

func (g *graph) branch(b, exit, on int, targets []int) {
	fmt.Fprintf(&g.ir, `f%d: i32 = local.get %d
		one%[1]d: i32 = i32.const 1
		g%[1]d: i32 = i32.sub f%[1]d, one%[1]d
		local.set %[2]d g%[1]d
		br_if g%[1]d -> go%[1]d, b%[3]d
		go%[1]d:
		v%[1]d: i32 = local.get %[4]d
		w%[1]d: i32 = i32.add v%[1]d, g%[1]d
		n%[1]d: i32 = i32.const %[5]d
		c%[1]d: i32 = i32.rem_u w%[1]d, n%[1]d
		`, b, variables, exit, on, len(targets))
	switch len(targets) {
	case 1:
		fmt.Fprintf(&g.ir, "br -> b%d\n", targets[0])
	case 2:
		fmt.Fprintf(&g.ir, "br_if c%d -> b%d, b%d\n", b, targets[1], targets[0])
	default:
		fmt.Fprintf(&g.ir, "br_table c%d -> b%d, b%d, b%d\n", b, targets[0], targets[1], targets[2])
	}
	fmt.Fprintf(&g.switched, "(local.set %d (i32.sub (local.get %[1]d) (i32.const 1)))", variables)
	for i, target := range targets {
		fmt.Fprintf(&g.switched, `(local.set $at (select (i32.const %d) (i32.const %d) (local.get %d)))
			(br_if $switch (i32.eq (i32.const %d) (i32.rem_u (i32.add (local.get %d) (local.get %[3]d)) (i32.const %[6]d))))`,
			target, exit, variables, i, on, len(targets))
	}
}

func results(t *testing.T, module *codec.Module) (all []uint64) {
	instance, err := engine.Instantiate(t.Context(), module.Encode(), engine.Options{RunsOnce: true})
	require.NoError(t, err)
	defer instance.Close()
	for x := range uint64(6) {
		result, err := instance.Call(t.Context(), "run", x*0x9e3779b1&0xffffffff)
		require.NoError(t, err)
		all = append(all, result...)
	}
	return all
}

// check compares the two forms, and returns the emitted function.
func (g *graph) check(t *testing.T, e *Emitter, optimize bool) *ssa.Func {
	module, err := engine.Load([]byte("(module " + g.switched.String() + ")"))
	require.NoError(t, err)
	want := results(t, module)
	f, err := ssa.Parse(module, g.ir.String())
	require.NoError(t, err)
	f.PromoteLocals(variables + 1)
	if optimize {
		passes, err := opt.Pipeline(opt.Fast, "outline")
		require.NoError(t, err)
		require.NoError(t, new(opt.Optimizer).RunPasses(f, opt.Options{After: func(_ string, f *ssa.Func) error { return f.Verify() }}, passes...))
	}
	if f.NumBlocks() < 500 { // Wasmtime is very slow on a large direct translation
		module.Funcs[0].Body = EmitDirectly(f)
		require.Equal(t, want, results(t, module))
	}
	module.Funcs[0].Body, err = e.Emit(f)
	require.NoError(t, err)
	require.NoError(t, f.Verify())
	require.Equal(t, want, results(t, module))
	return f
}

func TestRandomGraphs(t *testing.T) {
	var e Emitter
	for seed := range uint64(*seeds) {
		random := rand.New(rand.NewPCG(seed, 1))
		// Small graphs are untangled by copying. Large ones exhaust that budget and get dispatchers.
		blocks, reach := []int{3, 8, 25, 70}[seed%4], 2+random.IntN(12)
		g := newGraph(random, blocks, func(from, edge int) int {
			return max(0, min(blocks-1, from+1+edge*(random.IntN(2*reach)-reach)))
		})
		t.Run(fmt.Sprint(seed), func(t *testing.T) { g.check(t, &e, seed%8 < 4) })
	}
}

// Each level of this tangle has another inside it, which is what the budget on visits is for.
func TestDeepTangle(t *testing.T) {
	const blocks = 1200
	g := newGraph(rand.New(rand.NewPCG(1, 1)), blocks, func(from, edge int) int {
		return []int{min(from+1, blocks-1), max(from-1, 0), blocks - 1 - from}[edge]
	})
	assert.Less(t, g.check(t, new(Emitter), true).NumBlocks(), 20*blocks)
}

func TestDeepNesting(t *testing.T) {
	const depth = 100_000
	for _, construct := range []codec.Op{codec.Block, codec.Loop} {
		body := codec.AppendLocals(nil, nil)
		for range depth {
			body = codec.AppendOp(body, construct, codec.EmptyBlockType)
		}
		for range depth {
			body = codec.AppendOp(codec.AppendOp(codec.AppendOp(codec.AppendOp(body, codec.Call, 0), codec.LocalTee, 0), codec.BrIf, 0), codec.End, 0)
		}
		module := &codec.Module{
			Types: []codec.FuncType{{Results: []codec.ValType{codec.I32}}, {Params: []codec.ValType{codec.I32}}},
			Funcs: []codec.Func{{Imported: true}, {Type: 1, Body: codec.AppendOp(body, codec.End, 0)}},
		}
		require.NoError(t, module.Validate())
		f := new(ssa.Func)
		_, err := f.Lift(module, 1)
		require.NoError(t, err)
		require.NoError(t, new(opt.Optimizer).Run(f, opt.Options{}))
		module.Funcs[1].Body, err = new(Emitter).Emit(f)
		require.NoError(t, err)
		require.NoError(t, module.Validate())
	}
}

func TestEngineLimitsAreErrors(t *testing.T) {
	module := &codec.Module{Types: []codec.FuncType{{Results: []codec.ValType{codec.I32}}, {Params: []codec.ValType{codec.I32}}},
		Funcs: []codec.Func{{}, {Type: 1}}}
	f := new(ssa.Func)
	f.Reset(module, codec.FuncType{})
	var live []ssa.Value
	for range codec.MaxLocals + 2 {
		live = append(live, f.Append(ssa.Entry, f.NewValue(codec.Call, codec.I32, codec.Immediates{})))
	}
	for _, v := range live {
		f.Append(ssa.Entry, f.NewValue(codec.Call, codec.Void, codec.Immediates{Imm: 1}, v))
	}
	f.Terminate(ssa.Entry, codec.Return, 0)
	_, err := new(Emitter).Emit(f)
	assert.ErrorContains(t, err, "engines accept 50000")

	f.Reset(module, codec.FuncType{})
	for range codec.MaxBodySize / 4 {
		f.Append(ssa.Entry, f.NewValue(codec.Call, codec.Void, codec.Immediates{Imm: 1}, f.Append(ssa.Entry, f.NewConst(codec.I32, 1))))
	}
	f.Terminate(ssa.Entry, codec.Return, 0)
	_, err = new(Emitter).Emit(f)
	assert.ErrorContains(t, err, "engines accept 7654321")
}
