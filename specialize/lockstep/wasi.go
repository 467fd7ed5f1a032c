package lockstep

// WASI acts on the memory of the instance that calls it, and each call must happen only once.
// So a third, tiny instance makes the calls. The parts of memory that a call uses are copied to the
// same addresses in its own memory, and what the call wrote is copied back to both sides.

import (
	"context"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

const wasiModule = "wasi_snapshot_preview1"

// region is memory that an argument points to: size bytes, times the argument count if there is one.
type region struct {
	pointer, count int
	size           uint32
	written        bool
	// vectors says that the region is a list of (address, length) pairs, which say what is used.
	// total is then the argument that points to the number of bytes transferred.
	vectors bool
	total   int
}

const noCount = -1

func out(pointer int, size uint32) region {
	return region{pointer: pointer, count: noCount, size: size, written: true}
}
func outArray(pointer, count int, size uint32) region {
	return region{pointer: pointer, count: count, size: size, written: true}
}
func text(pointer int) region { return region{pointer: pointer, count: pointer + 1, size: 1} }
func vectors(written bool, total int) region {
	return region{pointer: 1, count: 2, size: 8, written: written, vectors: true, total: total}
}

// wasiRegions follows the witx definitions of preview 1. A function that is absent takes no pointers,
// except for args_get and environ_get, whose sizes only another call can tell.
var wasiRegions = map[string][]region{
	"args_sizes_get": {out(0, 4), out(1, 4)}, "environ_sizes_get": {out(0, 4), out(1, 4)},
	"clock_res_get": {out(1, 8)}, "clock_time_get": {out(2, 8)}, "random_get": {outArray(0, 1, 1)},
	"fd_fdstat_get": {out(1, 24)}, "fd_filestat_get": {out(1, 64)}, "fd_seek": {out(3, 8)}, "fd_tell": {out(1, 8)},
	"fd_prestat_get": {out(1, 8)}, "fd_prestat_dir_name": {outArray(1, 2, 1)}, "fd_readdir": {outArray(1, 2, 1), out(4, 4)},
	"fd_read": {vectors(true, 3), out(3, 4)}, "fd_pread": {vectors(true, 4), out(4, 4)},
	"fd_write": {vectors(false, 3), out(3, 4)}, "fd_pwrite": {vectors(false, 4), out(4, 4)},
	"path_create_directory": {text(1)}, "path_remove_directory": {text(1)}, "path_unlink_file": {text(1)},
	"path_filestat_get": {text(2), out(4, 64)}, "path_filestat_set_times": {text(2)}, "path_open": {text(2), out(8, 4)},
	"path_link": {text(2), text(5)}, "path_rename": {text(1), text(4)}, "path_symlink": {text(0), text(3)},
	"path_readlink": {text(1), outArray(3, 4, 1), out(5, 4)},
	"poll_oneoff":   {{pointer: 0, count: 2, size: 48}, outArray(1, 2, 32), out(3, 4)},
	"sock_accept":   {out(2, 4)}, "sock_send": {vectors(false, 4), out(4, 4)}, "sock_recv": {vectors(true, 4), out(4, 4), out(5, 2)},
}

type wasiServer struct{ instance *engine.Instance }

func newWASIServer(ctx context.Context, guest *wasm.Module, opts Options) (*wasiServer, error) {
	sizes := wasm.FuncType{Params: []wasm.ValType{wasm.I32, wasm.I32}, Results: []wasm.ValType{wasm.I32}}
	signatures := map[string]wasm.FuncType{"args_sizes_get": sizes, "environ_sizes_get": sizes}
	for _, imp := range guest.Imports {
		if imp.Module == wasiModule && imp.Kind == wasm.KindFunc {
			signatures[imp.Name] = guest.FuncType(imp.Index)
		}
	}
	var imports, forwarders strings.Builder
	index := 0
	for name, signature := range signatures {
		typ := signature.Text()
		fmt.Fprintf(&imports, "(import %q %q (func %s))", wasiModule, name, typ)
		fmt.Fprintf(&forwarders, "(func (export %q) %s", name, typ)
		for i := range signature.Params {
			fmt.Fprint(&forwarders, " local.get ", i)
		}
		fmt.Fprintf(&forwarders, " call %d)", index)
		index++
	}
	module, err := engine.Assemble(fmt.Sprintf(`(module %s (memory (export "memory") 1) %s
		(func (export "grow to") (param i32) (drop (memory.grow (i32.sub (local.get 0) (memory.size))))))`, &imports, &forwarders))
	if err != nil {
		return nil, err
	}
	instance, err := engine.Instantiate(ctx, module, engine.Options{
		WASI: true, Args: opts.Args, Dirs: opts.Dirs, Stdin: opts.Stdin, Stdout: opts.Stdout, Stderr: opts.Stderr,
	})
	if err != nil {
		return nil, err
	}
	return &wasiServer{instance}, nil
}

// extent is a region with its address and length worked out.
type extent struct {
	address, length uint32
	region
}

func (s *wasiServer) serve(ctx context.Context, call *HostCall) error {
	if len(s.instance.Memory("memory")) < len(call.memory) {
		if _, err := s.instance.Call(ctx, "grow to", uint64(len(call.memory)/wasm.PageSize)); err != nil {
			return setupError{err}
		}
	}
	extents, err := s.extents(ctx, call)
	if err != nil {
		return setupError{err}
	}
	own := s.instance.Memory("memory")
	for _, e := range extents {
		if copy(own[e.address:], call.memory[e.address:][:e.length]); !e.written {
			call.accesses = append(call.accesses, access{address: int(e.address), length: int(e.length)})
		}
	}
	results, err := s.instance.Call(ctx, call.Name(), call.Args()...)
	if copy(call.results, results); err != nil || len(results) == 1 && results[0] != 0 {
		return err
	}
	var filled uint32
	for _, e := range extents {
		if !e.written {
			continue
		}
		if e.vectors {
			e.length = min(e.length, binary.LittleEndian.Uint32(own[uint32(call.Args()[e.total]):])-filled)
			filled += e.length
		}
		if err := call.Write(e.address, own[e.address:][:e.length]); err != nil {
			return err
		}
	}
	return nil
}

// extents leaves out what is beyond the memory, which WASI will refuse by itself.
func (s *wasiServer) extents(ctx context.Context, call *HostCall) (extents []extent, err error) {
	regions, args := wasiRegions[call.Name()], call.Args()
	if kind, ok := strings.CutSuffix(call.Name(), "_get"); ok && (kind == "args" || kind == "environ") {
		if _, err := s.instance.Call(ctx, kind+"_sizes_get", 0, 4); err != nil {
			return nil, err
		}
		sizes := s.instance.Memory("memory")
		regions = []region{out(0, 4*binary.LittleEndian.Uint32(sizes)), out(1, binary.LittleEndian.Uint32(sizes[4:]))}
	}
	add := func(address, length uint64, r region) bool {
		inside := address+length <= uint64(len(call.memory))
		if inside {
			extents = append(extents, extent{uint32(address), uint32(length), r})
		}
		return inside
	}
	for _, r := range regions {
		address, length := args[r.pointer], uint64(r.size)
		if r.count != noCount {
			length *= args[r.count]
		}
		if !r.vectors {
			add(address, length, r)
		} else if add(address, length, region{}) {
			for pair := call.memory[address:][:length]; len(pair) > 0; pair = pair[8:] {
				add(uint64(binary.LittleEndian.Uint32(pair)), uint64(binary.LittleEndian.Uint32(pair[4:])), r)
			}
		}
	}
	return extents, nil
}
