package source

// The guest's descriptors index a table, so it can name no other file of the process.
// An entry has the host's descriptor plus one, its origin, the name of a granted folder, and where the latest listing stopped.

const (
	maxFiles, fileBytes                                = 1024, 32
	originField, nameField, cookieField, positionField = 4, 8, 16, 24
	// A file is one of the process's streams, is a granted folder or below one, or stands for a granted folder that is not there.
	inherited, granted, absent = 0, 1, 2
	// noHost is a descriptor that no process has.
	noHost          = 1<<31 - 1
	standardStreams = 3

	workingFolder                                                = 1<<64 - 100
	closeOnExec, pathOnly, appends, dataSync, nonBlocking, syncs = 0x80000, 0x200000, 0x400, 0x1000, 0x800, 0x101000
	getFlags, setFlags, duplicate                                = 3, 4, 1030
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
func addFile(host uint64, origin uint32, name uint64) uint32 {
	fd := uint32(0)
	for fd < maxFiles && file(fd) != 0 {
		fd++
	}
	if entry := scratch(filesAt) + uint64(fd)*fileBytes; fd < maxFiles {
		Fill(entry, 0, fileBytes)
		store32(entry, uint32(host)+1)
		store32(entry+originField, origin)
		store64(entry+nameField, name)
	} else {
		closeHost(host)
	}
	return fd
}

// requireGranted returns an error unless a descriptor is a granted folder or below one. The caller chooses that for a stream.
func requireGranted(fd, ifInherited uint32) uint32 {
	switch {
	case file(fd) == 0:
		return badFile
	case load32(file(fd)+originField) == inherited:
		return ifInherited
	case load32(file(fd)+originField) == absent:
		return noEntry
	}
	return 0
}

// openHost never takes the number of a stream that the process lacks, or what is written to that would end up in the file.
func openHost(folder, name, mode uint64) int64 {
	host := syscall(sysOpenat, folder, name, mode|closeOnExec, 0o666, 0, 0)
	if host < 0 || host >= standardStreams {
		return host
	}
	moved := syscall(sysFcntl, uint64(host), duplicate, standardStreams, 0, 0, 0)
	closeHost(uint64(host))
	return moved
}

func openFiles() {
	for host := uint64(0); host < standardStreams; host++ {
		addFile(host, inherited, 0)
	}
	for path := textStart() + foldersAt; load8(path) != 0; path += length(path) + 1 {
		grant(path)
	}
}

// grant lets a folder be missing, since perhaps only the initialization needed it.
// It keeps its number, because a snapshot remembers which number each folder has.
func grant(path uint64) {
	host, origin := openHost(workingFolder, path, openDirectory), uint32(granted)
	if errorOf(host) == noEntry {
		host, origin = noHost, absent
	}
	if host < 0 || addFile(uint64(host), origin, path) == maxFiles {
		complain(stringAt(text("cannot open the granted folder ")))
		complain(path)
		die(text("; check that it is a folder that you may read, and the limit of ulimit -n\n"), 1)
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
