package riscv

import (
	"debug/elf"

	"github.com/futamura/futamura/backend/internal/mach"
)

func system() mach.System {
	const doubleFloatABI = 4
	return mach.System{
		Machine:            elf.EM_RISCV,
		Flags:              doubleFloatABI,
		MaxPageBytes:       4096,
		CallRelocation:     uint32(elf.R_RISCV_CALL_PLT),
		DistanceRelocation: uint32(elf.R_RISCV_32_PCREL),
		DWARFNumber:        func(r mach.Reg) uint64 { return uint64(r) },
		ReturnColumn:       link,
		Routines:           routines,
		Linux: mach.GenericLinux(map[string]uint64{
			// Of the system calls that take a time, it has only those for one of 64 bits.
			"sysClockGettime": 403,
			"sysClockGetres":  406,
			"sysUtimensat":    412,
			"sysPpoll":        414,

			// Where the kernel saves registers in the context that a signal's handler gets.
			"contextPC":       160,
			"contextStack":    168,
			"contextBase":     268,
			"contextArgument": 200,

			// The floating-point state, as Routines.SwapFloatState has it.
			"wasmFloatMode": 0,
			"floatFlags":    0x1f,
		}),
	}
}
