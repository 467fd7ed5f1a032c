package projection

import "github.com/futamura/futamura/ssa"

// buffer is a stretch of memory 0 that pointers are measured from.
//
// A pointer is kept as a buffer and an offset, and not as a number, because a request gives the contents of its
// bytecode but not the address. Requests with equal bytecode can then share one function, wherever their copies are.
type buffer struct {
	kind bufferKind
	// size is how many bytes from its start are known. It is 0 for the frame.
	size uint32
	// contents is set for a buffer that is inParameter or inGlobal.
	contents []byte
	// param is the index of the parameter, if it is inParameter.
	param int
	// address is where it starts, if it is inSnapshot.
	address uint32
}

// bufferKind says where a buffer's address and contents come from.
type bufferKind uint8

const (
	// inParameter is an argument of the request. Its address is a parameter of the residual function.
	inParameter bufferKind = iota
	// inGlobal is a specialization global. It has no address, so every access to it must fold.
	// Where the residual code needs a pointer into it as a number, its start is taken as 0.
	inGlobal
	// inSnapshot is a range that the guest has declared constant. Its address is known too.
	inSnapshot
	// inFrame is the function's shadow-stack frame. Its address is the stack pointer on entry,
	// and what is known of its contents is in the virtual state; see frame.go.
	inFrame
)

// Range is some bytes of memory 0.
type Range struct{ Address, Size uint32 }

func (in *inputs) addBuffer(b buffer) (index int32) {
	in.buffers = append(in.buffers, b)
	in.bytecodeSize += int(b.size)
	return int32(len(in.buffers) - 1)
}

// bufferOf returns the buffer of a pointer or a widened pointer.
func (in *inputs) bufferOf(v value) *buffer { return &in.buffers[v.source] }

// asConstant returns a pointer as a constant if its address is known, and any other value as it is.
func (in *inputs) asConstant(v value) value {
	if v.kind != pointer || in.bufferOf(v).kind != inSnapshot {
		return v
	}
	return constantOf(uint64(in.bufferOf(v).address + uint32(v.bits)))
}

// bytesAt returns the bytes that an access through a pointer covers, or nil if they are not all known.
func (in *inputs) bytesAt(address value, offset uint64, size uint8) []byte {
	// A pointer before its buffer may be brought back inside by the access's offset. It is taken not to have
	// wrapped around below address 0, as it cannot in a valid program.
	start := int64(address.bits) + int64(offset)
	b := in.bufferOf(address)
	if start < 0 || start+int64(size) > int64(b.size) {
		return nil
	}
	if b.kind != inSnapshot {
		return b.contents[start:][:size]
	}
	at := b.address + uint32(start)
	if in.heap.Rewrites(at, uint32(size)) {
		return nil // futamura itself will change these bytes, as when it answers a request.
	}
	return in.heap.Bytes(at, uint32(size))
}

// declareConstant evaluates the constant intrinsic, which makes a buffer of a range of the snapshot.
//
// Only loads through its result are folded, so a declaration on a path that never runs can do no harm. For the same
// reason, one that is not known or makes no sense is not an error: the result is then just the operand.
func (p *Projector) declareConstant(v ssa.Value, start, size value) {
	p.env[v] = start
	address := p.asConstant(start)
	// A null pointer stays a number, because a pointer into a buffer is taken not to be null.
	if address.kind != constant || size.kind != constant || address.bits == 0 {
		return
	}

	declared := Range{Address: uint32(address.bits), Size: uint32(size.bits)}
	// A range always gets the same buffer, so that pointers from two evaluations of it can be equal where they meet.
	index, exists := p.rangeBuffers[declared]
	if !exists {
		if !p.heap.Holds(declared.Address, declared.Size) {
			return
		}
		index = p.addBuffer(buffer{kind: inSnapshot, address: declared.Address, size: declared.Size})
		p.rangeBuffers[declared] = index
		p.ranges = append(p.ranges, declared)
	}
	p.env[v] = value{kind: pointer, source: index}
}
