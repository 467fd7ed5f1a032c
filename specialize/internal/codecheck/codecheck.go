// Package codecheck places the tests that compiled bytecode is still what memory holds.
//
// Compiled code has a marker wherever it takes some bytes for granted. Comparing those bytes at every marker would be
// right, and slow. So this package follows what has been compared, and what may have been overwritten since:
//
//	check code[0]                     if code[0..8] differs: leave          one load serves several instructions
//	store sp, x                       store sp, x
//	check code[1]              =>     if sp is near the code: leave         once, for all stores through sp
//	store sp+8, y                     store sp+8, y
//	check code[2]
//	call f                            call f
//	check code[5]                     if code[5..13] differs: leave         f may have written anywhere
//
// It is a forward analysis of available facts, made in one pass. A loop needs no fixpoint: its header assumes what is
// known on the way in, and a back edge that knows less goes through a block that compares it all again (loops.go).
// stores.go has the tests of addresses, and bytes.go those of contents.
package codecheck

import (
	"math/big"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Check is what one marker stands for.
type Check struct {
	Bytes []Byte
	// IsLoopHead marks the top of an instruction that a backward jump leads to. Repeats says that the loop makes
	// enough rounds to pay for comparing all of its bytes before the first.
	IsLoopHead, Repeats bool
}

// Markers is how the package sees the markers of a function. The first operand of each is the root, the address that
// relative bytes are counted from. It is the same for all, and one marker that has no bytes dominates the others.
type Markers interface {
	// Check returns nil unless v is a marker. It is also asked about copies of one.
	Check(v ssa.Value) *Check
	// Leave returns a new block that hands over to the interpreter, with the state that a marker's operands give.
	Leave(marker ssa.Value) ssa.Block
}

// Options adjust [Place].
type Options struct {
	// Lowest is the least offset from the root that any folded load used as its operand, without its immediate.
	// If that sum wrapped around, the load would have trapped.
	Lowest int32
	// TrustsCode takes it that no store or call changes bytes that have been compared, unless they were seen to change.
	TrustsCode bool
}

// knowledge is what holds at one point. Its sets are never changed in place, so copies may share them.
type knowledge struct {
	// verified has the bytes that hold their expected values, unless the flag is set.
	verified *big.Int
	// The flag is a variable of the new code. A store sets it if it comes near the code. It is zero unless isSuspect.
	isSuspect bool
	// apart has the pairs of a target and an area that are known not to overlap, and pending those that will be
	// if the flag is zero.
	apart, pending *big.Int
}

// flag is the number of that variable.
const flag = 0

var nothing = new(big.Int)

func with(set *big.Int, member int) *big.Int { return new(big.Int).SetBit(set, member, 1) }
func both(a, b *big.Int) *big.Int            { return new(big.Int).And(a, b) }
func either(a, b *big.Int) *big.Int          { return new(big.Int).Or(a, b) }
func without(a, b *big.Int) *big.Int         { return new(big.Int).AndNot(a, b) }
func isEmpty(set *big.Int) bool              { return set.Sign() == 0 }

func (k knowledge) meet(other knowledge) knowledge {
	return knowledge{
		verified:  both(k.verified, other.verified),
		isSuspect: k.isSuspect || other.isSuspect,
		apart:     both(k.apart, other.apart),
		// A pair that is apart on one path and pending on the other is apart on both if the flag is zero.
		pending: both(either(k.apart, k.pending), either(other.apart, other.pending)),
	}
}

// placer is the state of one call of [Place].
type placer struct {
	f       *ssa.Func
	markers Markers
	options Options

	graph      ssa.Graph
	dominators ssa.Dominators
	forest     ssa.Loops
	homes      []ssa.Block

	code    codeBytes
	targets storeTargets
	// loops is by header. It is empty if the flow is irreducible.
	loops map[ssa.Block]*loop
	// entries gives the loop that each block which was made to enter one belongs to.
	entries map[ssa.Block]*loop

	// out collects the new code of the block in hand, and known is what holds at its end so far.
	out   ssa.Builder
	known knowledge
	atEnd map[ssa.Block]knowledge
	// failures gives the marker whose exit is taken if a condition in the new code is not zero.
	failures map[ssa.Value]ssa.Value
}

// Place replaces every marker of a function by the tests that it needs, which are often none.
// It panics if they are not as [Markers] describes.
func Place(f *ssa.Func, markers Markers, options Options) {
	p := &placer{
		f:        f,
		markers:  markers,
		options:  options,
		atEnd:    map[ssa.Block]knowledge{},
		failures: map[ssa.Value]ssa.Value{},
	}
	p.graph.Compute(f)
	p.dominators.Compute(&p.graph)
	p.numberBytes()
	p.groupStores()
	p.prepareLoops()

	blocks := slices.Clone(p.graph.Order())
	for _, b := range blocks {
		p.known = p.knownOnEntry(b)
		p.rewrite(b)
	}
	blocks = append(blocks, p.repairLoops()...)
	p.addBranches(blocks)
	f.PromoteLocals(flag + 1)
}

func (p *placer) knownOnEntry(b ssa.Block) knowledge {
	known := knowledge{verified: nothing, apart: nothing, pending: nothing}
	for i, e := range p.graph.Incoming(b) {
		switch {
		case p.graph.Retreats(e, b):
			// Such edges come last.
			return p.knownInLoop(b, known)
		case i == 0:
			known = p.atEnd[p.graph.Source(e)]
		default:
			known = known.meet(p.atEnd[p.graph.Source(e)])
		}
	}
	return known
}

// rewrite takes the knowledge through a block, and gives the block its new code.
func (p *placer) rewrite(b ssa.Block) {
	f := p.f
	p.out = f.At(ssa.NoBlock)
	for _, v := range slices.Clone(f.Code(b)) {
		check := p.markers.Check(v)
		switch {
		case check != nil && v == p.code.firstMarker:
			p.testBounds(v)
		case check != nil:
			p.atMarker(b, v, check)
		default:
			// This may add code, which must come first if v is a terminator, and must not part a call from its picks.
			p.beforeInstruction(b, v)
			p.out.Add(v)
		}
	}
	f.SetCode(b, p.out.Code)
	p.atEnd[b] = p.known
}

func (p *placer) atMarker(b ssa.Block, marker ssa.Value, check *Check) {
	wanted := p.code.setOf(check.Bytes)
	entered := p.entries[b]
	if entered != nil {
		wanted = entered.wanted
	}
	// The flag is tested even where no byte is wanted, since the header of a loop must know its targets to be apart.
	p.testFlag(marker)
	if entered != nil {
		p.testInvariantTargets(marker, entered)
	}
	p.testBytes(marker, wanted)
}

// failIf notes that the code just added ends with a condition on which a marker's exit is taken.
func (p *placer) failIf(marker, condition ssa.Value) { p.failures[condition] = marker }

// addBranches splits the blocks after each such condition.
func (p *placer) addBranches(blocks []ssa.Block) {
	f := p.f
	exits := map[ssa.Value]ssa.Block{}
	for _, b := range blocks {
		// Going backwards leaves the earlier positions as they are.
		for i, v := range slices.Backward(slices.Clone(f.Code(b))) {
			marker, isCondition := p.failures[v]
			if !isCondition {
				continue
			}
			if _, hasExit := exits[marker]; !hasExit {
				exits[marker] = p.markers.Leave(marker)
			}
			rest := f.Split(b, i+1)
			code := f.At(b)
			code.Emit(wasm.BrIf, wasm.Void, ssa.Unlikely, v)
			edges := f.NewEdges(b, 2)
			f.SetEdge(edges, exits[marker])
			f.SetEdge(edges+1, rest)
		}
	}
}
