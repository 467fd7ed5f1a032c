package emit

// A function's vector constants follow its code, in its pool.

import (
	"fmt"

	"github.com/futamura/futamura/backend/internal/mach"
)

// addPool completes a function, unless some instruction cannot reach its constant.
func (x *Emitter) addPool(code *Code) (reaches bool) {
	target := x.e.Target
	end := len(code.Bytes)
	code.Bytes, reaches = x.e.AppendPool(code.Bytes, target.Padding, target.Vectors.PatchPool)
	if x.isListing() && len(code.Bytes) > end {
		code.Listing = append(code.Listing, Line{Offset: int32(end), Text: "pool"})
	}
	return reaches
}

// vectorText shows a constant as one number, whose last digits are its first lane.
func vectorText(v mach.V128) string {
	low, high := v.Halves()
	return fmt.Sprintf("0x%016x_%016x", high, low)
}
