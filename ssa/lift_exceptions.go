package ssa

// Both forms of exception handling lift to the same IR. Each call or throw lists all the clauses
// around it, so nesting and delegation are gone. A legacy rethrow becomes a throw_ref.

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
)

// legacyTry is what comes after a legacy try's body, but is needed within it.
type legacyTry struct {
	clauses   []wasm.Clause
	delegates bool
	depth     uint32
}

func scanLegacyTries(body []byte) map[int]*legacyTry {
	tries, reader := map[int]*legacyTry{}, wasm.NewCodeReader(body)
	reader.Locals()
	open := []*legacyTry{nil}
	var in wasm.Instr
	for offset := reader.Offset(); reader.Next(&in); offset = reader.Offset() {
		switch innermost := open[len(open)-1]; {
		case in.Op == wasm.Try:
			tries[offset] = new(legacyTry)
			fallthrough
		case in.Op.Opens():
			open = append(open, tries[offset])
		case in.Op == wasm.Catch || in.Op == wasm.CatchAll:
			innermost.clauses = append(innermost.clauses, wasm.Clause{Tag: uint32(in.Imm), All: in.Op == wasm.CatchAll})
		case in.Op == wasm.Rethrow:
			clauses := open[len(open)-1-int(in.Imm)].clauses
			clauses[len(clauses)-1].Ref = true
		case in.Op == wasm.Delegate:
			innermost.delegates, innermost.depth = true, uint32(in.Imm)
			fallthrough
		case in.Op == wasm.End:
			dense.Pop(&open)
		}
	}
	return tries
}

func (l *lifter) beginTry(in *wasm.Instr) {
	var own, catches []Handler
	outer := l.innermost().handlers
	if in.Op == wasm.TryTable {
		for _, clause := range in.Clauses {
			own = append(own, Handler{clause, l.labelAt(clause.Label)})
		}
	} else {
		if l.legacy == nil {
			l.legacy = scanLegacyTries(l.body)
		}
		try := l.legacy[l.offset]
		for _, clause := range try.clauses {
			own = append(own, Handler{clause, l.f.NewBlock(l.f.module.Caught(clause)...)})
		}
		if catches = own; try.delegates {
			outer = l.frameAt(try.depth).handlers
		}
	}
	l.begin(wasm.Block, l.f.module.BlockType(in.Imm))
	l.innermost().handlers, l.innermost().catches = Enclose(own, outer), catches
}

func (l *lifter) beginCatch() {
	l.leave()
	try := l.innermost()
	h := try.catches[0]
	l.current, try.catches, try.handlers = h.Target, try.catches[1:], l.frameAt(1).handlers
	if l.stack = append(l.stack[:try.height], l.f.Params(h.Target)...); h.Ref {
		try.caught = dense.Pop(&l.stack)
	}
}

// attempt goes on in the block that follows a return.
func (l *lifter) attempt(op wasm.Op, imm wasm.Immediates, operands int, handlers []Handler) {
	l.current = l.f.EndWithTry(l.current, op, imm, l.top(operands), handlers)
	l.stack = append(l.stack[:len(l.stack)-operands], l.f.Params(l.current)...)
}

func (l *lifter) throw(in *wasm.Instr) {
	op, imm := in.Op, in.Immediates
	if op == wasm.Rethrow {
		op, imm, l.stack = wasm.ThrowRef, wasm.Immediates{}, append(l.stack, l.frameAt(uint32(in.Imm)).caught)
	}
	l.attempt(op, imm, len(l.f.signatureOf(op, imm.Imm).Params), l.innermost().handlers)
	l.emit(wasm.Unreachable, wasm.Void, wasm.Immediates{})
}
