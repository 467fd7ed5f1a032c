// Package x86 describes x86-64 Linux, at level v3: it uses AVX for floats, AVX2 for vectors, and BMI2.
//
//	encode.go        the formats of instructions
//	instructions.go  the table that rules.txt selects from, with integers.go and floats.go
//	vectors.go       the part of it that vectors.txt selects from
//	encoder.go       frames, moves, calls and branches
//	linux.go         the numbers of ELF and of the kernel
package x86

import (
	_ "embed"
	"fmt"
	"strings"

	"github.com/futamura/futamura/backend/internal/mach"
)

// The registers, in the order of their encoding.
const (
	rax mach.Reg = iota
	rcx
	rdx
	rbx
	rsp
	rbp
	rsi
	rdi
	r8
	r9
	r10
	r11
	r12
	r13
	r14
	r15
	xmm0  = mach.FirstFloat
	xmm15 = xmm0 + 15
)

// The registers that are never allocated, besides rsp.
const (
	base         = r15
	scratch      = r11
	floatScratch = xmm15
)

// The conditions that the encoder itself uses.
const (
	below        = 2
	aboveOrEqual = 3
)

//go:embed rules.txt
var rules string

//go:embed vectors.txt
var vectorRules string

// Target returns the description.
func Target() *mach.Target {
	calleeSaved := mach.SetOf(rbx, rbp, r12, r13, r14)
	callerSaved := mach.SetOf(rax, rcx, rdx, rsi, rdi, r8, r9, r10) | mach.SetBetween(xmm0, floatScratch-1)
	t := &mach.Target{
		Name:         "x86_64-linux",
		PointerBytes: 8,
		Registers: mach.Registers{
			Allocatable: calleeSaved | callerSaved,
			CalleeSaved: calleeSaved,
			Scratch:     [...]mach.Reg{scratch, floatScratch},
		},
		Arguments:      [...][]mach.Reg{{rdi, rsi, rdx, rcx, r8, r9}, mach.Between(xmm0, xmm0+7)},
		Results:        [...][]mach.Reg{{rax, rdx}, {xmm0, xmm0 + 1}},
		Base:           base,
		Stack:          rsp,
		Callee:         rax,
		Link:           rsp,
		AddsBase:       true,
		GuardBytes:     4096,
		SharesTables:   true,
		Instructions:   instructions(),
		Rules:          rules,
		ConditionNames: strings.Fields("o no b ae e ne be a s ns p np l ge le g"),
		Pinned:         map[string]mach.Reg{"base": base},
		Vectors:        &mach.Vectors{Rules: vectorRules, PatchPool: patchPool},
		Encoder:        encoder{},
		System:         system(),
	}
	for r, name := range strings.Fields("rax rcx rdx rbx rsp rbp rsi rdi r8 r9 r10 r11 r12 r13 r14 r15") {
		t.RegNames[r] = name
		t.RegNames[int(xmm0)+r] = fmt.Sprint("xmm", r)
	}
	return t
}
