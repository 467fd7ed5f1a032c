package regalloc

import (
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// maxSlotsTried keeps the search linear where thousands of values are in memory at once.
const maxSlotsTried = 128

// slot has a bit for each position at which it is taken.
type slot struct {
	taken []uint64
	class mach.Class
}

type slotting struct{ slots []slot }

// assignSlots gives a bundle one slot for all of its life, so that a value need be stored only once.
func (a *Allocator) assignSlots() {
	for id := range a.pieces[1:] {
		p := &a.pieces[id+1]
		if p.loc != 0 {
			continue
		}
		b := &a.bundles[p.bundle]
		if value := a.f.Values[p.bundle]; value.IsConstant {
			b.slot = mach.IsConstant.At(int(p.bundle))
		} else if b.slot == 0 {
			b.slot = mach.InSlot.At(a.findSlot(a.rangesOf(b), value.Class))
		}
		p.loc = b.slot
	}
}

func (a *Allocator) findSlot(ranges []liveRange, class mach.Class) int {
	s, n := &a.slotting, max(0, a.out.Slots-maxSlotsTried)
	for n < a.out.Slots && (s.slots[n].class != class || !s.slots[n].visit(ranges, false)) {
		n++
	}
	if n == a.out.Slots {
		if a.out.Slots++; n == len(s.slots) {
			s.slots = append(s.slots, slot{})
		}
		var storage []uint64
		if n >= maxSlotsTried {
			storage, s.slots[n-maxSlotsTried].taken = s.slots[n-maxSlotsTried].taken, nil
		} else {
			storage = s.slots[n].taken
		}
		s.slots[n] = slot{dense.Zeroed(storage, len(a.taken)/64+1), class}
	}
	s.slots[n].visit(ranges, true)
	return n
}

// visit reports whether the slot is free over some ranges, or takes it for them.
func (s *slot) visit(ranges []liveRange, take bool) (free bool) {
	for _, r := range ranges {
		for at := r.from; at < r.to; at = at | 63 + 1 {
			mask := ^uint64(0) << (at & 63)
			if r.to-at&^63 < 64 {
				mask &= 1<<(r.to&63) - 1
			}
			if take {
				s.taken[at/64] |= mask
			} else if s.taken[at/64]&mask != 0 {
				return false
			}
		}
	}
	return true
}
