package reopen

// The digests that show whether a record is still true of a module.

import (
	"crypto/sha256"

	"github.com/futamura/futamura/internal/wasm"
)

// digestState covers the data and the numbers in the first globals. If those have changed, the module has run
// since it was built, and may have copied the table indices that reopening takes away.
func digestState(m *wasm.Module, globals int) []byte {
	digest := sha256.New()
	put := func(number uint64) { digest.Write(wasm.AppendS64(nil, int64(number))) }
	for _, global := range m.Globals[:globals] {
		if !global.Imported {
			bits, _ := m.EvalConst(global.Init) // anything but a plain number counts as 0
			put(bits)
		}
	}
	for _, segment := range m.Data {
		put(uint64(segment.Mode))
		if segment.Mode == wasm.Active {
			offset, _ := m.EvalConst(segment.Offset)
			put(uint64(segment.Memory))
			put(offset)
		}
		put(uint64(len(segment.Bytes)))
		digest.Write(segment.Bytes)
	}
	return digest.Sum(nil)[:digestBytes]
}

// digestCode covers count defined functions, from the index first. Specialized code has copies of the functions that
// were inlined in it, so after a change to any of them a new build could do what the module does not.
//
// It leaves out what a toolchain may change: where these functions begin, the indices of the others and of types,
// and how an instruction is encoded.
func digestCode(m *wasm.Module, first, count uint32) []byte {
	mask := func(in *wasm.Instr) {
		switch {
		case wasm.NamesFunction(in.Op):
			// The subtraction wraps round for an earlier function, so all others become count.
			in.Imm = uint64(min(uint32(in.Imm)-first, count))
		case wasm.NamesType(in.Op):
			in.Imm = 0
		}
	}
	sums := make([]byte, int(count)*sha256.Size)
	newWorker := func() func(uint32) error {
		// Every build pays for this, so each worker keeps one buffer and not a copy of each body.
		var masked []byte
		var in wasm.Instr
		return func(index uint32) error {
			position := index - first
			if position >= count {
				return nil
			}
			reader := wasm.NewCodeReader(m.Funcs[index].Body)
			masked = wasm.AppendLocals(masked[:0], reader.Locals())
			for reader.Next(&in) {
				mask(&in)
				masked = wasm.AppendInstr(masked, &in)
			}
			sum := sha256.Sum256(masked)
			copy(sums[int(position)*sha256.Size:], sum[:])
			return nil
		}
	}
	_ = m.EachBody(newWorker) // no worker fails
	sum := sha256.Sum256(sums)
	return sum[:digestBytes]
}

// digestDeclarations covers the types, imports, exports and start function. Reopening a lowered module puts back
// the snapshot's, and would otherwise undo in silence whatever has been done to them since.
func digestDeclarations(m *wasm.Module) []byte {
	sum := sha256.Sum256(declarations(m))
	return sum[:digestBytes]
}
