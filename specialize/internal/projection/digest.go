package projection

import (
	"crypto/sha256"
	"fmt"
	"hash"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa/opt"
)

// Inlined returns a generic function and all that may be inlined into it, or nil if it cannot be prepared.
func (p *Program) Inlined(function uint32, followsFrame bool) (functions []uint32) {
	defer func() {
		if recover() != nil {
			functions = nil // its requests report the fault
		}
	}()
	for _, policy := range []loopPolicy{inlineNestedLoops, callNestedLoops} {
		g, err := p.prepare(preparation{function: function, policy: policy, followsFrame: followsFrame})
		if err != nil {
			return nil
		}
		if functions = append(functions, g.functions...); !g.hasNestedLoop {
			break
		}
	}
	return functions
}

// Digest covers all that compiling a function can learn from the module: the code that may be
// inlined, by the projection or from the library, and what is known of each function, type, global and table that this code names.
// It is empty if the function cannot be prepared.
func (p *Program) Digest(function uint32, followsFrame bool, library *opt.Library) string {
	functions := p.Inlined(function, followsFrame)
	if functions == nil {
		return ""
	}
	digest, offered := sha256.New(), map[uint32]bool{}
	p.describeTags(digest)
	for i := 0; i < len(functions); i++ {
		index := functions[i]
		body := p.module.Funcs[index].Body
		p.describeFunction(digest, index)
		write(digest, len(body), sha256.Sum256(body))
		code := wasm.NewCodeReader(body)
		code.Locals()
		for in := new(wasm.Instr); code.Next(in); {
			p.describeImmediates(digest, in)
			if callee := uint32(in.Imm); (in.Op == wasm.Call || in.Op == wasm.ReturnCall) && !offered[callee] && library.Offers(callee) {
				offered[callee], functions = true, append(functions, callee)
			}
		}
	}
	return string(digest.Sum(nil))
}

func write(digest hash.Hash, parts ...any) { _, _ = fmt.Fprintln(digest, parts...) }

// describeFunction includes the name, because the reason for a fallback may quote it.
func (p *Program) describeFunction(digest hash.Hash, index uint32) {
	write(digest, index, fmt.Sprintf("%q", p.FunctionName(index)), p.module.FuncType(index), p.intrinsics[index], p.calls.facts[index], p.MayThrow(index))
}

// describeTags includes the block types that handlers name.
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

func (p *Program) describeImmediates(digest hash.Hash, in *wasm.Instr) {
	switch m := p.module; in.Op {
	case wasm.Call, wasm.ReturnCall:
		p.describeFunction(digest, uint32(in.Imm))
	case wasm.CallIndirect, wasm.ReturnCallIndirect:
		write(digest, m.Types[in.Imm], p.throwers.MayThrow(in.Op, in.Imm))
	case wasm.Block, wasm.Loop, wasm.If, wasm.Try, wasm.TryTable:
		if int64(in.Imm) >= 0 {
			write(digest, m.Types[in.Imm])
		}
	case wasm.GlobalGet, wasm.GlobalSet:
		write(digest, m.Globals[in.Imm].Type, p.globals[in.Imm])
	case wasm.TableGet, wasm.TableSet, wasm.TableGrow, wasm.TableFill:
		write(digest, m.Tables[in.Imm].Type)
	}
}
