package mach

import "maps"

// GenericLinux returns [System.Linux] for an architecture that has the kernel's generic table of system calls
// (asm-generic/unistd.h). The architecture's own entries are added, and replace any of the same names.
func GenericLinux(own map[string]uint64) map[string]uint64 {
	all := map[string]uint64{
		"sysDup":          23,
		"sysFcntl":        25,
		"sysMkdirat":      34,
		"sysUnlinkat":     35,
		"sysSymlinkat":    36,
		"sysLinkat":       37,
		"sysFtruncate":    46,
		"sysOpenat":       56,
		"sysClose":        57,
		"sysGetdents":     61,
		"sysSeek":         62,
		"sysWrite":        64,
		"sysReadv":        65,
		"sysWritev":       66,
		"sysPread":        67,
		"sysPwrite":       68,
		"sysPpoll":        73,
		"sysReadlinkat":   78,
		"sysFsync":        82,
		"sysFdatasync":    83,
		"sysUtimensat":    88,
		"sysExitGroup":    94,
		"sysClockGettime": 113,
		"sysClockGetres":  114,
		"sysSchedYield":   124,
		"sysKill":         129,
		"sysSigaltstack":  132,
		"sysSigaction":    134,
		"sysSigprocmask":  135,
		"sysGetpid":       172,
		"sysMunmap":       215,
		"sysMremap":       216,
		"sysMmap":         222,
		"sysMprotect":     226,
		"sysRenameat2":    276,
		"sysGetrandom":    278,
		"sysStatx":        291,

		"openDirectory":     0o200000,
		"openNoFollow":      0o400000,
		"hasRepeat":         0,
		"neededFeatures":    0,
		"extensionFeatures": 0,
		"extensionStates":   0,
		"restorerFlag":      0,
	}
	maps.Copy(all, own)
	return all
}
