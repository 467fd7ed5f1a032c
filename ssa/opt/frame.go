package opt

// The frame pass removes a shadow-stack frame that nothing reads. The generic function
// reserves room for all of its handlers, and most residual functions keep none that needs it.
//
// The frame must have the shape that compilers give it: one read of the stack pointer on
// entry, writes of that value less an aligned size, and a write of the value itself before
// every return. Addresses in the frame may be stored to, and used in no other way.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// frameAlignment is the stack alignment of WebAssembly's C ABI.
const frameAlignment = 16

type frame struct {
	f       *ssa.Func
	pointer uint64    // the stack pointer's global
	top     ssa.Value // its value on entry
	size    int64
}

func (o *Optimizer) removeUnusedFrame() {
	if !o.options.Residual || !o.options.HasStackPointer {
		return
	}
	f, order := o.f, o.cfg().Order()
	fr := frame{f: f, pointer: uint64(o.options.StackPointer)}
	if !fr.find() || slices.ContainsFunc(order, fr.isNeededIn) || !fr.isAlwaysReleased(order) {
		return
	}
	o.liberties.RemovedFrame = uint32(fr.size)
	for _, b := range order {
		o.liberties.DroppedStores = o.liberties.DroppedStores || slices.ContainsFunc(f.Code(b), fr.isStoreInside)
		f.SetCode(b, slices.DeleteFunc(f.Code(b), func(v ssa.Value) bool {
			return fr.accesses(v, wasm.GlobalSet) || fr.isStoreInside(v)
		}))
	}
}

func (fr *frame) accesses(v ssa.Value, op wasm.Op) bool {
	return fr.f.Op(v) == op && fr.f.Imm(v) == fr.pointer
}

// offset returns the distance of an address from the top of the frame.
func (fr *frame) offset(v ssa.Value) (offset int64, derived bool) {
	s := asSum(fr.f, v)
	return int64(int32(s.offset)), s.base == fr.top
}

func (fr *frame) find() bool {
	for _, v := range fr.f.Code(ssa.Entry) {
		if fr.accesses(v, wasm.GlobalGet) {
			fr.top = v
		} else if fr.top != ssa.NoValue && fr.accesses(v, wasm.GlobalSet) {
			offset, derived := fr.offset(fr.f.Args(v)[0])
			fr.size = -offset
			return derived && fr.size > 0 && fr.size%frameAlignment == 0
		}
	}
	return false
}

func (fr *frame) isStoreInside(v ssa.Value) bool {
	info := fr.f.Op(v).Info()
	if info.Size == 0 || info.Effects&wasm.Writes == 0 || fr.f.Immediates(v).Aux != 0 {
		return false
	}
	offset, derived := fr.offset(fr.f.Args(v)[0])
	return derived && offset >= -fr.size && offset+int64(fr.f.Imm(v))+int64(info.Size) <= 0
}

func (fr *frame) isNeededIn(b ssa.Block) bool {
	f := fr.f
	isDerived := func(v ssa.Value) bool { return asSum(f, v).base == fr.top }
	for _, v := range f.Code(b) {
		args := f.Args(v)
		switch {
		case isDerived(v):
			continue
		case fr.accesses(v, wasm.GlobalGet):
			return true
		case fr.accesses(v, wasm.GlobalSet):
			if offset, derived := fr.offset(args[0]); !derived || offset != 0 && offset != -fr.size {
				return true
			}
			continue
		case fr.isStoreInside(v):
			args = args[1:]
		}
		if slices.ContainsFunc(args, isDerived) {
			return true
		}
	}
	for e, end := f.Edges(b); e < end; e++ {
		if slices.ContainsFunc(f.EdgeArgs(e), isDerived) {
			return true
		}
	}
	return false
}

// isAlwaysReleased reports whether no return can be reached while the frame is reserved.
func (fr *frame) isAlwaysReleased(order []ssa.Block) bool {
	f := fr.f
	settled := make([]bool, f.NumBlocks()) // its state on exit is known
	var reserved []ssa.Block
	for _, b := range order {
		for _, v := range slices.Backward(f.Code(b)) {
			if fr.accesses(v, wasm.GlobalSet) {
				if offset, _ := fr.offset(f.Args(v)[0]); offset != 0 {
					reserved = append(reserved, b)
				}
				settled[b] = true
				break
			}
		}
	}
	for len(reserved) > 0 {
		b := dense.Pop(&reserved)
		first, end := f.Edges(b)
		if first == end && f.Op(f.Terminator(b)) != wasm.Unreachable {
			return false
		}
		for e := first; e < end; e++ {
			if target := f.Target(e); !settled[target] {
				settled[target] = true
				reserved = append(reserved, target)
			}
		}
	}
	return true
}
