package profile

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/futamura/futamura/internal/wasm"
)

// CodeDigest returns the [ModuleRun.Digest] of a module: a hash of the bodies of its functions, in order.
func CodeDigest(m *wasm.Module) uint64 {
	hash := sha256.New()
	for _, function := range m.Funcs {
		// An import has an empty body, and so still moves the functions after it.
		_, _ = hash.Write(appendWord(nil, uint64(len(function.Body))))
		_, _ = hash.Write(function.Body)
	}
	return binary.LittleEndian.Uint64(hash.Sum(nil))
}

// BodyDigests returns a hash of each defined function, in order. It leaves out what linking and toolchains change in
// code that stays the same: the indices of functions and of types, and how a number is encoded.
func BodyDigests(m *wasm.Module) []uint64 {
	first := wasm.FirstDefined(m)
	digests := make([]uint64, len(m.Funcs)-int(first))
	describe := func(index uint32) error {
		digests[index-first] = digestBody(m.Funcs[index].Body)
		return nil
	}
	_ = m.EachBody(func() func(uint32) error { return describe }) // no worker fails
	return digests
}

// digestBody is FNV-1a, on words in place of bytes. A false match costs only speed, so it need not be any stronger.
func digestBody(body []byte) uint64 {
	const offsetBasis, prime = 14695981039346656037, 1099511628211
	sum := uint64(offsetBasis)
	code := wasm.NewCodeReader(body)
	code.Locals()
	var in wasm.Instr
	for code.Next(&in) {
		// The binary encoding is fixed by the specification, and the numbering of wasm.Op is not.
		info := in.Op.Info()
		sum = (sum ^ (uint64(info.Prefix)<<32 | uint64(info.Code))) * prime
		if !wasm.NamesFunction(in.Op) && !wasm.NamesType(in.Op) {
			sum = (sum ^ in.Imm) * prime
		}
	}
	return sum
}

// EngineDigest returns the [ModuleRun.Digest] of a module that makes requests, given its [BodyDigests].
// In such a run, the index of a function is its position among the defined ones.
func EngineDigest(bodies []uint64) uint64 {
	var words []byte
	for _, body := range bodies {
		words = appendWord(words, body)
	}
	sum := sha256.Sum256(words)
	return binary.LittleEndian.Uint64(sum[:])
}
