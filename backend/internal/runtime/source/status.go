package source

const (
	noFollow, emptyPath, basicStatus = 0x100, 0x1000, 0x7ff
	characterDevice, folderKind      = 2, 3
	// The rights to read, to write, to seek and tell, and all of them.
	mayRead, mayWrite, maySeek, allRights = 1<<1 | 1<<14, 1<<6 | 1<<8 | 1<<22, 1<<2 | 1<<5, 1<<30 - 1
)

// kindOf translates the type of a directory entry, which is also the top four bits of a mode.
func kindOf(kind uint32) uint32 {
	return load8(stringAt(text("\x00\x00\x02\x00\x03\x00\x01\x00\x04\x00\x07\x00\x06\x00\x00\x00")) + uint64(kind&15))
}

// status leaves a statx record in the scratch area.
func status(host, name, flags uint64) int64 {
	return syscall(sysStatx, host, name, flags, basicStatus, scratch(smallAt), 0)
}

func statusOf(fd uint32) int64 { return status(hostOf(fd), stringAt(text("")), emptyPath) }

func kindInStatus() uint32 { return kindOf(load16(scratch(smallAt)+28) >> 12) }

func reportStatus(result int64, to uint32) uint32 {
	if result < 0 {
		return errorOf(result)
	}
	out, in := guest(to, 64), scratch(smallAt)
	store64(out, uint64(load32(in+136))<<32|uint64(load32(in+140)))
	store64(out+8, load64(in+32))
	store64(out+16, uint64(kindInStatus()))
	store64(out+24, uint64(load32(in+16)))
	store64(out+32, load64(in+40))
	store64(out+40, timeAt(in+64))
	store64(out+48, timeAt(in+112))
	store64(out+56, timeAt(in+96))
	return 0
}

func WasiFdFilestatGet(fd, to uint32) uint32 {
	if problem := requireGranted(fd, 0); problem != 0 {
		return problem
	}
	return reportStatus(statusOf(fd), to)
}

// hostFlags translates a descriptor's flags: append, dsync, nonblock, rsync and sync.
func hostFlags(flags uint32) uint64 {
	return uint64(flags&1*appends | flags>>1&1*dataSync | flags>>2&1*nonBlocking | (flags>>3|flags>>4)&1*syncs)
}

func guestFlags(flags uint64) uint64 {
	const dsync, sync = 2, 16
	plain := flags&appends/appends | flags&nonBlocking/nonBlocking<<2
	if flags&syncs == syncs {
		return plain | sync
	}
	return plain | flags&dataSync/dataSync*dsync
}

// WasiFdFdstatGet says that a terminal cannot seek, which is how a C library knows one.
func WasiFdFdstatGet(fd, to uint32) uint32 {
	const readOnly, writeOnly = 0, 1
	flags := syscall(sysFcntl, hostOf(fd), getFlags, 0, 0, 0, 0)
	if problem := requireGranted(fd, 0); problem != 0 {
		return problem
	} else if result := statusOf(fd); result < 0 {
		return errorOf(result)
	}
	out, kind, rights := guest(to, 24), kindInStatus(), uint64(allRights)
	if flags&3 == readOnly && kind != folderKind {
		rights &^= mayWrite
	} else if flags&3 == writeOnly {
		rights &^= mayRead
	}
	if kind == characterDevice && seek(hostOf(fd), 0, 1) < 0 {
		rights &^= maySeek
	}
	store64(out, uint64(kind)|guestFlags(uint64(flags))<<16)
	store64(out+8, rights)
	store64(out+16, allRights)
	return 0
}

// The guest may not change a stream's flags, size or times: other processes share it, and its file was not granted.

// WasiFdFdstatSetFlags refuses to change how a file is synchronized, which Linux would ignore.
func WasiFdFdstatSetFlags(fd, flags uint32) uint32 {
	if problem := requireGranted(fd, badFile); problem != 0 {
		return problem
	} else if (uint64(syscall(sysFcntl, hostOf(fd), getFlags, 0, 0, 0, 0))^hostFlags(flags))&syncs != 0 {
		return invalid
	}
	return errorOf(syscall(sysFcntl, hostOf(fd), setFlags, hostFlags(flags), 0, 0, 0))
}

func WasiFdFilestatSetSize(fd uint32, size uint64) uint32 {
	if problem := requireGranted(fd, badFile); problem != 0 {
		return problem
	}
	return errorOf(syscall(sysFtruncate, hostOf(fd), size, size>>32, 0, 0, 0))
}

// chooseTime reads two flags: to set a time, or to set it to now.
func chooseTime(record, time uint64, flags uint32) {
	const now, omit = 1<<30 - 1, 1<<30 - 2
	if storeTime(record, time); flags&2 != 0 {
		store64(record+8, now)
	} else if flags&1 == 0 {
		store64(record+8, omit)
	}
}

func setTimes(host, name, lookup, accessed, modified uint64, flags uint32) uint32 {
	if flags&3 == 3 || flags>>2&3 == 3 {
		return invalid
	}
	chooseTime(scratch(smallAt), accessed, flags)
	chooseTime(scratch(smallAt)+16, modified, flags>>2)
	return errorOf(syscall(sysUtimensat, host, name, scratch(smallAt), lookup, 0, 0))
}

func WasiFdFilestatSetTimes(fd uint32, accessed, modified uint64, flags uint32) uint32 {
	if problem := requireGranted(fd, badFile); problem != 0 {
		return problem
	}
	return setTimes(hostOf(fd), 0, 0, accessed, modified, flags)
}
