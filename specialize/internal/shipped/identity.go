package shipped

// Recognizing an engine. A toolchain may splice functions of its own in before the engine's or after them, and may
// change a few. So no digest of the whole module would do, and each function that ran is compared on its own.

import (
	"maps"
	"slices"
)

// These are judgements.
const (
	// A module may lack one in so many of the functions that the trained one had, since some were the toolchain's.
	missingShare = 8
	// One in so many of the functions that ran may differ. Another build of the engine differs in far more, because
	// its data lies at other addresses.
	changedShare = 32
)

// identity is what an engine is recognized by.
type identity struct {
	// functions is how many the trained module defined.
	functions int
	// bodies has the digest of each function that ran, by its position.
	bodies map[uint32]uint64
}

// identify is given the digests of all functions of the module that a profile was recorded from.
func identify(p *Profile, digests []uint64) identity {
	engine := identity{functions: len(digests), bodies: map[uint32]uint64{}}
	for _, function := range p.Run.Functions {
		engine.bodies[function.Index] = digests[function.Index]
	}
	for _, in := range p.Run.Interpreters {
		engine.bodies[in.Function] = digests[in.Function]
	}
	for _, piece := range p.Bytecode {
		engine.bodies[piece.Function] = digests[piece.Function]
	}
	for _, e := range p.Expected {
		engine.bodies[e.Function] = digests[e.Function]
	}
	return engine
}

func (e identity) couldBeIn(functions int) bool {
	return functions >= e.functions-e.functions/missingShare
}

// locate gives the position that each unchanged function has in a module, by its position in the training.
// It returns nil if the module does not have this engine.
func (e identity) locate(digests []uint64) map[uint32]uint32 {
	shift := e.likeliestShift(digests)
	positions := map[uint32]uint32{}
	for old, digest := range e.bodies {
		position := int(old) + shift
		if position >= 0 && position < len(digests) && digests[position] == digest {
			positions[old] = uint32(position)
		}
	}
	if len(positions) == 0 || len(e.bodies)-len(positions) > len(e.bodies)/changedShare {
		return nil
	}
	return positions
}

// likeliestShift returns the distance that most functions have moved by.
func (e identity) likeliestShift(digests []uint64) (shift int) {
	// Equal functions vote for wrong distances, but seldom for the same one.
	positionOf := make(map[uint64]int, len(digests))
	for position, digest := range digests {
		positionOf[digest] = position
	}
	votes := map[int]int{}
	for old, digest := range e.bodies {
		if position, isPresent := positionOf[digest]; isPresent {
			votes[position-int(old)]++
		}
	}
	// The order settles a tie the same way in every build.
	for _, candidate := range slices.Sorted(maps.Keys(votes)) {
		if votes[candidate] > votes[shift] {
			shift = candidate
		}
	}
	return shift
}
