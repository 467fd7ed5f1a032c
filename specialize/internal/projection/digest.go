package projection

// The part of a cache key that stands for the module. It covers what one generic function can depend on, and not the
// whole module, so the cache survives a change to unrelated code. Whatever the projection or a pass comes to read
// from the module must be added here, or the cache will give stale code.

import (
	"crypto/sha256"
	"fmt"
	"hash"
	"slices"
	"strconv"

	"github.com/futamura/futamura/internal/callgraph"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa/opt"
)

// Inlined returns a generic function and all that the projection may inline into it. Some may be listed twice.
// It returns nil if the function cannot be prepared, and each of its requests then reports why.
func (p *Program) Inlined(function uint32, followsFrame bool) (functions []uint32) {
	for _, g := range p.forms(function, followsFrame) {
		functions = append(functions, g.functions...)
	}
	return functions
}

// Call is the direct calls from one function to another.
type Call struct{ Caller, Callee uint32 }

// Inlines reports whether the projection of a generic function may inline a call, for the sake of an intrinsic.
func (p *Program) Inlines(function uint32, call Call) bool {
	return slices.ContainsFunc(p.forms(function, false), func(g *generic) bool { return g.inlinedCalls[call] })
}

// forms prepares a function with each loop policy that may be tried. It returns nil if that fails.
func (p *Program) forms(function uint32, followsFrame bool) (forms []*generic) {
	for _, policy := range []loopPolicy{inlineNestedLoops, callNestedLoops} {
		g, err := p.prepare(preparation{function: function, policy: policy, followsFrame: followsFrame})
		if err != nil {
			return nil
		}
		forms = append(forms, g)
		if !g.hasNestedLoop {
			break // The second policy is never tried.
		}
	}
	return forms
}

// Digest covers all that compiling a function can learn from the module. That is the code that may be inlined, by the
// projection or from the library, and what is known of each function, type, global and table that this code names.
// It is empty if the function cannot be prepared.
func (p *Program) Digest(function uint32, followsFrame bool, library *opt.Library) string {
	work := p.Inlined(function, followsFrame)
	if work == nil {
		return ""
	}
	digest := sha256.New()
	p.describeTags(digest)

	isQueued := map[uint32]bool{} // the library's functions that have been added to work
	var in wasm.Instr
	// The work list grows by each callee that the library offers, since its code may end up in the result too.
	for ; len(work) > 0; work = work[1:] {
		body := p.module.Funcs[work[0]].Body
		p.describeFunction(digest, work[0])
		write(digest, len(body), sha256.Sum256(body))

		code := wasm.NewCodeReader(body)
		code.Locals()
		for code.Next(&in) {
			p.describeImmediates(digest, &in)
			callee, isDirectCall := callgraph.Callee(&in)
			if isDirectCall && followsFrame {
				write(digest, p.bulkOpOf(callee))
			}
			if isDirectCall && !isQueued[callee] && library.Offers(callee) {
				isQueued[callee] = true
				work = append(work, callee)
			}
		}
	}
	return string(digest.Sum(nil))
}

// write adds one line of text to a digest. Writing to a hash never fails.
func write(digest hash.Hash, parts ...any) { _, _ = fmt.Fprintln(digest, parts...) }

// describeFunction covers what a caller can know of a function without its body.
// That includes the name, because the reason for a fallback may quote it.
func (p *Program) describeFunction(digest hash.Hash, index uint32) {
	name := strconv.Quote(p.FunctionName(index))
	write(digest, index, name, p.module.FuncType(index), p.intrinsics[index], p.roles[index], p.MayThrow(index))
}

// describeTags covers the form of exception handling, the tags, and the block types that generated handlers name.
func (p *Program) describeTags(digest hash.Hash) {
	write(digest, p.form)
	for i, tag := range p.module.Tags {
		for _, ref := range []bool{false, true} {
			caught := p.module.Caught(wasm.Clause{Tag: uint32(i), Ref: ref})
			index, _ := p.module.BlockTypeOf(wasm.FuncType{Results: caught})
			write(digest, tag.Imported, caught, index)
		}
	}
}

// describeImmediates covers what an instruction's indices stand for. The indices themselves are in its body.
func (p *Program) describeImmediates(digest hash.Hash, in *wasm.Instr) {
	m := p.module
	switch in.Op {
	case wasm.Call, wasm.ReturnCall:
		p.describeFunction(digest, uint32(in.Imm))
	case wasm.CallIndirect, wasm.ReturnCallIndirect:
		write(digest, m.Types[in.Imm], p.throwers.MayThrow(in.Op, in.Imm))
	case wasm.Block, wasm.Loop, wasm.If, wasm.Try, wasm.TryTable:
		// The other block types are negative, and name nothing in the module.
		if isTypeIndex := int64(in.Imm) >= 0; isTypeIndex {
			write(digest, m.Types[in.Imm])
		}
	case wasm.GlobalGet, wasm.GlobalSet:
		write(digest, m.Globals[in.Imm].Type, p.globals[in.Imm])
	case wasm.TableGet, wasm.TableSet, wasm.TableGrow, wasm.TableFill:
		write(digest, m.Tables[in.Imm].Type)
	}
}
