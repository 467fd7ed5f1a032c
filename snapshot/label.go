package snapshot

// A guest may name a request after the script's function. The request's id then points to a label:
//
//	u32 labelMark, u32 the address of the request, a C string
//
// Other guests put a number of their own in the id, or leave it uninitialized. The first two words tell those apart.

import (
	"bytes"
	"strings"
	"unicode"
)

const (
	// labelMark is the bytes "name".
	labelMark       = 0x656d616e
	labelOwnerField = 4
	labelTextField  = 8
	// maxNameLength keeps the name section small, and bounds a label that has no terminator.
	maxNameLength = 256
)

// Name returns what the guest calls the request, or "" if it gave no name. It is printable UTF-8.
// It is no part of [Request.Key].
func (r Request) Name() string { return r.name }

// readName returns the name of the request at an address.
func readName(memory image, request uint32) string {
	label := memory.u32(uint64(request) + idField)
	if !memory.contains(label, labelTextField) {
		return ""
	}
	start := uint64(label)
	if memory.u32(start) != labelMark || memory.u32(start+labelOwnerField) != request {
		return ""
	}
	var buffer [maxNameLength]byte
	memory.read(start+labelTextField, buffer[:])
	text, _, _ := bytes.Cut(buffer[:], []byte{0})
	// Engines refuse a name section that is not UTF-8, and print its names as they are.
	return strings.Map(func(r rune) rune {
		if r == unicode.ReplacementChar || !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, string(text))
}
