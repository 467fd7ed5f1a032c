package regalloc

// Spill slots are given out first fit. Bundles of one class that are never live at once share a slot.

import (
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// Only the newest maxSlotsTried slots are tried. That keeps both time and memory linear where thousands of values
// are spilled at once. The number is a judgement, with no measurement on record.
const maxSlotsTried = 128

const bitsPerWord = 64

type slot struct {
	// taken has a bit for each position. It is nil once the slot is too old to be tried.
	taken []uint64
	class mach.Class
	loc   mach.Loc
}

// assignSlots gives a location to each interval that has no register.
// A bundle takes its slot for all of its life, so that a value need be stored only once.
func (a *Allocator) assignSlots() {
	for id := noInterval + 1; int(id) < len(a.intervals); id++ {
		it := &a.intervals[id]
		if it.loc != mach.Nowhere {
			continue
		}
		b := &a.bundles[it.bundle]
		if a.isConstant(it) {
			// A constant is made again where it is needed, so it takes no room in the frame.
			b.slot = mach.IsConstant.At(int(it.bundle))
		} else if b.slot == mach.Nowhere {
			ranges := a.rangesOf(b)
			n := a.findSlot(ranges, a.f.Values[it.bundle].Class)
			a.slots[n].take(ranges)
			b.slot = a.slots[n].loc
		}
		it.loc = b.slot
	}
}

// findSlot returns a slot that is free over some ranges. It adds one to the frame if it must.
func (a *Allocator) findSlot(ranges []liveRange, class mach.Class) int {
	count := a.numSlots
	for n := max(0, count-maxSlotsTried); n < count; n++ {
		if a.slots[n].class == class && a.slots[n].isFree(ranges) {
			return n
		}
	}

	a.numSlots++
	if count == len(a.slots) {
		a.slots = append(a.slots, slot{})
	}
	// The new slot reuses the bits of the one that it makes too old, or else its own from an earlier function.
	storage := a.slots[count].taken
	if retired := count - maxSlotsTried; retired >= 0 {
		storage = a.slots[retired].taken
		a.slots[retired].taken = nil
	}
	taken := dense.Zeroed(storage, len(a.taken)/bitsPerWord+1)
	a.slots[count] = slot{taken: taken, class: class, loc: a.growFrame(class)}
	return count
}

// growFrame returns a new place for a value of a class.
func (a *Allocator) growFrame(class mach.Class) mach.Loc {
	if class == mach.Vector {
		// It is aligned, so that no access straddles two cache lines.
		a.out.Slots += a.out.Slots % class.Slots()
		a.out.SpillsVector = true
	}
	loc := mach.InSlot.At(a.out.Slots)
	a.out.Slots += class.Slots()
	return loc
}

func (s *slot) isFree(ranges []liveRange) bool {
	for _, r := range ranges {
		for word := r.from / bitsPerWord; word*bitsPerWord < r.to; word++ {
			if s.taken[word]&r.maskIn(word) != 0 {
				return false
			}
		}
	}
	return true
}

func (s *slot) take(ranges []liveRange) {
	for _, r := range ranges {
		for word := r.from / bitsPerWord; word*bitsPerWord < r.to; word++ {
			s.taken[word] |= r.maskIn(word)
		}
	}
}

// maskIn returns the range's bits in one of the words that it touches.
func (r liveRange) maskIn(word position) uint64 {
	const all = ^uint64(0)
	start := word * bitsPerWord
	// These count the word's bits that lie before the range, and after it.
	below := max(r.from-start, 0)
	above := max(start+bitsPerWord-r.to, 0)
	return (all << below) & (all >> above)
}
