package lockstep

// Both sides are instances of one module, so that it is compiled once and their memories can be
// equal. It holds the guest, with a wrapper in the table for each fulfilled request. A word in the
// control memory tells the wrappers whether to call the reference's copy of the generic function
// or a specialized one.

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/projection"
)

// intrinsicGlobals is how many globals the intrinsics read.global and write.global may need.
const intrinsicGlobals = 2

// harness is that module, compiled.
type harness struct {
	*verifier
	code []byte
	// tuned is set if the other side runs a module of its own, as in tuned.go.
	tuned []byte
	// watched is how many requests or functions have a flag that says that they were reached.
	watched int
	layout  layout
	// memories counts the guest's. The harness's own follow them.
	memories int
	// globals are the guest's, and those behind read.global.
	globals   []wasm.Global
	constants []constant
}

// builder makes a harness.
type builder struct {
	*harness
	m        *wasm.Module
	attacher *link.Attacher
	// runtime gives the index of each function of runtime.wat, by the name that it is exported under.
	runtime map[string]uint32
	// references gives the reference's copy of each generic function and helper.
	references map[uint32]uint32
	// bodies gives the function that holds each distinct specialized body.
	bodies map[string]uint32
	// arguments gives the offset of each job's specialization globals, from layout.arguments.
	arguments map[*compile.Job]int
	// inlined has the jobs that are inlined somewhere, and how much of its frame each may leave unstored there.
	inlined map[*compile.Job]uint32
	// trialTable is the table that an extension fills, and guestFunctions counts the guest's once it is stripped.
	trialTable     uint32
	guestFunctions int
}

func newBuilder(v *verifier) (*builder, error) {
	// The harness and each of its extensions edit a copy.
	m, err := wasm.Decode(v.batch.Module.Encode())
	if err != nil {
		return nil, err
	}
	b := &builder{
		harness:    &harness{verifier: v, memories: len(m.Memories)},
		m:          m,
		attacher:   link.NewAttacher(m),
		runtime:    map[string]uint32{},
		references: map[uint32]uint32{},
		bodies:     map[string]uint32{},
		arguments:  map[*compile.Job]int{},
		inlined:    map[*compile.Job]uint32{},
	}
	return b, nil
}

func newHarness(ctx context.Context, v *verifier) (h *harness, err error) {
	defer fault.Catch(&err, "building the harness", "")
	b, err := newBuilder(v)
	if err != nil {
		return nil, err
	}
	b.constants = v.findConstants()
	b.watched = len(v.batch.JobOf)
	// A job may be inlined in several callers, so the most that any copy leaves unstored is kept.
	for _, caller := range v.batch.Jobs {
		for position, unstored := range caller.Inlined {
			callee := v.batch.Jobs[position]
			b.inlined[callee] = max(b.inlined[callee], unstored)
		}
	}
	if err := b.build(ctx); err != nil {
		return nil, err
	}
	b.code, err = engine.Precompile(ctx, b.m.Encode(), harnessOptions())
	return b.harness, err
}

func (b *builder) build(ctx context.Context) error {
	heap, err := snapshot.OpenHeap(ctx, b.m)
	if err != nil {
		return err
	}
	segments, err := b.addMemories()
	if err != nil {
		return err
	}

	// Add the code, each part after what it calls.
	checkpoint := b.addSharedParts()
	b.exportStart()
	saveGlobals := b.m.AddFunction(wasm.FuncType{}, b.saveGlobalsBody(b.m.Globals))
	b.export(saveGlobalsExport, wasm.KindFunc, saveGlobals)
	if err := b.addRuntime(checkpoint, saveGlobals); err != nil {
		return err
	}
	if err := b.addReferences(); err != nil {
		return err
	}
	b.addEngine()
	if err := b.answerRequests(heap); err != nil {
		return err
	}

	// Answering has rewritten the data, so the harness's own segments come after that.
	b.m.Data = append(b.m.Data, segments...)
	if err := b.strip(); err != nil {
		return err
	}
	// Stripping has renumbered the functions, and may have added the globals behind read.global.
	save, _ := b.m.Export(saveGlobalsExport)
	b.m.Funcs[save.Index].Body = b.saveGlobalsBody(b.m.Globals)
	b.globals = b.m.Globals
	if err := b.lowerExceptions(); err != nil {
		return err
	}
	for _, part := range b.sharedParts() {
		b.export(part.Name, part.Kind, part.Index)
	}
	return nil
}

func (b *builder) export(name string, kind wasm.Kind, index uint32) {
	b.m.Exports = append(b.m.Exports, wasm.Export{Name: name, Kind: kind, Index: index})
}

