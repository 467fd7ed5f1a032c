package source

const (
	creates, exclusive, truncates, noTerminal = 0x40, 0x80, 0x200, 0x100
	removesFolder                             = 0x200
)

// finish closes the folder that a walk returned.
func finish(folder int64, problem uint32) uint32 {
	closeHost(uint64(folder))
	return problem
}

func accessMode(rights uint64) uint64 {
	const writeOnly, readAndWrite = 1, 2
	if rights&(1<<6) == 0 {
		return 0
	} else if rights&mayRead == 0 {
		return writeOnly
	}
	return readAndWrite
}

func WasiPathOpen(fd, lookup, path, bytes, how uint32, rights, _ uint64, flags, to uint32) uint32 {
	const create, directory, excl, truncate = 1, 2, 4, 8
	guest(to, 4)
	if how&directory != 0 && how != directory {
		return invalid
	}
	if how&(create|excl) == create|excl {
		lookup = beforeSlash
	}
	folder := walk(fd, path, bytes, lookup&always, 0)
	if folder < 0 {
		return walkError
	} else if wantsFolder && how&create != 0 {
		return finish(folder, isFolder)
	}
	mode := hostFlags(flags) | openNoFollow | noTerminal
	if how&directory != 0 {
		mode |= openDirectory
	} else {
		mode |= accessMode(rights) | uint64(how&create*creates|how&excl/excl*exclusive|how&truncate/truncate*truncates)
	}
	opened := openHost(uint64(folder), nameOf(0), mode)
	if closeHost(uint64(folder)); opened < 0 {
		return errorOf(opened)
	}
	if added := addFile(uint64(opened), granted, 0); added < maxFiles {
		return report(int64(added), to)
	}
	return tooManyFiles
}

func onPath(call uint64, fd, path, bytes uint32, argument uint64) uint32 {
	folder := walk(fd, path, bytes, never, 0)
	if folder < 0 {
		return walkError
	}
	return finish(folder, errorOf(syscall(call, uint64(folder), nameOf(0), argument, 0, 0, 0)))
}

func WasiPathCreateDirectory(fd, path, bytes uint32) uint32 {
	return onPath(sysMkdirat, fd, path, bytes, 0o777)
}
func WasiPathRemoveDirectory(fd, path, bytes uint32) uint32 {
	return onPath(sysUnlinkat, fd, path, bytes, removesFolder)
}
func WasiPathUnlinkFile(fd, path, bytes uint32) uint32 {
	return onPath(sysUnlinkat, fd, path, bytes, 0)
}

func WasiPathFilestatGet(fd, lookup, path, bytes, to uint32) uint32 {
	folder := walk(fd, path, bytes, lookup&always, 0)
	if folder < 0 {
		return walkError
	}
	return finish(folder, reportStatus(status(uint64(folder), nameOf(0), noFollow), to))
}

func WasiPathFilestatSetTimes(fd, lookup, path, bytes uint32, accessed, modified uint64, flags uint32) uint32 {
	folder := walk(fd, path, bytes, lookup&always, 0)
	if folder < 0 {
		return walkError
	}
	return finish(folder, setTimes(uint64(folder), nameOf(0), noFollow, accessed, modified, flags))
}

func WasiPathReadlink(fd, path, bytes, buffer, room, to uint32) uint32 {
	out, folder := guest(buffer, uint64(room)), walk(fd, path, bytes, beforeSlash, 0)
	if folder < 0 {
		return walkError
	}
	result := syscall(sysReadlinkat, uint64(folder), nameOf(0), scratch(linkAt), maxLink, 0, 0)
	if result = min(result, int64(room)); result > 0 {
		Move(out, scratch(linkAt), uint64(result))
	}
	return finish(folder, report(result, to))
}

// WasiPathSymlink refuses an absolute target, which no walk would follow.
func WasiPathSymlink(target, targetBytes, fd, path, bytes uint32) uint32 {
	given := guest(target, uint64(targetBytes))
	if targetBytes > maxLink {
		return nameTooLong
	} else if targetBytes > 0 && load8(given) == slash {
		return denied
	}
	folder := walk(fd, path, bytes, never, 0)
	if folder < 0 {
		return walkError
	}
	Move(scratch(linkAt), given, uint64(targetBytes))
	if store8(scratch(linkAt)+uint64(targetBytes), 0); length(scratch(linkAt)) != uint64(targetBytes) {
		return finish(folder, invalid)
	}
	return finish(folder, errorOf(syscall(sysSymlinkat, scratch(linkAt), uint64(folder), nameOf(0), 0, 0, 0)))
}

func onTwoPaths(call uint64, from int64, fd, path, bytes uint32) uint32 {
	if from < 0 {
		return walkError
	}
	to := walk(fd, path, bytes, never, 1)
	if to < 0 {
		return finish(from, walkError)
	}
	return finish(from, finish(to, errorOf(syscall(call, uint64(from), nameOf(0), uint64(to), nameOf(1), 0, 0))))
}

func WasiPathRename(fd, path, bytes, newFd, newPath, newBytes uint32) uint32 {
	return onTwoPaths(sysRenameat2, walk(fd, path, bytes, never, 0), newFd, newPath, newBytes)
}

func WasiPathLink(fd, lookup, path, bytes, newFd, newPath, newBytes uint32) uint32 {
	return onTwoPaths(sysLinkat, walk(fd, path, bytes, lookup&always, 0), newFd, newPath, newBytes)
}
