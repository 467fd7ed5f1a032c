package lockstep

// Both sides are instances of one module, so that it is compiled once and their memories can be
// equal. It holds the guest, with a wrapper in the table for each fulfilled request. A word in the
// control memory tells the wrappers whether to call the reference's copy of the generic function
// or a specialized one.

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/batch"
)

type harness struct {
	*verifier
	code      []byte
	layout    layout
	memories  int           // the guest's
	globals   []wasm.Global // the guest's, and those behind read.global
	constants []constant
}

type builder struct {
	*harness
	m        *wasm.Module
	attacher *link.Attacher
	runtime  map[string]uint32
	// references maps a generic function or helper to the reference's copy, and bodies a specialized body to its function.
	references map[uint32]uint32
	bodies     map[string]uint32
	// arguments is where each job's specialization globals are in the control memory.
	arguments map[*batch.Job]int
	// inlined has the jobs that are inlined somewhere, and how much of its frame each may leave unstored there.
	inlined map[*batch.Job]uint32
}

// newHarness builds and compiles the module. A job with no variants is answered by the reference on both sides.
func newHarness(ctx context.Context, v *verifier, variants map[*batch.Job][]batch.Outcome) (*harness, error) {
	m, err := wasm.Decode(v.batch.Module.Encode())
	if err != nil {
		return nil, err
	}
	b := &builder{
		harness: &harness{verifier: v, memories: len(m.Memories), constants: v.findConstants()}, m: m, attacher: link.NewAttacher(m),
		runtime: map[string]uint32{}, references: map[uint32]uint32{}, bodies: map[string]uint32{}, arguments: map[*batch.Job]int{},
	}
	b.inlined = map[*batch.Job]uint32{}
	for _, j := range v.batch.Jobs {
		for position, unstored := range j.Inlined {
			b.inlined[v.batch.Jobs[position]] = max(b.inlined[v.batch.Jobs[position]], unstored)
		}
	}
	if err := b.build(ctx, variants); err != nil {
		return nil, err
	}
	b.code, err = engine.Precompile(ctx, m.Encode(), harnessOptions)
	return b.harness, err
}

func (b *builder) build(ctx context.Context, variants map[*batch.Job][]batch.Outcome) error {
	heap, err := snapshot.OpenHeap(ctx, b.m)
	if err != nil {
		return err
	}
	segments, err := b.addMemories()
	if err != nil {
		return err
	}
	checkpoint := link.AddImport(b.m, harnessModule, "checkpoint", b.m.AddType(wasm.FuncType{}))
	b.exportStart()
	b.export(saveGlobalsExport, wasm.KindFunc, b.m.AddFunction(wasm.FuncType{}, b.saveGlobalsBody()))
	if err := b.addRuntime(checkpoint, uint32(len(b.m.Funcs)-1)); err != nil {
		return err
	}
	if err := b.addReferences(); err != nil {
		return err
	}
	if err := b.answerRequests(heap, variants); err != nil {
		return err
	}
	b.m.Data = append(b.m.Data, segments...)
	if _, err := link.StripIntrinsics(b.m); err != nil {
		return err
	}
	// Stripping may have added the globals behind read.global, which are compared too.
	save, _ := b.m.Export(saveGlobalsExport)
	b.globals, b.m.Funcs[save.Index].Body = b.m.Globals, b.saveGlobalsBody()
	b.m.DropCodeOffsetSections()
	return nil
}

func (b *builder) export(name string, kind wasm.Kind, index uint32) {
	b.m.Exports = append(b.m.Exports, wasm.Export{Name: name, Kind: kind, Index: index})
}

// exportStart keeps a start function from running before the side is set up.
func (b *builder) exportStart() {
	var start code
	if b.m.Start != nil {
		start.op(wasm.Call, uint64(*b.m.Start))
	}
	b.m.Start = nil
	b.export(startExport, wasm.KindFunc, b.m.AddFunction(wasm.FuncType{}, start.body(nil)))
}

func pages(bytes int) uint32 { return uint32((bytes + wasm.PageSize - 1) / wasm.PageSize) }

