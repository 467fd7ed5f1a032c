package source

// The guest's descriptors index a table, so it can name no other file of the process.
// An entry has the host's descriptor plus one, whether paths may start there, and the name of a granted folder.

const (
	maxFiles, fileBytes, grantedField, nameField = 1024, 16, 4, 8
	standardStreams                              = 3

	workingFolder                                                = 1<<64 - 100
	closeOnExec, pathOnly, appends, dataSync, nonBlocking, syncs = 0x80000, 0x200000, 0x400, 0x1000, 0x800, 0x101000
	getFlags, setFlags                                           = 3, 4
	maxVectors                                                   = listBytes / 16
)

// file returns a descriptor's entry, or 0 if it is not open.
func file(fd uint32) uint64 {
	if entry := scratch(filesAt) + uint64(fd)*fileBytes; fd < maxFiles && load32(entry) != 0 {
		return entry
	}
	return 0
}

// hostOf returns -1 for a descriptor that is not open, so a system call refuses it.
func hostOf(fd uint32) uint64 {
	if file(fd) == 0 {
		return 1<<64 - 1
	}
	return uint64(load32(file(fd)) - 1)
}

func closeHost(host uint64) { syscall(sysClose, host, 0, 0, 0, 0, 0) }

// addFile returns the lowest free descriptor, or maxFiles.
func addFile(host uint64, granted uint32, name uint64) uint32 {
	fd := uint32(0)
	for fd < maxFiles && file(fd) != 0 {
		fd++
	}
	if entry := scratch(filesAt) + uint64(fd)*fileBytes; fd < maxFiles {
		store32(entry, uint32(host)+1)
		store32(entry+grantedField, granted)
		store64(entry+nameField, name)
	} else {
		closeHost(host)
	}
	return fd
}

// openFiles leaves out a granted folder that is not there.
func openFiles() {
	for host := uint64(0); host < standardStreams; host++ {
		addFile(host, 0, 0)
	}
	for path := textStart() + foldersAt; load8(path) != 0; path += length(path) + 1 {
		if host := syscall(sysOpenat, workingFolder, path, openDirectory|closeOnExec, 0, 0, 0); host >= 0 {
			addFile(uint64(host), 1, path)
		}
	}
}

func closeAll() {
	for fd := uint32(0); fd < maxFiles; fd++ {
		WasiFdClose(fd)
	}
}

// WasiFdClose leaves the process's own streams open, for its traps and its host.
func WasiFdClose(fd uint32) uint32 {
	entry := file(fd)
	if entry == 0 {
		return badFile
	}
	if hostOf(fd) >= standardStreams {
		closeHost(hostOf(fd))
	}
	store32(entry, 0)
	return 0
}

func WasiFdRenumber(from, to uint32) uint32 {
	source, target := file(from), file(to)
	if source == 0 || target == 0 {
		return badFile
	} else if from != to {
		WasiFdClose(to)
		Move(target, source, fileBytes)
		store32(source, 0)
	}
	return 0
}

func grantedName(fd uint32) uint64 {
	if file(fd) == 0 {
		return 0
	}
	return load64(file(fd) + nameField)
}

func WasiFdPrestatGet(fd, to uint32) uint32 {
	if grantedName(fd) == 0 {
		return badFile
	}
	store64(guest(to, 8), length(grantedName(fd))<<32)
	return 0
}

func WasiFdPrestatDirName(fd, to, room uint32) uint32 {
	name := grantedName(fd)
	if name == 0 {
		return badFile
	} else if length(name) > uint64(room) {
		return nameTooLong
	}
	Move(guest(to, length(name)), name, length(name))
	return 0
}

func report(result int64, to uint32) uint32 {
	if result >= 0 {
		store32(guest(to, 4), uint32(result))
	}
	return errorOf(result)
}

func transfer(call uint64, fd, vectors, count, to uint32) uint32 {
	used := min(uint64(count), maxVectors)
	given, list := guest(vectors, 8*used), scratch(listAt)
	for i := uint64(0); i < used; i++ {
		bytes := uint64(load32(given + 8*i + 4))
		storeWord(list+2*i*wordBytes, guest(load32(given+8*i), bytes))
		storeWord(list+(2*i+1)*wordBytes, bytes)
	}
	return report(syscall(call, hostOf(fd), list, used, 0, 0, 0), to)
}

