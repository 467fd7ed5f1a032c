// Package shipped holds profiles of well-known engines, so that a program on one of them gains without any training.
//
// The profiles are data, in the folder engines. testdata/workloads/train-engines makes them, through the command in
// the folder pack. Nothing here knows any engine: a profile applies to whichever module has the functions that it was
// recorded from. Like every profile it is only a hint, so a false match costs only speed.
package shipped

import (
	"embed"
	"io/fs"
	"sync"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
)

// Profile is what an engine did for some programs, without anything of the programs themselves.
type Profile struct {
	// Run has the counts of the engine's own functions and of its own bytecode. The index of a function is its
	// position among the defined ones.
	Run profile.ModuleRun
	// Requests has the counts of the specialized functions that the engine asks for in every program.
	Requests profile.Profile
	// Bytecode has the stubs that the engine most often made at run time, in that order.
	// Its functions are positions too.
	Bytecode []profile.Bytecode
	// Expected has the usual targets of the interpreter's calls, all of which are among the requests.
	Expected []profile.Expectation
	// Work is the heat of all specialized functions, the programs' too.
	Work uint64
}

//go:embed engines
var engines embed.FS

// Files returns the profiles that are built in.
var Files = sync.OnceValue(func() (files [][]byte) {
	// Reading what is embedded does not fail.
	names, _ := fs.Glob(engines, "engines/*.engine")
	for _, name := range names {
		file, _ := engines.ReadFile(name)
		files = append(files, file)
	}
	return files
})

// Find returns the first of some profiles that is of a module's engine, with the module's own positions in its run.
// It returns nil if there is none.
func Find(m *wasm.Module, files [][]byte) (*Profile, error) {
	defined := len(m.Funcs) - int(wasm.FirstDefined(m))
	// Most modules are told from every engine by their number of functions, and so are never digested.
	digests := sync.OnceValue(func() []uint64 { return profile.BodyDigests(m) })
	for _, file := range files {
		engine, packed, err := decodeIdentity(file)
		if err != nil {
			return nil, err
		}
		if !engine.couldBeIn(defined) {
			continue
		}
		positions := engine.locate(digests())
		if positions == nil {
			continue
		}
		p, err := decodeProfile(packed)
		if err != nil {
			return nil, err
		}
		p.move(positions)
		return p, nil
	}
	return nil, nil
}

// move gives the functions their new positions, and leaves out what belongs to those that have none.
func (p *Profile) move(positions map[uint32]uint32) {
	p.Run = p.Run.Renumbered(func(old uint32) (uint32, bool) {
		position, isPresent := positions[old]
		return position, isPresent
	})
	var kept []profile.Bytecode
	for _, piece := range p.Bytecode {
		if position, isPresent := positions[piece.Function]; isPresent {
			piece.Function = position
			kept = append(kept, piece)
		}
	}
	p.Bytecode = kept

	var expected []profile.Expectation
	for _, e := range p.Expected {
		if position, isPresent := positions[e.Function]; isPresent {
			e.Function = position
			expected = append(expected, e)
		}
	}
	p.Expected = expected
}
