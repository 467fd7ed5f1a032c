package source

// A cookie counts entries. The kernel's positions will not do, because telldir keeps only 32 bits of one.
// A descriptor remembers the position after the last entry that it gave in full. So going on from there
// costs nothing, and misses no entry when the guest has removed earlier ones.

// WasiFdReaddir fills the buffer to its end if there is more, as the caller expects.
func WasiFdReaddir(fd, buffer, room uint32, cookie uint64, to uint32) uint32 {
	if problem := requireGranted(fd, badFile); problem != 0 {
		return problem
	} else if statusOf(fd) < 0 || kindInStatus() != folderKind {
		return badFile
	}
	if cookie < load64(file(fd)+cookieField) {
		markListed(fd, 0, 0)
	}
	if result := seek(hostOf(fd), load64(file(fd)+positionField), 0); result < 0 {
		return errorOf(result)
	}
	return report(listEntries(fd, guest(buffer, uint64(room)), uint64(room), cookie), to)
}

func markListed(fd uint32, cookie, position uint64) {
	store64(file(fd)+cookieField, cookie)
	store64(file(fd)+positionField, position)
}

// listEntries returns how many bytes it wrote, or the kernel's error.
func listEntries(fd uint32, out, room, cookie uint64) int64 {
	used := uint64(0)
	for entry, end := uint64(0), uint64(0); used < room; entry += uint64(load16(entry + 16)) {
		if entry == end {
			result := syscall(sysGetdents, hostOf(fd), scratch(listAt), listBytes, 0, 0, 0)
			if result < 0 {
				return result
			} else if result == 0 {
				break
			}
			entry, end = scratch(listAt), scratch(listAt)+uint64(result)
		}
		next := load64(file(fd)+cookieField) + 1
		if next > cookie {
			used += copyEntry(out+used, room-used, entry, next)
		}
		if used <= room {
			markListed(fd, next, load64(entry+8))
		}
	}
	return int64(min(used, room))
}

// copyEntry writes as much as there is room for, and returns the size of the whole.
func copyEntry(out, room, entry, next uint64) uint64 {
	const headerBytes, kindAt, nameAt = 24, 18, 19
	header, bytes := scratch(smallAt), length(entry+nameAt)
	store64(header, next)
	store64(header+8, load64(entry))
	store64(header+16, bytes|uint64(kindOf(load8(entry+kindAt)))<<32)
	if Move(out, header, min(headerBytes, room)); room > headerBytes {
		Move(out+headerBytes, entry+nameAt, min(bytes, room-headerBytes))
	}
	return headerBytes + bytes
}