func WasiFdRead(fd, vectors, count, to uint32) uint32 {
	return transfer(sysReadv, fd, vectors, count, to)
}
func WasiFdWrite(fd, vectors, count, to uint32) uint32 {
	return transfer(sysWritev, fd, vectors, count, to)
}

// transferAt passes an offset's high half as well, which is where a 32-bit kernel looks for it.
func transferAt(call uint64, fd, vectors, count uint32, offset uint64, to uint32) uint32 {
	total := uint64(0)
	for vector := guest(vectors, 8*uint64(count)); count > 0; count, vector = count-1, vector+8 {
		bytes := uint64(load32(vector + 4))
		result := syscall(call, hostOf(fd), guest(load32(vector), bytes), bytes, offset+total, (offset+total)>>32, 0)
		if result < 0 && total == 0 {
			return errorOf(result)
		} else if result > 0 {
			total += uint64(result)
		}
		if uint64(result) != bytes {
			break
		}
	}
	return report(int64(total), to)
}

func WasiFdPread(fd, vectors, count uint32, offset uint64, to uint32) uint32 {
	return transferAt(sysPread, fd, vectors, count, offset, to)
}

func WasiFdPwrite(fd, vectors, count uint32, offset uint64, to uint32) uint32 {
	return transferAt(sysPwrite, fd, vectors, count, offset, to)
}

func seek(host, offset, whence uint64) int64 {
	if wordBytes == 8 {
		return syscall(sysSeek, host, offset, whence, 0, 0, 0)
	} else if result := syscall(sysSeek, host, offset>>32, offset, scratch(smallAt), whence, 0); result < 0 {
		return result
	}
	return int64(load64(scratch(smallAt)))
}

func WasiFdSeek(fd uint32, offset uint64, whence, to uint32) uint32 {
	if whence > 2 {
		return invalid
	}
	result := seek(hostOf(fd), offset, uint64(whence))
	if result >= 0 {
		store64(guest(to, 8), uint64(result))
	}
	return errorOf(result)
}

func WasiFdTell(fd, to uint32) uint32 { return WasiFdSeek(fd, 0, 1, to) }
func WasiFdSync(fd uint32) uint32     { return errorOf(syscall(sysFsync, hostOf(fd), 0, 0, 0, 0, 0)) }
func WasiFdDatasync(fd uint32) uint32 {
	return errorOf(syscall(sysFdatasync, hostOf(fd), 0, 0, 0, 0, 0))
}

func WasiFdFilestatSetSize(fd uint32, size uint64) uint32 {
	return errorOf(syscall(sysFtruncate, hostOf(fd), size, size>>32, 0, 0, 0))
}

// hostFlags translates a descriptor's flags: append, dsync, nonblock, rsync and sync.
func hostFlags(flags uint32) uint64 {
	return uint64(flags&1*appends | flags>>1&1*dataSync | flags>>2&1*nonBlocking | (flags>>3|flags>>4)&1*syncs)
}

func WasiFdFdstatSetFlags(fd, flags uint32) uint32 {
	return errorOf(syscall(sysFcntl, hostOf(fd), setFlags, hostFlags(flags), 0, 0, 0))
}

func ifOpen(fd, result uint32) uint32 {
	if file(fd) == 0 {
		return badFile
	}
	return result
}

func WasiFdAdvise(fd uint32, _, _ uint64, _ uint32) uint32 { return ifOpen(fd, 0) }
func WasiFdAllocate(fd uint32, _, _ uint64) uint32         { return ifOpen(fd, notSupported) }
func WasiFdFdstatSetRights(fd uint32, _, _ uint64) uint32  { return ifOpen(fd, notSupported) }
func WasiSockAccept(fd, _, _ uint32) uint32                { return ifOpen(fd, notSocket) }
func WasiSockRecv(fd, _, _, _, _, _ uint32) uint32         { return ifOpen(fd, notSocket) }
func WasiSockSend(fd, _, _, _, _ uint32) uint32            { return ifOpen(fd, notSocket) }
func WasiSockShutdown(fd, _ uint32) uint32                 { return ifOpen(fd, notSocket) }
