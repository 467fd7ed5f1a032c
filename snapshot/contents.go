package snapshot

import "slices"

// Holds reports whether a range is inside memory 0, and the snapshot decides all of its bytes.
func (h *Heap) Holds(address, size uint32) bool {
	return !h.memory.imported && h.memory.contains(address, uint64(size))
}

// Bytes returns a copy of a range of memory 0, as it is before Commit.
func (h *Heap) Bytes(address, size uint32) []byte {
	contents := make([]byte, size)
	h.memory.read(uint64(address), contents)
	return contents
}

// Rewrites reports whether Commit may change any byte of a range.
func (h *Heap) Rewrites(address, size uint32) bool {
	const wordSize = 4
	i, _ := slices.BinarySearch(h.rewritten, max(address, wordSize-1)-(wordSize-1))
	return i < len(h.rewritten) && uint64(h.rewritten[i]) < uint64(address)+uint64(size) ||
		h.flag != nil && *h.flag-address < size
}

func (h *Heap) findRewritten() {
	h.rewritten = []uint32{*h.head}
	for _, request := range h.requests {
		h.rewritten = append(h.rewritten, request.address+nextField, request.address+previousField, request.slot)
	}
	slices.Sort(h.rewritten)
}
