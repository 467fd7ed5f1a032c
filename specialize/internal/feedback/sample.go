package feedback

// The guest's code that counts an indirect call. A site has a total, and then a few pairs of a key and a count.

import (
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/guestcode"
)

// sampleBody returns the function that counts a call, given the offset of its site and its table index.
// countKey is the index of the function whose body is [countKeyBody].
func (c *Counters) sampleBody(countKey uint32) []byte {
	const (
		// The locals. site starts as an offset, and becomes an address.
		site, index = 0, 1

		slotMask = profile.HasCode - 1
	)
	var a guestcode.Assembler
	countWithPaths := func(paths uint64) {
		a.Op(wasm.I64ExtendI32U).I64(paths<<profile.TargetBits).Op(wasm.I64Or).With(wasm.Call, uint64(countKey))
	}
	a.Global(c.base).Get(site).Op(wasm.I32Add).Set(site)
	a.AddToWord(site, 0, 1)

	// What is in the globals is the target's own only if the key has the target's slot. Otherwise the target
	// reports nothing, and may have taken any path.
	a.Global(c.lastKey).Op(wasm.I32WrapI64).I32(slotMask).Op(wasm.I32And).Get(index).Op(wasm.I32Ne).Then()
	a.I32(0).With(wasm.GlobalSet, uint64(c.lastOnward))
	a.Get(site).Get(index)
	countWithPaths(profile.AnyPath)
	a.ReturnAndEnd()

	a.Get(site).Global(c.lastKey).With(wasm.Call, uint64(countKey))
	a.Global(c.lastOnward).Op(wasm.I32Eqz).Then().ReturnAndEnd()
	a.Get(site).Global(c.lastOnward)
	countWithPaths(profile.Onward)
	return a.Body()
}

// countKeyBody returns the function that is given the address of a site, and a key. It keeps the frequent keys as Misra
// and Gries do ("Finding repeated elements", 1982), except that a key without a pair lowers only the least count.
func countKeyBody() []byte {
	const (
		// The locals. cursor and least point one word before a pair.
		cursor, key, least = 0, 1, 2

		keyAt     = profile.WordBytes
		countAt   = 2 * profile.WordBytes
		pairBytes = 2 * profile.WordBytes
		minusOne  = ^uint64(0)
	)
	var a guestcode.Assembler
	a.Get(cursor).Set(least)
	for range profile.SamplesPerSite {
		// A pair that has the key counts it.
		a.Word(cursor, keyAt).Get(key).Op(wasm.I64Eq).Then()
		a.AddToWord(cursor, countAt, 1)
		a.ReturnAndEnd()

		// Otherwise remember the pair with the least count, and go on to the next.
		a.Get(cursor).Get(least).Word(cursor, countAt).Word(least, countAt).Op(wasm.I64LtU).Op(wasm.Select).Set(least)
		a.Get(cursor).I32(pairBytes).Op(wasm.I32Add).Set(cursor)
	}

	// No pair has the key. It wears the least count down, and takes that pair over once nothing would be left.
	a.Word(least, countAt).I64(1).Op(wasm.I64GtU).Then()
	a.AddToWord(least, countAt, minusOne)
	a.ReturnAndEnd()
	a.Get(least).Get(key).With(wasm.I64Store, keyAt)
	a.Get(least).I64(1).With(wasm.I64Store, countAt)
	return a.Body(wasm.I32)
}
