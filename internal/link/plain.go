package link

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
)

// MakePlain gives the calls of intrinsics their plain meaning, as [Strip] will, but leaves the imports and every index
// as they are. It passes over the intrinsics that need globals of their own, since only Strip adds those.
func MakePlain(m *wasm.Module) error {
	ids, err := intrinsics.Find(m)
	if err != nil {
		return err
	}
	s := &stripper{m: m, ids: ids, newIndex: make([]uint32, len(ids)), isCaller: make([]bool, len(ids))}
	for function, id := range ids {
		s.newIndex[function] = uint32(function)
		if plain := id.Plain(); plain == intrinsics.GetsGlobal || plain == intrinsics.SetsGlobal {
			ids[function] = intrinsics.None
		}
	}
	return m.EachBody(func() func(uint32) error { return (&patcher{stripper: s}).patch })
}
