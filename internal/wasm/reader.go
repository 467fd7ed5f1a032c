package wasm

import (
	"fmt"
	"unicode/utf8"
)

// reader decodes the primitives of the binary format. Its first error sticks, and moves it to
// the end of its input, after which every read gives zero.
type reader struct {
	data []byte
	at   int
	base int // the offset of data in the whole module
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
	r.at = len(r.data)
}

func (r *reader) malformed(format string, args ...any) {
	r.fail(fmt.Errorf("malformed module at byte %#x: %s", r.base+r.at, fmt.Sprintf(format, args...)))
}

func (r *reader) unsupported(proposal string) { r.fail(&UnsupportedError{Proposal: proposal}) }

func (r *reader) more() bool { return r.at < len(r.data) }

func (r *reader) byte() byte {
	if r.at >= len(r.data) {
		r.malformed("unexpected end")
		return 0
	}
	r.at++
	return r.data[r.at-1]
}

func (r *reader) peek() byte {
	if !r.more() {
		return 0
	}
	return r.data[r.at]
}

func (r *reader) bytes(count uint32) []byte {
	if uint64(count) > uint64(len(r.data)-r.at) {
		r.malformed("unexpected end")
		return nil
	}
	r.at += int(count)
	return r.data[r.at-int(count) : r.at : r.at]
}

func (r *reader) u32() uint32 {
	if r.at < len(r.data) && r.data[r.at] < 0x80 {
		r.at++
		return uint32(r.data[r.at-1])
	}
	return uint32(r.leb(32, false))
}

// leb reads an integer of the given width, and extends it to 64 bits.
func (r *reader) leb(width uint, signed bool) uint64 {
	var value uint64
	for shift := uint(0); ; shift += 7 {
		b := r.byte()
		value |= uint64(b&0x7f) << shift
		if left := width - shift; left <= 7 {
			// The last byte may not go on, and its spare bits must be zeros or copies of the sign.
			if signed && b>>(left-1) != 0 && b>>(left-1) != 0x7f>>(left-1) || !signed && b>>left != 0 {
				r.malformed("integer too large or too long")
				return 0
			}
		}
		if b < 0x80 {
			if signed && b&0x40 != 0 {
				value |= ^uint64(0) << (shift + 7)
			}
			return value
		}
	}
}

func (r *reader) littleEndian(size uint32) (value uint64) {
	for i, b := range r.bytes(size) {
		value |= uint64(b) << (8 * i)
	}
	return value
}

func (r *reader) name() string {
	text := r.bytes(r.u32())
	if !utf8.Valid(text) {
		r.malformed("a name is not UTF-8")
	}
	return string(text)
}

// each reads a vector. Storage grows with the elements read, so a false count costs nothing.
func (r *reader) each(element func()) {
	for count := r.u32(); count > 0 && r.err == nil; count-- {
		element()
	}
}

func (r *reader) valType() ValType {
	t := ValType(r.byte())
	switch t {
	case I32, I64, F32, F64, V128, FuncRef, ExternRef, ExnRef:
		return t
	}
	if proposal := proposalOfType(byte(t)); proposal != "" {
		r.unsupported(proposal)
	}
	r.malformed("unknown value type %#x", byte(t))
	return I32
}

func (r *reader) refType() ValType {
	t := r.valType()
	if !t.IsRef() {
		r.malformed("%v is not a reference type", t)
	}
	return t
}
