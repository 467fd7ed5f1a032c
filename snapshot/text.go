package snapshot

import "bytes"

// maxTextLength bounds a string that has no terminator.
const maxTextLength = 1024

// Text returns the start of the C string at an address, as the guest wrote it.
func (h *Heap) Text(address uint32) string {
	var buffer [maxTextLength]byte
	h.memory.read(uint64(address), buffer[:])
	text, _, _ := bytes.Cut(buffer[:], []byte{0})
	return string(text)
}
