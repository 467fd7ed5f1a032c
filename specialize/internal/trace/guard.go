package trace

// The guard before a trace. It makes three tests, and a call that fails any of them goes to the interpreter:
//
//  1. The bytes that the trace relies on are inside the memory, so that the guard itself cannot trap.
//  2. They are equal to the recorded ones.
//  3. None of the stores that the trace makes while it trusts them can reach them.

import (
	"math/bits"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/codecheck"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/ssa"
)

// Fits reports whether other bytes differ from the trace's own only where it does not rely on them.
func (t *Trace) Fits(code string) bool {
	for i, isReliedOn := range t.reliesOn {
		if isReliedOn && (i >= len(code) || code[i] != t.code[i]) {
			return false
		}
	}
	return true
}

// Essence returns the recorded bytes, with zeros for those that the trace has not looked at. They give the same trace.
func (t *Trace) Essence() string {
	essence := make([]byte, len(t.code))
	for i, isRead := range t.reads {
		if isRead {
			essence[i] = t.code[i]
		}
	}
	return string(essence)
}

// Locate adds to a block the address of the code that a call with some arguments would run.
func (in *Interpreter) Locate(out *ssa.Func, b ssa.Block, args []ssa.Value) ssa.Value {
	code := out.At(b)
	root := in.locateRoot(&code, args)
	return code.Op(wasm.I32Add, root, code.Const(wasm.I32, uint64(in.start)))
}

func (in *Interpreter) locateRoot(out *ssa.Builder, args []ssa.Value) ssa.Value {
	copies := map[ssa.Value]ssa.Value{}
	for i, param := range in.f.Params(ssa.Entry) {
		copies[param] = args[i]
	}
	return dispatch.Recompute(out, &in.f, copies, in.root)
}

// guard writes the tests for one call.
type guard struct {
	ssa.Builder
	trace *Trace
	// root is the interpreter's root, as the caller has computed it.
	root ssa.Value
	// otherwise is where a failed test leads.
	otherwise   ssa.Block
	seldomFails bool
}

// Check ends a block with the guard for a call's arguments. It returns the block in which the body may stand for
// that call. A call that fails the guard goes to otherwise.
func (t *Trace) Check(out *ssa.Func, b ssa.Block, args []ssa.Value, otherwise ssa.Block, seldomFails bool) ssa.Block {
	g := guard{Builder: out.At(b), trace: t, otherwise: otherwise, seldomFails: seldomFails}
	g.root = t.interpreter.locateRoot(&g.Builder, args)
	// This comes first, because the tests of the bytes load from memory.
	g.testBounds(t.reliedSpan())
	g.testCode(args)
	return g.Block
}

// testCode makes the second and the third test.
func (g *guard) testCode(args []ssa.Value) {
	t := g.trace
	for _, piece := range t.pieces() {
		g.testBytes(piece)
	}
	// Going by the arguments, and not by the map, keeps the order of the tests fixed.
	for param, arg := range args {
		if written, isStoredTo := t.stores[param]; isStoredTo {
			g.testDisjoint(t.reliedSpan(), arg, written)
		}
	}
}

// failIf ends the current block with a test, and goes on in a new block for when its condition is zero.
func (g *guard) failIf(condition ssa.Value) {
	BranchIf(&g.Builder, condition, g.seldomFails, g.otherwise)
}

// testBounds allows for other code that is shorter, and ends with the memory. It uses 64 bits, so nothing wraps.
func (g *guard) testBounds(code span) {
	root := g.Op(wasm.I64ExtendI32U, g.root)
	g.failIf(codecheck.IsPastMemory(&g.Builder, g.Op(wasm.I64Add, root, g.Const(wasm.I64, uint64(code.to)))))
}

// testBytes compares one piece of the recorded bytes with memory.
func (g *guard) testBytes(piece span) {
	offset := uint64(g.trace.interpreter.start) + uint64(piece.from)
	g.failIf(codecheck.Differs(&g.Builder, g.root, offset, []byte(g.trace.code[piece.from:piece.to])))
}

// testDisjoint tests that some offsets from base miss the code, which is given as offsets from the root.
func (g *guard) testDisjoint(code span, base ssa.Value, written span) {
	distance := g.Op(wasm.I32Sub, base, g.root)
	g.failIf(codecheck.Overlaps(&g.Builder, distance, written.from, written.to, code.from, code.to))
}

// reliedSpan returns the offsets from the root that reach from the first byte that is relied on to the last.
// Every trace has at least one such byte.
func (t *Trace) reliedSpan() span {
	first := slices.Index(t.reliesOn, true)
	end := len(t.reliesOn)
	for !t.reliesOn[end-1] {
		end--
	}
	start := int64(t.interpreter.start)
	return span{from: start + int64(first), to: start + int64(end)}
}

// pieces covers the bytes that are relied on, and no others, with few loads. They are offsets into the recorded bytes.
// Each run is covered by the widest load that fits in it, and its last load may overlap the one before:
// a run of 7 bytes becomes 0..4 and 3..7.
func (t *Trace) pieces() (pieces []span) {
	for start := 0; start < len(t.reliesOn); {
		end := start
		for end < len(t.reliesOn) && t.reliesOn[end] {
			end++
		}
		if end > start {
			greatestPowerOfTwo := 1 << (bits.Len(uint(end-start)) - 1)
			size := min(greatestPowerOfTwo, codecheck.MaxLoadSize)
			for at := start; at < end; at += size {
				from := min(at, end-size)
				pieces = append(pieces, span{from: int64(from), to: int64(from + size)})
			}
		}
		start = end + 1 // The byte at end is not relied on.
	}
	return pieces
}
