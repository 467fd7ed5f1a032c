package x86

import (
	"debug/elf"

	"github.com/futamura/futamura/backend/internal/mach"
)

// dwarfNumber has the first eight registers in another order than the encoding does. No float register is ever saved.
func dwarfNumber(r mach.Reg) uint64 {
	if r >= r8 {
		return uint64(r)
	}
	return [...]uint64{rax: 0, rdx: 1, rcx: 2, rbx: 3, rsi: 4, rdi: 5, rbp: 6, rsp: 7}[r]
}

func system() mach.System {
	// The bits of ebx in leaf 7 of cpuid.
	const bmi1, avx2, bmi2 = 1 << 3, 1 << 5, 1 << 8
	return mach.System{
		Machine:      elf.EM_X86_64,
		MaxPageBytes: 4096,
		Padding:      opInt3,
		// The distance follows the opcode, and counts from its own end.
		CallRelocation:     uint32(elf.R_X86_64_PLT32),
		CallSkip:           1,
		CallAddend:         -4,
		DistanceRelocation: uint32(elf.R_X86_64_PC32),
		DWARFNumber:        dwarfNumber,
		ReturnColumn:       16,
		Routines:           routines,
		Linux: map[string]uint64{
			// System calls.
			"sysWrite":        1,
			"sysClose":        3,
			"sysSeek":         8,
			"sysMmap":         9,
			"sysMprotect":     10,
			"sysMunmap":       11,
			"sysSigaction":    13,
			"sysSigprocmask":  14,
			"sysPread":        17,
			"sysPwrite":       18,
			"sysReadv":        19,
			"sysWritev":       20,
			"sysSchedYield":   24,
			"sysMremap":       25,
			"sysDup":          32,
			"sysGetpid":       39,
			"sysKill":         62,
			"sysFcntl":        72,
			"sysFsync":        74,
			"sysFdatasync":    75,
			"sysFtruncate":    77,
			"sysSigaltstack":  131,
			"sysGetdents":     217,
			"sysClockGettime": 228,
			"sysClockGetres":  229,
			"sysExitGroup":    231,
			"sysOpenat":       257,
			"sysMkdirat":      258,
			"sysUnlinkat":     263,
			"sysLinkat":       265,
			"sysSymlinkat":    266,
			"sysReadlinkat":   267,
			"sysPpoll":        271,
			"sysUtimensat":    280,
			"sysRenameat2":    316,
			"sysGetrandom":    318,
			"sysStatx":        332,

			// Flags of openat.
			"openDirectory": 0o200000,
			"openNoFollow":  0o400000,

			// Where the kernel saves registers in the context that a signal's handler gets.
			"contextPC":       168,
			"contextStack":    160,
			"contextBase":     96,
			"contextArgument": 104,

			// The kernel's struct sigaction.
			"restorerFlag": 0x04000000,

			// The floating-point state, as Routines.SwapFloatState has it.
			"wasmFloatMode": 0x1f80,
			"floatFlags":    0x3f,

			// The processor.
			"hasRepeat":      1,
			"neededFeatures": bmi1 | avx2 | bmi2,
			// The extension is AVX-512 as Ice Lake and Zen 4 have it.
			"extensionFeatures": avx512F | avx512DQ | avx512BW | avx512VL | avx512BITALG,
			"extensionStates":   avx512States,
		},
	}
}

// The bits of what cpuid answers for AVX-512, with ecx above ebx, and those of its registers' states in XCR0.
const (
	avx512F, avx512DQ, avx512BW, avx512VL = 1 << 16, 1 << 17, 1 << 30, 1 << 31
	avx512BITALG                          = 1 << (32 + 12)
	avx512States                          = 0xe6
)
