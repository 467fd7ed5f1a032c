package ssa

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
)

// PromoteLocals turns local.get and local.set, which the IR holds only in passing, into SSA
// form. They name the variables below count, and one that was never set reads as zero.
//
// Each variable is walked back from its reads to its writes, and then forward over the blocks
// where it is live. Loop headers always get a parameter; the params pass drops needless ones.
func (f *Func) PromoteLocals(count int) {
	p := promoter{f: f, zeros: map[wasm.ValType]Value{}}
	p.graph.Compute(f)
	p.scan(count)
	p.blocks = make([]promotedBlock, f.NumBlocks())
	for local := range variable(count) {
		if len(p.reads.Of(local)) > 0 {
			p.findLiveBlocks(local)
			p.connect(local)
		}
	}
	p.install()
}

type variable int32

type access struct {
	block Block
	value Value
}

// promotedBlock is what a block knows of the variable in hand. A mark is its number plus one.
type promotedBlock struct {
	liveMark, writeMark variable
	in, out             Value
}

type promoter struct {
	f     *Func
	graph Graph
	// reads see a value from another block; writes are the last of their block.
	reads, writes dense.Groups[variable, access]
	blocks        []promotedBlock
	live          []int32 // by rank
	joins         []Block
	zeros         map[wasm.ValType]Value
	newParams     dense.Groups[Block, Value]
	newArgs       dense.Groups[Edge, Value]
}

// scan resolves the accesses that stay within a block, and records the others.
func (p *promoter) scan(count int) {
	f := p.f
	current := make([]access, count)
	written := dense.Filled(nil, count, NoBlock)
	var dirty []variable
	for _, b := range p.graph.order {
		kept := f.Code(b)[:0]
		for _, v := range f.Code(b) {
			switch local := variable(f.Imm(v)); f.Op(v) {
			case wasm.LocalGet:
				if known := current[local]; known.block == b && known.value != NoValue {
					f.Replace(v, known.value)
				} else {
					current[local] = access{b, v}
					p.reads.Add(local, current[local])
				}
			case wasm.LocalSet:
				current[local] = access{b, f.Args(v)[0]}
				if written[local] != b {
					written[local] = b
					dirty = append(dirty, local)
				}
			default:
				kept = append(kept, v)
			}
		}
		f.SetCode(b, kept)
		for _, local := range dirty {
			p.writes.Add(local, current[local])
		}
		dirty = dirty[:0]
	}
	p.reads.Seal(count)
	p.writes.Seal(count)
}

func (p *promoter) findLiveBlocks(local variable) {
	mark := local + 1
	for _, write := range p.writes.Of(local) {
		p.blocks[write.block].writeMark, p.blocks[write.block].out = mark, write.value
	}
	p.live = p.live[:0]
	for _, read := range p.reads.Of(local) {
		p.blocks[read.block].liveMark = mark
		p.live = append(p.live, p.graph.rank[read.block])
	}
	for i := 0; i < len(p.live); i++ {
		for _, e := range p.graph.Incoming(p.graph.order[p.live[i]]) {
			source := p.graph.source[e]
			if state := &p.blocks[source]; state.liveMark != mark && state.writeMark != mark {
				state.liveMark = mark
				p.live = append(p.live, p.graph.rank[source])
			}
		}
	}
	slices.Sort(p.live)
}

func (p *promoter) connect(local variable) {
	reads := p.reads.Of(local)
	typ := p.f.Type(reads[0].value)
	p.joins = p.joins[:0]
	for _, rank := range p.live {
		b := p.graph.order[rank]
		state := &p.blocks[b]
		if state.in = p.inherited(b, typ); state.in == NoValue {
			state.in = p.f.NewValue(wasm.Param, typ, wasm.Immediates{})
			p.newParams.Add(b, state.in)
			p.joins = append(p.joins, b)
		}
		if state.writeMark != local+1 {
			state.out = state.in
		}
	}
	for _, b := range p.joins {
		for _, e := range p.graph.Incoming(b) {
			p.newArgs.Add(e, p.blocks[p.graph.source[e]].out)
		}
	}
	for _, read := range reads {
		p.f.Replace(read.value, p.blocks[read.block].in)
	}
}

// inherited returns the one value that every edge brings to b, or NoValue.
func (p *promoter) inherited(b Block, typ wasm.ValType) Value {
	if b == Entry {
		if p.zeros[typ] == NoValue {
			p.zeros[typ] = p.f.NewConst(typ, 0)
		}
		return p.zeros[typ]
	}
	same := NoValue
	for _, e := range p.graph.Incoming(b) {
		if p.graph.Retreats(e, b) {
			return NoValue
		}
		v := p.f.Resolve(p.blocks[p.graph.source[e]].out)
		if same != NoValue && v != same {
			return NoValue
		}
		same = v
	}
	return same
}

func (p *promoter) install() {
	f := p.f
	p.newParams.Seal(f.NumBlocks())
	p.newArgs.Seal(f.NumEdges())
	for _, b := range p.graph.order {
		for _, param := range p.newParams.Of(b) {
			f.AddParam(b, param)
		}
		for e, end := f.Edges(b); e < end; e++ {
			for _, arg := range p.newArgs.Of(e) {
				f.AddEdgeArg(e, arg)
			}
		}
	}
	var zeros []Value
	for _, typ := range wasm.ValTypes {
		if zero := p.zeros[typ]; zero != NoValue {
			zeros = append(zeros, zero)
		}
	}
	f.SetCode(Entry, append(zeros, f.Code(Entry)...))
	f.ResolveCopies()
}
