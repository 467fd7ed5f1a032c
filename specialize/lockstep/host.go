package lockstep

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

// Host answers a call of an import, once for both sides. It returns false to leave the call to WASI.
// An error makes both sides trap.
type Host func(call *HostCall) (handled bool, err error)

// HostCall is a call of an import, valid until the [Host] returns.
type HostCall struct {
	call    *hostCall
	memory  []byte // the reference's
	results []uint64
	// accesses are applied to both sides afterwards, so the reference's memory is only read here.
	accesses []access
}

type hostCall struct {
	engine.Import
	args []uint64
}

// access is a read of length bytes, or a write of data.
type access struct {
	address, length int
	data            []byte
}

// Module returns the import's module name.
func (c *HostCall) Module() string { return c.call.Module }

// Name returns the import's name.
func (c *HostCall) Name() string { return c.call.Name }

// Args returns the bits of the arguments, zero-extended.
func (c *HostCall) Args() []uint64 { return c.call.args }

// Results returns the bits of the results, for the host to fill in. They start as zeros.
func (c *HostCall) Results() []uint64 { return c.results }

func (c *HostCall) check(address, length uint32) error {
	if uint64(address)+uint64(length) > uint64(len(c.memory)) {
		return fmt.Errorf("%v got %d bytes at %#x, which are outside the memory", c.call.Import, length, address)
	}
	return nil
}

// Read returns a copy of part of the guest's first memory, as it was when the call was made.
// It is a divergence if the two sides differ there.
func (c *HostCall) Read(address, length uint32) ([]byte, error) {
	if err := c.check(address, length); err != nil {
		return nil, err
	}
	c.accesses = append(c.accesses, access{address: int(address), length: int(length)})
	return slices.Clone(c.memory[address:][:length]), nil
}

// Write stores data in the first memory of both sides when the call returns.
func (c *HostCall) Write(address uint32, data []byte) error {
	if err := c.check(address, uint32(len(data))); err != nil {
		return err
	}
	c.accesses = append(c.accesses, access{address: int(address), data: slices.Clone(data)})
	return nil
}

// recorder makes each host call once, and keeps its effects for replays.
type recorder struct {
	opts    Options
	module  *wasm.Module
	wasi    *wasiServer
	effects []effect
}

type effect struct {
	reply
	accesses []access
}

func (r *recorder) close() {
	if r.wasi != nil {
		r.wasi.instance.Close()
	}
}

// answer serves the host call at which both sides have stopped. A replay that outlasts the record gets errStopped.
func (r *recorder) answer(ctx context.Context, live bool, position int64, want, got stop) (reply, *difference, error) {
	reference, specialized := firstMemory(want.state), firstMemory(got.state)
	if len(reference) != len(specialized) {
		return reply{}, compareMemories(want.state, got.state), nil
	}
	if live {
		call := &HostCall{call: want.call, memory: reference, results: make([]uint64, len(want.call.Type.Results))}
		err := r.perform(ctx, call)
		if failure, ok := err.(setupError); ok {
			return reply{}, nil, failure.error
		}
		r.effects = append(r.effects, effect{reply{call.results, err}, call.accesses})
	}
	if position >= int64(len(r.effects)) {
		return reply{err: errStopped}, nil, nil
	}
	recorded := r.effects[position]
	for _, a := range recorded.accesses {
		ours, theirs := reference[a.address:][:a.length], specialized[a.address:][:a.length]
		if !bytes.Equal(ours, theirs) {
			at := 0
			for ours[at] == theirs[at] {
				at++
			}
			return reply{}, bytesDiffer(fmt.Sprintf("what %v reads", want.call.Import), a.address+at, ours[at:], theirs[at:]), nil
		}
	}
	for _, a := range recorded.accesses {
		copy(reference[a.address:], a.data)
		copy(specialized[a.address:], a.data)
	}
	return recorded.reply, nil, ctx.Err()
}

func firstMemory(s state) []byte {
	if len(s.memories) == 0 {
		return nil
	}
	return s.memories[0]
}

// setupError is a failure of the verification itself, which the guest does not get to see.
type setupError struct{ error }

func (r *recorder) perform(ctx context.Context, call *HostCall) (err error) {
	if r.opts.Host != nil {
		if handled, err := r.opts.Host(call); handled || err != nil {
			return err
		}
	}
	if call.Module() == wasiModule {
		if r.wasi == nil {
			if r.wasi, err = newWASIServer(ctx, r.module, r.opts); err != nil {
				return setupError{err}
			}
		}
		return r.wasi.serve(ctx, call)
	}
	if r.opts.StubImports {
		return nil
	}
	return setupError{fmt.Errorf("the guest called the import %v, which nothing provides; answer it with zeros by --stub-imports", call.call.Import)}
}
