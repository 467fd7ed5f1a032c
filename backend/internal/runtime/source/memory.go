package source

// A memory's address space is reserved once, so it never moves. Where addresses have 64 bits, the reservation
// covers all that an access can reach, and what is beyond the memory's size faults.

const (
	pageBytes = 1 << 16
	// A memory's descriptor has its base, its size, the size that it may grow to, and that of its reservation.
	descriptorBytes, sizeField, limitField, reservedField = 32, 8, 16, 24
	// guardedBytes covers the largest address plus the largest offset, and the width of the access.
	guardedBytes = 2<<32 + pageBytes

	noAccess, readWrite = 0, 3
	privateAnonymous    = 0x4022 // MAP_PRIVATE, MAP_ANONYMOUS and MAP_NORESERVE
	moveToFixed         = 3      // MREMAP_MAYMOVE and MREMAP_FIXED
)

// failed tells a system call's error from an address.
func failed(result int64) bool { return result < 0 && result > -4096 }

func addressOf(result int64) uint64 {
	if wordBytes == 4 {
		return uint64(uint32(result))
	}
	return uint64(result)
}

func reserve(bytes uint64) uint64 {
	result := syscall(sysMmap, 0, bytes, noAccess, privateAnonymous, 1<<64-1, 0)
	if failed(result) {
		return 0
	}
	return addressOf(result)
}

func allow(address, bytes uint64) bool {
	return bytes == 0 || !failed(syscall(sysMprotect, address, bytes, readWrite, 0, 0, 0))
}

// reserveMemory returns the base of a memory that has so many bytes below it. In the word just below the base it leaves
// the size of what it reserved above. In a small address space it settles for less than the limit if it must.
func reserveMemory(below, size, limit uint64) uint64 {
	if wordBytes == 8 {
		limit = guardedBytes
	}
	address := reserve(below + limit)
	for address == 0 && wordBytes == 4 && limit > size {
		// Each try halves the room for growth, in whole pages, so the last is for just the initial size.
		limit = size + (limit-size)/2&^(pageBytes-1)
		address = reserve(below + limit)
	}
	if address == 0 || !allow(address, below+size) {
		die(text("cannot reserve the address space for the module's memory; raise the limit with ulimit -v\n"), 1)
	}
	store64(address+below-8, limit)
	return address + below
}

func descriptor(memory uint64) uint64 { return base() - memoriesBelow + memory*descriptorBytes }

// release undoes reserveMemory.
func release(address, below, memory uint64) {
	syscall(sysMunmap, address-below, below+load64(descriptor(memory)+reservedField), 0, 0, 0, 0)
}

// contents is the table that follows the code. It has the size and the limit of each memory, a count, and that many
// extents. An extent is a memory, an offset from its base, a size, and the offset of its bytes in the text.
func contents() uint64 { return inText(contentsWord) }

const sizesBytes, extentBytes = 16, 32

// bytesBelowBase is the size of the instance's state and, in an object, of its stack.
func bytesBelowBase() uint64 { return instanceBytes + isObject*objectStackBytes }

func reserveInstance() uint64 {
	return reserveMemory(bytesBelowBase(), load64(contents()), load64(contents()+8))
}

// fillInstance reserves the other memories, and gives the state and every memory its initial contents.
func fillInstance() {
	// Memory 0 was reserved with the instance. reserveMemory has left the size of that just below the base.
	reserved := load64(base() - 8)
	for memory := uint64(0); memory < memoryCount; memory++ {
		address := base()
		size := load64(contents() + sizesBytes*memory)
		limit := load64(contents() + sizesBytes*memory + 8)
		if memory > 0 {
			address = reserveMemory(pageBytes, size, limit)
			reserved = load64(address - 8)
		}
		// The extents of memory 0 cover the state too, so they must be loaded before any descriptor is written.
		loadExtents(memory, address)
		store64(descriptor(memory), address)
		store64(descriptor(memory)+sizeField, size)
		store64(descriptor(memory)+limitField, min(limit, reserved))
		store64(descriptor(memory)+reservedField, reserved)
	}
	store64(base()-textBelow, textStart())
	// The guard comes last, since an extent may have been mapped over it.
	if guardBelow != 0 && failed(syscall(sysMprotect, base()-guardBelow, guardBelow, noAccess, 0, 0, 0)) {
		die(text("cannot protect the page below the module's memory; raise vm.max_map_count\n"), 1)
	}
}

// loadExtents moves the pages that the kernel has mapped from an executable, so they are read only when they are
// touched. An object may have many instances, so each gets a copy.
func loadExtents(memory, address uint64) {
	// The extents come after the sizes of the memories and the word that counts them.
	first := contents() + sizesBytes*memoryCount + 8
	end := first + extentBytes*load64(first-8)
	for extent := first; extent < end; extent += extentBytes {
		if load64(extent) != memory {
			continue
		}
		to := address + load64(extent+8)
		bytes := load64(extent + 16)
		from := textStart() + load64(extent+24)
		if isObject != 0 || failed(syscall(sysMremap, from, bytes, bytes, moveToFixed, to, 0)) {
			Move(to, from, bytes)
		}
	}
}

// GrowMemory returns the old size in pages, or -1.
func GrowMemory(described uint64, pages uint32) int32 {
	size := load64(described + sizeField)
	added := uint64(pages) * pageBytes
	if size+added > load64(described+limitField) || !allow(load64(described)+size, added) {
		return -1
	}
	store64(described+sizeField, size+added)
	return int32(size / pageBytes)
}

// GrowTable returns the old size, or -1.
func GrowTable(sizeAt, elements uint64, capacity uint32, reference uint64, added uint32) int32 {
	size := load32(sizeAt)
	if added > capacity-size {
		return -1
	}
	FillTable(elements+8*uint64(size), reference, 8*uint64(added))
	store32(sizeAt, size+added)
	return int32(size)
}
