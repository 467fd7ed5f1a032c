package snapshot

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
)

// These exports return the addresses of the head of the request list and of a flag.
const (
	headExport = "weval.pending.head"
	flagExport = "weval.is.wevaled"
)

// The fields of a request in the guest's memory, each a u32. The id identifies nothing, but see label.go.
const (
	nextField       = 0
	previousField   = 4
	idField         = 8
	globalsField    = 12
	functionField   = 16
	argumentsField  = 20
	argumentsLength = 24
	slotField       = 28
	requestSize     = 32
)

// wordSize is that of a pointer and of a table index in the guest.
const wordSize = 4

// Heap is the memory of a snapshot, with the specialization requests that are pending in it.
type Heap struct {
	module   *wasm.Module
	memory   image
	requests []Request
	answers  map[int]uint32
	// rewritten is the addresses of the words that Commit may write, in order.
	rewritten []uint32
	// Each address is nil if the module does not export it.
	head, flag *uint32
}

// MayHaveRequests reports whether a binary module exports a list of requests. It reads nothing else of the module.
func MayHaveRequests(module []byte) bool { return wasm.HasExport(module, headExport) }

// OpenHeap finds the requests of a valid module, which it does not change. A module without the
// weval exports has none. A broken list is an error, but a fault within one request is left
// in that request's Err.
func OpenHeap(ctx context.Context, m *wasm.Module) (*Heap, error) {
	h := &Heap{module: m, answers: map[int]uint32{}}
	_, hasHead := m.Export(headExport)
	_, hasFlag := m.Export(flagExport)
	if !hasHead && !hasFlag {
		return h, nil
	}
	if len(m.Memories) == 0 {
		return nil, fmt.Errorf("the module exports %q or %q, but has no memory for their addresses to be in",
			headExport, flagExport)
	}
	var err error
	h.memory, err = readImage(m, 0)
	if err != nil {
		return nil, err
	}
	h.head, err = h.exportedAddress(ctx, headExport, wordSize)
	if err != nil {
		return nil, err
	}
	h.flag, err = h.exportedAddress(ctx, flagExport, 1)
	if err != nil {
		return nil, err
	}
	if h.head != nil {
		if err := h.readList(ctx); err != nil {
			return nil, err
		}
		h.findRewritten()
	}
	return h, nil
}

func (h *Heap) exportedAddress(ctx context.Context, name string, size uint64) (*uint32, error) {
	export, ok := h.module.Export(name)
	if !ok {
		return nil, nil
	}
	address, err := evaluateAddress(ctx, h.module, export)
	if err != nil {
		return nil, fmt.Errorf("cannot get an address from the export %q: %w", name, err)
	}
	if !h.memory.contains(address, size) {
		return nil, fmt.Errorf("the export %q returns the address %#x, "+
			"which is out of range for a memory of %d bytes; it must return the address of a variable",
			name, address, h.memory.size)
	}
	return &address, nil
}

const corruptListAdvice = "check that the guest submits each request once, " +
	"and does not free or overwrite a pending one"

func (h *Heap) readList(ctx context.Context) error {
	reader := newRequestReader(h.module, h.memory)
	seen := map[uint32]int{}
	address := h.memory.u32(uint64(*h.head))
	for address != 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		index := len(h.requests)
		if first, again := seen[address]; again {
			return fmt.Errorf("the request list is cyclic: request %d links back to request %d at %#x; %s",
				index-1, first, address, corruptListAdvice)
		}
		seen[address] = index
		if !h.memory.contains(address, requestSize) {
			return h.outOfRange(fmt.Sprintf("request %d", index), address)
		}
		request := reader.read(address)
		if !h.memory.contains(request.slot, wordSize) {
			return h.outOfRange(fmt.Sprintf("the result slot of request %d", index), request.slot)
		}
		h.requests = append(h.requests, request)
		address = h.memory.u32(uint64(address) + nextField)
	}
	return nil
}

func (h *Heap) outOfRange(what string, address uint32) error {
	return fmt.Errorf("the request list is out of range: %s is at %#x, in a memory of %d bytes; %s",
		what, address, h.memory.size, corruptListAdvice)
}

// Requests returns the requests in the order of the guest's list. They are safe to read concurrently.
func (h *Heap) Requests() []Request { return h.requests }

// Answer records the index in table 0 of the function that fulfils Requests()[request].
// A request with no answer keeps its slot as it was. Calls must not be concurrent.
func (h *Heap) Answer(request int, tableIndex uint32) { h.answers[request] = tableIndex }

// Commit stores the answers, unlinks every request and sets the guest's flag, by rewriting the
// module's data segments. It does not matter whether functions have been added or renumbered.
func (h *Heap) Commit() error {
	if h.head == nil && h.flag == nil {
		return nil
	}
	return h.rewrite(h.writes())
}

// rewrite applies some writes to the module's memory 0.
func (h *Heap) rewrite(writes []extent) error {
	images := map[uint32]image{0: h.memory.with(writes)}
	for memory := uint32(1); int(memory) < len(h.module.Memories); memory++ {
		// A memory whose contents cannot be told keeps its segments.
		if img, err := readImage(h.module, memory); err == nil {
			images[memory] = img
		}
	}
	return rewriteData(h.module, images)
}

// word returns the write of one word.
func word(address, value uint32) extent {
	return extent{start: uint64(address), bytes: binary.LittleEndian.AppendUint32(nil, value)}
}

func (h *Heap) writes() []extent {
	var writes []extent
	store := func(address, value uint32) {
		writes = append(writes, word(address, value))
	}
	if len(h.requests) > 0 {
		store(*h.head, 0)
	}
	for _, request := range h.requests {
		store(request.address+nextField, 0)
		store(request.address+previousField, 0)
	}
	// The answers come after the links, so that an answer wins if a guest has put its slot over one.
	for index, request := range h.requests {
		if tableIndex, ok := h.answers[index]; ok {
			store(request.slot, tableIndex)
		}
	}
	if h.flag != nil {
		writes = append(writes, extent{start: uint64(*h.flag), bytes: []byte{1}})
	}
	return writes
}

// Requeue undoes [Heap.Commit] in a module whose list is empty. It links the requests at some addresses, in that
// order, and gives the slot of each the value in previousAnswers. Open the heap again to read them.
func (h *Heap) Requeue(addresses, previousAnswers []uint32) error {
	if h.head == nil || len(h.requests) > 0 {
		return fmt.Errorf("the module must export %q, and have no pending requests", headExport)
	}
	if len(addresses) != len(previousAnswers) {
		return fmt.Errorf("there are %d requests but %d answers", len(addresses), len(previousAnswers))
	}
	var writes []extent
	// link is the word that must lead to the next request.
	link := *h.head
	var previous uint32
	for n, address := range addresses {
		slot := h.memory.u32(uint64(address) + slotField)
		if !h.memory.contains(address, requestSize) || !h.memory.contains(slot, wordSize) {
			return h.outOfRange(fmt.Sprintf("request %d", n), address)
		}
		writes = append(writes, word(slot, previousAnswers[n]), word(link, address),
			word(address+previousField, previous))
		link = address + nextField
		previous = address
	}
	return h.rewrite(writes)
}
