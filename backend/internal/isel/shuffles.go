package isel

// A shuffle's mask has, for each byte of the result, an index into the 32 bytes of its two operands. The tests here
// recognize the masks that a target has one instruction for. Widths are in bits.
//
// Legalization gives a shuffle of one vector that vector as both operands, and a mask with indices below 16. Such a
// mask passes a test if it would do so with some of its bytes taken from the second operand instead.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
)

const (
	vectorBits = 8 * mach.VectorBytes
	// noByte is an index that both targets' lookups take to be out of range.
	noByte = 0x80
)

// takes reports whether each lane of the result is the one that a function gives for its number.
func takes(mask mach.V128, width int, source func(lane int) int) bool {
	size := width / 8
	limit := 2 * mach.VectorBytes
	if slices.Max(mask[:]) < mach.VectorBytes {
		limit = mach.VectorBytes
	}
	for i, index := range mask {
		if int(index) != (source(i/size)*size+i%size)%limit {
			return false
		}
	}
	return true
}

// laneAt returns the lane that has the first byte of one of the result's.
func laneAt(mask mach.V128, width, lane int) int64 {
	size := width / 8
	return int64(int(mask[lane*size]) / size)
}

// movesLanes reports whether the shuffle keeps lanes of a width whole.
func movesLanes(mask mach.V128, width, _ int) bool {
	return takes(mask, width, func(lane int) int { return int(laneAt(mask, width, lane)) })
}

// blends reports whether each byte stays in its place, whichever operand it is from.
func blends(mask mach.V128, _, _ int) bool {
	for i, index := range mask {
		if int(index)%mach.VectorBytes != i {
			return false
		}
	}
	return true
}

// slides reports whether the result is a run of bytes that starts in the first operand: 3 4 5 6.
func slides(mask mach.V128, _, _ int) bool {
	return takes(mask, 8, func(lane int) int { return int(mask[0]) + lane })
}

// repeats reports whether all lanes are the same one: 2 2 2 2.
func repeats(mask mach.V128, width, _ int) bool {
	return takes(mask, width, func(int) int { return int(laneAt(mask, width, 0)) })
}

// reverses reports whether the lanes change their order within each wider group: 1 0 3 2.
func reverses(mask mach.V128, width, groupWidth int) bool {
	return takes(mask, width, func(lane int) int { return lane ^ (groupWidth/width - 1) })
}

// zips reports whether the lanes of one half of each operand alternate: 0 4 1 5, or 2 6 3 7.
func zips(mask mach.V128, width, half int) bool {
	lanes := vectorBits / width
	return takes(mask, width, func(lane int) int { return lane%2*lanes + half*lanes/2 + lane/2 })
}

// unzips reports whether the result is every other lane: 0 2 4 6, or 1 3 5 7.
func unzips(mask mach.V128, width, first int) bool {
	return takes(mask, width, func(lane int) int { return 2*lane + first })
}

// transposes reports whether every other lane of each operand alternates: 0 4 2 6, or 1 5 3 7.
func transposes(mask mach.V128, width, first int) bool {
	lanes := vectorBits / width
	return takes(mask, width, func(lane int) int { return lane%2*lanes + lane&^1 + first })
}

// selector has two bits for each lane of 32, which say where in its operand it is from.
func selector(mask mach.V128, _, _ int) int64 {
	const lanes = 4
	var bits int64
	for lane := range lanes {
		bits |= (laneAt(mask, 32, lane) % lanes) << (2 * lane)
	}
	return bits
}

// seconds has a bit for each lane, which is set if the lane is from the second operand.
func seconds(mask mach.V128, width, _ int) int64 {
	var bits int64
	for lane := range vectorBits / width {
		bits |= int64(mask[lane*width/8]/mach.VectorBytes) << lane
	}
	return bits
}

// onlyFrom returns the indices for a lookup in operand 0 or 1. The other's bytes are out of range.
func onlyFrom(mask mach.V128, operand, _ int64) mach.V128 {
	for i, index := range mask {
		mask[i] = index % mach.VectorBytes
		if int64(index/mach.VectorBytes) != operand {
			mask[i] = noByte
		}
	}
	return mask
}

// partFrom returns a shuffle of operand 0 or 1 alone that puts its bytes in their places, and moves nothing else.
func partFrom(mask mach.V128, operand, _ int64) mach.V128 {
	mask = onlyFrom(mask, operand, 0)
	for i, index := range mask {
		if index == noByte {
			mask[i] = byte(i)
		}
	}
	return mask
}
