package source

// A path is resolved here, one name at a time, and the kernel is never left to follow a link or "..".
// So no path leaves the folder that it starts in, even while others rename things.

const (
	maxName, maxLink, maxLinks, maxDepth = 255, 4096, 40, listBytes / 4
	slash, dot                           = '/', '.'
	// A link that is the last name is followed only before a slash, or always. The first two are WASI's flags.
	// A call that makes, removes or renames an entry never follows it, so the kernel can be left to judge that slash.
	beforeSlash, always, never = 0, 1, 2
)

var (
	// rest is what is left of the path, which ends where its buffer does. depth counts the folders that are open on the way.
	rest, depth uint64
	// walkError is why the latest walk failed. wantsFolder says that its path ended in a slash.
	walkError   uint32
	wantsFolder bool
)

func pathEnd() uint64 { return scratch(pathAt) + pathBytes }

func folderAt(level uint64) uint64 { return uint64(load32(scratch(listAt) + 4*level)) }

// nameOf is where a walk leaves the last name. An operation on two paths uses 0 and 1.
func nameOf(which uint64) uint64 { return scratch(namesAt) + which*(maxName+2) }

// walk returns a new descriptor of the folder that holds what a path names, or -1.
func walk(fd, path, bytes, follows uint32, which uint64) int64 {
	given := guest(path, uint64(bytes))
	if walkError = requireGranted(fd, badFile); walkError != 0 {
		return -1
	}
	store32(scratch(listAt), uint32(hostOf(fd)))
	rest, depth = pathEnd(), 0
	if walkError = prepend(given, uint64(bytes)); walkError == 0 {
		walkError = descend(follows, nameOf(which))
	}
	result := int64(-1)
	if walkError == 0 {
		result = syscall(sysDup, folderAt(depth), 0, 0, 0, 0, 0)
		walkError = errorOf(result)
	}
	for ; depth > 0; depth-- {
		closeHost(folderAt(depth))
	}
	return result
}

func prepend(path, bytes uint64) uint32 {
	switch {
	case bytes == 0:
		return noEntry
	case bytes > maxLink || bytes > rest-scratch(pathAt):
		return nameTooLong
	case load8(path) == slash:
		return denied
	}
	rest -= bytes
	Move(rest, path, bytes)
	return 0
}

// takeName leaves the rest at the slash that follows, if there is one.
func takeName(name uint64) uint32 {
	bytes := uint64(0)
	for ; rest < pathEnd() && load8(rest) != slash; rest, bytes = rest+1, bytes+1 {
		if load8(rest) == 0 {
			return invalid
		} else if bytes == maxName {
			return nameTooLong
		}
		store8(name+bytes, load8(rest))
	}
	store8(name+bytes, 0)
	return 0
}

func afterSlashes() uint64 {
	next := rest
	for next < pathEnd() && load8(next) == slash {
		next++
	}
	return next
}

func descend(follows uint32, name uint64) uint32 {
	for links := uint32(0); ; {
		if problem := takeName(name); problem != 0 {
			return problem
		}
		next := afterSlashes()
		isLast := next == pathEnd()
		if wantsFolder = isLast && next != rest; wantsFolder && follows == never {
			problem := step(name, true, false)
			store16(name+length(name), slash)
			return problem
		} else if follows == always || next != rest {
			if bytes := syscall(sysReadlinkat, folderAt(depth), name, scratch(linkAt), maxLink+1, 0, 0); bytes >= 0 {
				if links++; links > maxLinks {
					return tooManyLinks
				} else if problem := prepend(scratch(linkAt), uint64(bytes)); problem != 0 {
					return problem
				}
				continue
			}
		}
		if problem := step(name, isLast, wantsFolder); problem != 0 || isLast {
			return problem
		}
		rest = next
	}
}

// step moves to the folder that a name is. For the last name it only makes sure that this is not "..", and perhaps that it is a folder.
func step(name uint64, isLast, mustBeFolder bool) uint32 {
	if load16(name) == dot|dot<<8 && load8(name+2) == 0 {
		if depth == 0 {
			return denied
		}
		closeHost(folderAt(depth))
		depth--
		store8(name+1, 0)
	}
	if load16(name) == dot || isLast && !mustBeFolder {
		return 0
	}
	opened := syscall(sysOpenat, folderAt(depth), name, pathOnly|openDirectory|openNoFollow|closeOnExec, 0, 0, 0)
	switch {
	case opened < 0 && isLast && errorOf(opened) == noEntry:
		return 0
	case opened < 0:
		return errorOf(opened)
	case isLast || depth+1 == maxDepth:
		if closeHost(uint64(opened)); !isLast {
			return nameTooLong
		}
	default:
		depth++
		store32(scratch(listAt)+4*depth, uint32(opened))
	}
	return 0
}
