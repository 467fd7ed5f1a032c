package lockstep

import (
	"bytes"
	"fmt"

	"github.com/futamura/futamura/specialize/internal/projection"
)

// constant is a range that specialized code takes from the snapshot.
type constant struct {
	address  int
	contents []byte
}

func (v *verifier) findConstants() (constants []constant) {
	seen := map[projection.Range]bool{}
	for _, j := range v.batch.Jobs {
		for _, r := range j.Ranges {
			if !seen[r] {
				seen[r], constants = true, append(constants, constant{int(r.Address), v.batch.Heap.Bytes(r.Address, r.Size)})
			}
		}
	}
	return constants
}

// checkConstants looks for a change in the bytes that the run has declared constant so far.
func (h *harness) checkConstants(reference state) *difference {
	for _, c := range h.constants {
		now := reference.memories[0][c.address:][:len(c.contents)]
		if bytes.Equal(now, c.contents) {
			continue
		}
		for i := range now {
			if at := c.address + i; now[i] != c.contents[i] && at < len(reference.flags) && reference.flags[at] == flagConstant && !h.batch.Heap.Rewrites(uint32(at), 1) {
				found := bytesDiffer("memory 0", at, now[i:], c.contents[i:])
				found.what = fmt.Sprintf("a write to %s, in the %d bytes at %#x that are declared constant", found.what, len(now), c.address)
				return found
			}
		}
	}
	return nil
}