// exportStart turns a start function into an export, so that it does not run before the side is set up.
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
func (b *builder) addMemories() ([]wasm.Data, error) {
	// A buffer among those globals has no address, so the reference gets a copy after the guest's own memory.
	var guestEnd uint64
	if b.memories > 0 {
		guestEnd = uint64(b.m.Memories[0].Limits.Min) * wasm.PageSize
	}
	values, buffers := b.layOutArguments(guestEnd)
	b.layout = newLayout(len(b.m.Globals)+intrinsicGlobals, b.watched, len(values))
	segments := []wasm.Data{{
		Memory: uint32(b.memories + controlMemory),
		Offset: wasm.Const(wasm.I32, uint64(b.layout.arguments)),
		Bytes:  values,
	}}
	// Those copies take new pages of memory 0. Both sides have them, since they are instances of one module.
	if added := pages(len(buffers)); added > 0 {
		limits := &b.m.Memories[0].Limits
		limits.Min += added
		limits.Max = min(limits.Max+added, wasm.MaxPages)
		if limits.Min >= wasm.MaxPages {
			return nil, fmt.Errorf("the memory has no room for the reference's %d bytes of specialization globals; "+
				"make it smaller", len(buffers))
		}
		segments = append(segments, wasm.Data{Offset: wasm.Const(wasm.I32, guestEnd), Bytes: buffers})
	}

	b.addOwnMemories()
	return segments, nil
}

// addOwnMemories follows the layout, and exports all memories.
func (b *builder) addOwnMemories() {
	// All but the control memory start empty, and the runtime grows them as it needs to.
	b.m.Memories = append(b.m.Memories, make([]wasm.Memory, addedMemories)...)
	b.m.Memories[b.memories+controlMemory].Limits.Min = pages(b.layout.end)
	for index := range b.m.Memories {
		b.export(memoryExport(index), wasm.KindMemory, uint32(index))
	}
}

// layOutArguments returns one word for each specialization global of each job, and the contents of those
// that are buffers. The word for a buffer is its address, given that the contents will be at buffersAt.
func (b *builder) layOutArguments(buffersAt uint64) (values, buffers []byte) {
	for _, j := range b.batch.Jobs {
		b.arguments[j] = len(values)
		for _, global := range j.Request.Globals() {
			bits := global.Bits()
			if global.Kind() == snapshot.Buffer {
				bits = buffersAt + uint64(len(buffers))
				buffers = append(buffers, global.Padded()...)
			}
			values = binary.LittleEndian.AppendUint64(values, bits)
		}
	}
	return values, buffers
}

// addReferences copies each generic function and its helpers. In the copies, the intrinsics that need an
// activation or defer a store call the runtime. Stripping gives the others their plain meaning.
func (b *builder) addReferences() error {
	ids, err := intrinsics.Find(b.m)
	if err != nil {
		return err
	}
	// The copies call one another, so all get their indices before any is made.
	var generics, originals []uint32
	for _, j := range b.batch.Jobs {
		if j.Err != nil || slices.Contains(generics, j.Request.Func()) {
			continue
		}
		generics = append(generics, j.Request.Func())
		for _, function := range b.batch.Stages.Program.Inlined(j.Request.Func(), false) {
			if _, ok := b.references[function]; !ok {
				b.references[function] = uint32(len(b.m.Funcs) + len(originals))
				originals = append(originals, function)
			}
		}
	}
	for _, function := range originals {
		body := wasm.Rewrite(b.m.Funcs[function].Body, func(in *wasm.Instr) { b.redirect(in, function, generics, ids) })
		b.m.AddFunction(b.m.FuncType(function), body)
	}
	return nil
}

// redirect adapts an instruction of the function caller for the reference's copy of that.
func (b *builder) redirect(in *wasm.Instr, caller uint32, generics []uint32, ids []intrinsics.ID) {
	if in.Op != wasm.Call && in.Op != wasm.ReturnCall {
		return
	}
	// A function is never inlined into itself, so where it calls itself specialized code calls the original.
	// A tail call of itself becomes a loop, and so stays in the copy.
	callee := uint32(in.Imm)
	recurses := in.Op == wasm.Call && callee == caller
	// Nor is an interpreter inlined where a helper calls it back.
	isInlined := func(generic uint32) bool {
		return b.batch.Stages.Program.Inlines(generic, projection.Call{Caller: caller, Callee: callee})
	}
	if copied, ok := b.references[callee]; ok && !recurses && slices.ContainsFunc(generics, isInlined) {
		in.Imm = uint64(copied)
		return
	}
	if provided, ok := b.runtime[ids[callee].String()]; ok {
		in.Imm = uint64(provided)
	}
}

// answerRequests gives each fulfilled request a wrapper, so that events can name the request.
func (b *builder) answerRequests(heap *snapshot.Heap) error {
	var wrappers []link.Function
	var wrapped []int
	for request, j := range b.batch.JobOf {
		if j.Err != nil {
			continue
		}
		j.ReserveHeadroom(b.m)
		if j.Reserved == nil {
			wrappers = append(wrappers, link.Function{
				Type: b.m.Funcs[j.Request.Func()].Type,
				Body: b.wrapperBody(request, j),
				Name: fmt.Sprint("request.", request),
			})
			wrapped = append(wrapped, request)
			continue
		}

		// Guards test for a reserved slot, so all the job's requests share the one wrapper that is in it.
		heap.Answer(request, j.Reserved.Slot)
		if request == j.First {
			// Writing a wrapper may move b.m.Funcs, so it must be over before that is indexed.
			body := b.wrapperBody(request, j)
			b.m.Funcs[j.Reserved.Function].Body = body
		}
	}
	if len(wrappers) > 0 {
		firstSlot, err := link.AddFunctions(b.m, wrappers)
		if err != nil {
			return err
		}
		for i, request := range wrapped {
			heap.Answer(request, firstSlot+uint32(i))
		}
	}
	return heap.Commit()
}
