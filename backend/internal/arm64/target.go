// Package arm64 describes AArch64 Linux.
//
//	encode.go        the formats of instructions, and their immediates
//	instructions.go  the table that rules.txt selects from
//	vectors.go       the part of it that vectors.txt selects from
//	encoder.go       frames, moves, calls and branches
//	linux.go         the numbers of ELF and of the kernel
package arm64

import (
	_ "embed"
	"fmt"
	"strings"

	"github.com/futamura/futamura/backend/internal/mach"
)

// The registers that have a job. Only callee is allocated. Register 18 is left to the platform.
const (
	callee = 9
	// These three are temporaries, kept apart because one move may need them all: for an offset that is too large,
	// for the allocator to break a cycle, and for a value on its way between two places in memory.
	forAddresses = 15
	forCycles    = 16
	forMemory    = 17
	base         = 28
	framePointer = 29
	link         = 30
	// Register 31 is zero or the stack pointer, as the instruction says.
	zero  = 31
	stack = 31

	v0           = mach.FirstFloat
	floatScratch = v0 + 31
)

// The conditions that the encoder itself uses.
const (
	higherOrSame = 2
	lower        = 3
)

//go:embed rules.txt
var rules string

//go:embed vectors.txt
var vectorRules string

// Target returns the description.
func Target() *mach.Target {
	t := &mach.Target{
		Name:         "aarch64-linux",
		PointerBytes: 8,
		Registers: mach.Registers{
			Allocatable: mach.SetBetween(0, 14) | mach.SetBetween(19, 27) | mach.SetBetween(v0, floatScratch-1),
			// No code uses the frame pointer, but the kernel sets it for a signal's handler.
			CalleeSaved: mach.SetBetween(19, 27) | mach.SetOf(framePointer) | mach.SetBetween(v0+8, v0+15),
			Scratch:     [...]mach.Reg{forCycles, floatScratch},
		},
		Arguments:      [...][]mach.Reg{mach.Between(0, 7), mach.Between(v0, v0+7)},
		Results:        [...][]mach.Reg{mach.Between(0, 3), mach.Between(v0, v0+3)},
		Base:           base,
		Stack:          stack,
		Callee:         callee,
		Link:           link,
		Instructions:   instructions(),
		Rules:          rules,
		ConditionNames: strings.Fields("eq ne hs lo mi pl vs vc hi ls ge lt gt le"),
		Pinned:         map[string]mach.Reg{"base": base, "zero": zero},
		Functions: map[string]func(a, b int64) int64{
			"addend": func(number, _ int64) int64 { return mach.Truth(isAddend(number)) },
			"pattern": func(number, width int64) int64 {
				_, ok := bitPattern(uint64(number), int(width))
				return mach.Truth(ok)
			},
		},
		Vectors: &mach.Vectors{Rules: vectorRules, PatchPool: patchPool},
		Encoder: encoder{},
		System:  system(),
	}
	for r := range int(v0) {
		t.RegNames[r] = fmt.Sprint("x", r)
		t.RegNames[int(v0)+r] = fmt.Sprint("v", r)
	}
	t.RegNames[zero] = "zr"
	return t
}
