package source

const (
	noFollow, emptyPath, basicStatus = 0x100, 0x1000, 0x7ff
	characterDevice                  = 2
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

func reportStatus(result int64, to uint32) uint32 {
	if result < 0 {
		return errorOf(result)
	}
	out, in := guest(to, 64), scratch(smallAt)
	store64(out, uint64(load32(in+136))<<32|uint64(load32(in+140)))
	store64(out+8, load64(in+32))
	store64(out+16, uint64(kindOf(load16(in+28)>>12)))
	store64(out+24, uint64(load32(in+16)))
	store64(out+32, load64(in+40))
	store64(out+40, timeAt(in+64))
	store64(out+48, timeAt(in+112))
	store64(out+56, timeAt(in+96))
	return 0
}

func WasiFdFilestatGet(fd, to uint32) uint32 {
	return reportStatus(status(hostOf(fd), stringAt(text("")), emptyPath), to)
}

// WasiFdFdstatGet says that a terminal cannot seek, which is how a C library knows one.
func WasiFdFdstatGet(fd, to uint32) uint32 {
	const readOnly, writeOnly, folder = 0, 1, 3
	flags := syscall(sysFcntl, hostOf(fd), getFlags, 0, 0, 0, 0)
	if flags < 0 {
		return errorOf(flags)
	} else if result := status(hostOf(fd), stringAt(text("")), emptyPath); result < 0 {
		return errorOf(result)
	}
	out, kind, rights := guest(to, 24), kindOf(load16(scratch(smallAt)+28)>>12), uint64(allRights)
	if flags&3 == readOnly && kind != folder {
		rights &^= mayWrite
	} else if flags&3 == writeOnly {
		rights &^= mayRead
	}
	if kind == characterDevice && seek(hostOf(fd), 0, 1) < 0 {
		rights &^= maySeek
	}
	store64(out, uint64(kind)|uint64(flags&appends/appends|flags&dataSync/dataSync<<1|flags&nonBlocking/nonBlocking<<2)<<16)
	store64(out+8, rights)
	store64(out+16, allRights)
	return 0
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
	return setTimes(hostOf(fd), 0, 0, accessed, modified, flags)
}

// WasiFdReaddir fills the buffer to its end if there is more, as the caller expects. Its cookies are the kernel's.
func WasiFdReaddir(fd, buffer, room uint32, cookie uint64, to uint32) uint32 {
	const headerBytes, nameAt = 24, 19
	if file(fd) == 0 || load32(file(fd)+grantedField) == 0 {
		return badFile
	} else if result := seek(hostOf(fd), cookie, 0); result < 0 {
		return errorOf(result)
	}
	out, left, header := guest(buffer, uint64(room)), uint64(room), scratch(smallAt)
	for entry, end := uint64(0), uint64(0); left > 0; entry += uint64(load16(entry + 16)) {
		if entry == end {
			result := syscall(sysGetdents, hostOf(fd), scratch(listAt), listBytes, 0, 0, 0)
			if result < 0 {
				return errorOf(result)
			} else if result == 0 {
				break
			}
			entry, end = scratch(listAt), scratch(listAt)+uint64(result)
		}
		bytes := length(entry + nameAt)
		store64(header, load64(entry+8))
		store64(header+8, load64(entry))
		store64(header+16, bytes|uint64(kindOf(load8(entry+18)))<<32)
		Move(header+headerBytes, entry+nameAt, bytes)
		bytes = min(headerBytes+bytes, left)
		Move(out, header, bytes)
		out, left = out+bytes, left-bytes
	}
	return report(int64(uint64(room)-left), to)
}