// addMemories adds the harness's memories, and returns the segments that hold the specialization globals.
// A buffer among those has no address, so the reference gets a copy in pages added to the guest's memory.
func (b *builder) addMemories() (segments []wasm.Data, err error) {
	var values, buffers []byte
	var firstAdded uint64
	if b.memories > 0 {
		firstAdded = uint64(b.m.Memories[0].Limits.Min) * wasm.PageSize
	}
	for _, j := range b.batch.Jobs {
		b.arguments[j] = len(values)
		for _, global := range j.Request.Globals() {
			bits := global.Bits()
			if global.Kind() == snapshot.Buffer {
				bits, buffers = firstAdded+uint64(len(buffers)), append(buffers, global.Padded()...)
			}
			values = binary.LittleEndian.AppendUint64(values, bits)
		}
	}
	const addedGlobals = 2
	b.layout = newLayout(len(b.m.Globals)+addedGlobals, len(b.batch.JobOf), len(values))
	segments = []wasm.Data{{Memory: uint32(b.memories + controlMemory), Offset: wasm.Const(wasm.I32, uint64(b.layout.arguments)), Bytes: values}}
	if added := pages(len(buffers)); added > 0 {
		limits := &b.m.Memories[0].Limits
		if limits.Min, limits.Max = limits.Min+added, min(limits.Max+added, wasm.MaxPages); limits.Min >= wasm.MaxPages {
			return nil, fmt.Errorf("the memory has no room for the reference's %d bytes of specialization globals; make it smaller", len(buffers))
		}
		segments = append(segments, wasm.Data{Offset: wasm.Const(wasm.I32, firstAdded), Bytes: buffers})
	}
	b.m.Memories = append(b.m.Memories, make([]wasm.Memory, addedMemories)...)
	b.m.Memories[b.memories+controlMemory].Limits.Min = pages(b.layout.end)
	for index := range b.m.Memories {
		b.export(memoryExport(index), wasm.KindMemory, uint32(index))
	}
	return segments, nil
}

// addReferences copies each generic function and its helpers. In the copies, the intrinsics that
// need an activation or leave stores pending call the runtime; stripping deals with the rest.
func (b *builder) addReferences() error {
	ids, err := intrinsics.Find(b.m)
	if err != nil {
		return err
	}
	var originals []uint32
	seen := map[uint32]bool{}
	for _, j := range b.batch.Jobs {
		if j.Err != nil || seen[j.Request.Func()] {
			continue
		}
		seen[j.Request.Func()] = true
		for _, function := range b.batch.Program.Inlined(j.Request.Func(), false) {
			if _, ok := b.references[function]; !ok {
				b.references[function], originals = uint32(len(b.m.Funcs)+len(originals)), append(originals, function)
			}
		}
	}
	for _, function := range originals {
		b.m.AddFunction(b.m.FuncType(function), wasm.Rewrite(b.m.Funcs[function].Body, func(in *wasm.Instr) {
			if in.Op != wasm.Call && in.Op != wasm.ReturnCall {
				return
			}
			// A function is never inlined into itself, so specialized code would call the original.
			if copied, ok := b.references[uint32(in.Imm)]; ok && (in.Op == wasm.ReturnCall || uint32(in.Imm) != function) {
				in.Imm = uint64(copied)
			} else if provided, ok := b.runtime[ids[in.Imm].String()]; ok {
				in.Imm = uint64(provided)
			}
		}))
	}
	return nil
}

func (b *builder) answerRequests(heap *snapshot.Heap, variants map[*batch.Job][]batch.Outcome) error {
	var wrappers []link.Function
	var answered []int
	for request, j := range b.batch.JobOf {
		if j.Err != nil {
			continue
		}
		if j.ReserveHeadroom(b.m); j.Reserved != nil {
			if heap.Answer(request, j.Reserved.Slot); request == j.First {
				body := b.wrapperBody(request, j, variants[j])
				b.m.Funcs[j.Reserved.Function].Body = body
			}
			continue
		}
		body := b.wrapperBody(request, j, variants[j])
		wrappers = append(wrappers, link.Function{Type: b.m.Funcs[j.Request.Func()].Type, Body: body, Name: fmt.Sprint("request.", request)})
		answered = append(answered, request)
	}
	if len(wrappers) > 0 {
		first, err := link.AddFunctions(b.m, wrappers)
		if err != nil {
			return err
		}
		for i, request := range answered {
			heap.Answer(request, first+uint32(i))
		}
	}
	return heap.Commit()
}
