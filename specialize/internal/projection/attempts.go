package projection

// The order in which a request is tried. Each attempt is a whole analysis, of one form of the generic function.
//
// A strict attempt fails where a value that must be known is not. A lenient one guesses what it can check, and lets
// the interpreter carry on where the PC is unknown. Either may follow the frame. The first attempt does neither, and
// most requests need no other.

import (
	"errors"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/ssa"
)

// clues is what the attempts so far have learned about which others might succeed.
type clues struct {
	// lostValue says that a PC, an opcode or the like was not known. Leniency is no help against anything else.
	lostValue bool
	// inFrame says that such a value was loaded from the frame, and fromCall that one came from a callee.
	inFrame, fromCall bool
	// triedFrame says that some attempt has followed the frame, and guessed that one has read the snapshot for a guess.
	triedFrame, guessed bool
}

// errUnhelpful ends a lenient attempt that has nothing to add to the failure of the strict one.
var errUnhelpful = errors.New("leniency does not help")

// attempts is the work on one request.
type attempts struct {
	*Projector
	program *Program
	request snapshot.Request
	// cause is the failure to report.
	cause error
}

// findAnalysis leaves the projector with a settled analysis of the request, or returns why there is none.
func (p *Projector) findAnalysis(program *Program, request snapshot.Request) error {
	p.clues = clues{}
	p.generic = nil
	s := attempts{Projector: p, program: program, request: request}
	if s.try(preparation{}) {
		return nil
	}
	if p.generic != nil && s.tryRemedies() {
		return nil
	}
	if d, ok := errors.AsType[*Diagnosis](s.cause); ok {
		d.guessed = p.clues.guessed
	}
	return s.cause
}

func (s *attempts) tryRemedies() (succeeded bool) {
	hasFrame := !s.options.IgnoreFrame && s.generic.hasFrame()
	strictWithFrame := preparation{followsFrame: true}
	lenient := preparation{isLenient: true}

	// Following the frame is costly in a large interpreter, so it comes before leniency only if it is likely to help.
	suspectsFrame := s.clues.inFrame || s.clues.fromCall || !s.clues.lostValue
	if hasFrame && suspectsFrame && s.try(strictWithFrame) {
		return true
	}
	isLenientEnough := s.clues.lostValue && s.try(lenient)
	if !hasFrame || isLenientEnough && !s.clues.inFrame {
		return isLenientEnough
	}

	// Without the frame, the function would go back to the interpreter where it need not.
	if !suspectsFrame && s.try(strictWithFrame) {
		return true
	}
	if s.clues.lostValue && s.try(preparation{followsFrame: true, isLenient: true}) {
		return true
	}
	return isLenientEnough && s.try(lenient)
}

// try makes one attempt, and keeps its failure if that says more than the one before.
func (s *attempts) try(how preparation) (succeeded bool) {
	if err := s.ctx.Err(); err != nil {
		s.cause = err
		return false
	}
	how.function = s.request.Func()
	how.keepLoads = s.options.KeepLoads
	s.clues.triedFrame = s.clues.triedFrame || how.followsFrame
	needsFrame := s.clues.inFrame || s.clues.fromCall && s.clues.triedFrame
	err := s.tryLoopPolicies(how)
	if err == nil {
		return true
	}

	// An attempt that has got past one obstacle reports the next. But a limit that it meets is not the first cause, and
	// neither is what goes wrong with a frame that has nothing to do with the matter, or for want of one that has.
	d, isDiagnosis := errors.AsType[*Diagnosis](err)
	switch {
	case s.cause == nil:
		s.cause = err
	case errors.Is(err, errUnhelpful):
	case !isDiagnosis:
		s.cause = err
	case how.followsFrame == needsFrame && (d.limit == "" || !s.hasTrueCause()):
		s.cause = err
	}
	return false
}

// hasTrueCause reports whether the failure so far would have stopped the request whatever its size.
func (s *attempts) hasTrueCause() bool {
	d, ok := errors.AsType[*Diagnosis](s.cause)
	return ok && d.limit == "" && !s.generic.isLenient && !s.clues.inFrame
}

// tryLoopPolicies analyzes a request with every helper inlined and, if that fails, with nested loops left as calls.
func (s *attempts) tryLoopPolicies(how preparation) error {
	g, err := s.program.prepare(how)
	if err != nil {
		return err
	}
	if !g.hasNestedLoop {
		return s.trySplits(g, s.request)
	}

	// The helper may be an interpreter of run-time bytecode, which works as a plain call. A lenient attempt tries that
	// first, or its caller would go back to the interpreter together with it.
	how.policy = callNestedLoops
	if how.isLenient && s.tryForm(how) {
		return nil
	}
	failure := s.trySplits(g, s.request)
	if failure != nil && !how.isLenient && s.tryForm(how) {
		return nil
	}
	return failure
}

// tryForm analyzes one form of the generic function, whose failure is not worth reporting.
func (s *attempts) tryForm(how preparation) (succeeded bool) {
	g, err := s.program.prepare(how)
	return err == nil && s.ctx.Err() == nil && s.trySplits(g, s.request) == nil
}

// trySplits analyzes a request, and starts again for as long as a run asks for a context split that it did not have.
func (p *Projector) trySplits(g *generic, request snapshot.Request) error {
	p.begin(g)
	p.bind(request)
	for round := 0; ; round++ {
		p.layout = g.layoutFor(&p.splits)
		err := p.analyze()
		// What a lenient run wants may be the very thing that keeps the next one within the limits.
		if err != nil && (!g.isLenient || p.ctx.Err() != nil) {
			return err
		}
		// A run may ask for several splits, and granting them may uncover the need for more. The failure that counts is
		// that of the last run, which had the most.
		if round < maxSplitRounds && !p.isOutOfSteps() && p.splits.grantWanted() {
			continue
		}
		if err != nil {
			return err
		}
		return p.verdict()
	}
}

// verdict returns the failure of a run that has settled, if it has one.
func (p *Projector) verdict() error {
	if p.failure == nil && p.growth.gaveUpOnPC && !p.hasSpecializedAnything() {
		return errUnhelpful
	}
	return p.failure
}

// cluesFrom says whether an instruction's unknown result may come from a slot of the frame, or from a small callee.
func (g *generic) cluesFrom(source ssa.Value) clues {
	found, _ := g.clues.Get(source, func(source ssa.Value) (found clues, _ error) {
		stack := g.program.Stack()
		g.traceBack([]ssa.Value{source}, func(v ssa.Value) (goOn bool) {
			found.inFrame = found.inFrame || stack.IsRead(g.f, v)
			if g.f.Op(v) == wasm.Call && g.intrinsicAt(v) == intrinsics.None {
				found.fromCall = true
				// memcpy and memset return their destination.
				return g.program.bulkOpOf(uint32(g.f.Imm(v))) != wasm.Invalid
			}
			// The slot may hold a pointer to the struct that holds the value, so the search goes through loads.
			return g.f.IsAccess(v) || g.isSimplyDerived(v)
		})
		return found, nil
	})
	return found
}
