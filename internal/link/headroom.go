package link

import "github.com/futamura/futamura/internal/wasm"

// HasHeadroom reports whether memory 0 must always be at least a page short of 4 GiB.
func HasHeadroom(m *wasm.Module) bool {
	return len(m.Memories) > 0 && m.Memories[0].Limits.HasMax && m.Memories[0].Limits.Max < wasm.MaxPages
}

// CanReserveHeadroom reports whether ReserveHeadroom may be called.
func CanReserveHeadroom(m *wasm.Module) bool {
	return HasHeadroom(m) || len(m.Memories) > 0 && !m.Memories[0].Imported && m.Memories[0].Limits.Min < wasm.MaxPages
}

// ReserveHeadroom keeps memory 0 from growing into the last page of the address space.
// The specification lets any growth fail, so no correct guest can object.
func ReserveHeadroom(m *wasm.Module) {
	if !HasHeadroom(m) {
		m.Memories[0].Limits.HasMax, m.Memories[0].Limits.Max = true, wasm.MaxPages-1
	}
}
