package arm64

import (
	"debug/elf"

	"github.com/futamura/futamura/backend/internal/mach"
)

func dwarfNumber(r mach.Reg) uint64 {
	const firstVector = 64
	if r >= v0 {
		return firstVector + uint64(r.Number())
	}
	return uint64(r)
}

func system() mach.System {
	return mach.System{
		Machine:            elf.EM_AARCH64,
		MaxPageBytes:       65536,
		CallRelocation:     uint32(elf.R_AARCH64_CALL26),
		DistanceRelocation: uint32(elf.R_AARCH64_PREL32),
		DWARFNumber:        dwarfNumber,
		ReturnColumn:       link,
		Routines:           routines,
		Linux: mach.GenericLinux(map[string]uint64{
			// Flags of openat.
			"openDirectory": 0o40000,
			"openNoFollow":  0o100000,

			// Where the kernel saves registers in the context that a signal's handler gets.
			"contextPC":       440,
			"contextStack":    432,
			"contextBase":     408,
			"contextArgument": 184,

			// The floating-point state, as Routines.SwapFloatState has it.
			"wasmFloatMode": 0,
			"floatFlags":    0xffffffff << 32,
		}),
	}
}
