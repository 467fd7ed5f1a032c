package codebuf

// The pool has the constants that instructions read from memory. It follows the function's code, so a function needs
// nothing of the linker for it, other than to start at a multiple of EntryBytes.

// EntryBytes is the size of each constant in the pool, and its alignment.
const EntryBytes = 16

// Entry is one constant.
type Entry = [EntryBytes]byte

type poolUse struct {
	at    Place
	entry Entry
}

// UsePool notes that the bytes which come next are to hold the distance to a constant.
func (b *Buffer) UsePool(entry Entry) {
	b.poolUses = append(b.poolUses, poolUse{at: b.Here(), entry: entry})
}

// AppendPool takes what [Buffer.Finish] has returned, and adds each constant that it uses, once.
// It has each use patched, and reports whether all of them reach.
func (b *Buffer) AppendPool(code []byte, padding byte, patch func(code []byte, distance int64) bool) ([]byte, bool) {
	if len(b.poolUses) == 0 {
		return code, true
	}
	for len(code)%EntryBytes != 0 {
		code = append(code, padding)
	}
	offsets := map[Entry]int32{}
	for _, use := range b.poolUses {
		if _, isPlaced := offsets[use.entry]; !isPlaced {
			offsets[use.entry] = int32(len(code))
			code = append(code, use.entry[:]...)
		}
		at := b.Offset(use.at)
		if !patch(code[at:], int64(offsets[use.entry]-at)) {
			return nil, false
		}
	}
	return code, true
}
