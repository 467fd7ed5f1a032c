package projection

// The constant intrinsic makes a buffer of a range of the snapshot. Only loads through its result are
// folded, so a declaration on a path that never runs can do no harm.

import (
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/ssa"
)

// inSnapshot is the param of a buffer whose address is known too.
const inSnapshot = -3

// Range is some bytes of memory 0.
type Range struct{ Address, Size uint32 }

// addressOf returns a pointer as a constant if it is one, and any other value as it is.
func (p *Projector) addressOf(v value) value {
	if v.kind == pointer && p.buffers[v.source].param == inSnapshot {
		return constantOf(uint64(p.buffers[v.source].address + uint32(v.bits)))
	}
	return v
}

func (p *Projector) declareConstant(v ssa.Value, start, size value) {
	address := p.addressOf(start)
	if p.env[v] = start; address.kind != constant || size.kind != constant || address.bits == 0 {
		return
	}
	declared := Range{uint32(address.bits), uint32(size.bits)}
	index, known := p.declared[declared]
	if !known {
		if !p.heap.Holds(declared.Address, declared.Size) {
			return
		}
		index, p.ranges = int32(len(p.buffers)), append(p.ranges, declared)
		p.declared[declared], p.buffers = index, append(p.buffers, buffer{param: inSnapshot, address: declared.Address, size: declared.Size})
	}
	p.env[v] = value{kind: pointer, source: index}
}

// read returns nil for bytes that are not known.
func (b *buffer) read(heap *snapshot.Heap, start int64, size uint8) []byte {
	switch {
	case start < 0 || start+int64(size) > int64(b.size):
		return nil
	case b.param != inSnapshot:
		return b.contents[start:][:size]
	case heap.Rewrites(b.address+uint32(start), uint32(size)):
		return nil
	}
	return heap.Bytes(b.address+uint32(start), uint32(size))
}
