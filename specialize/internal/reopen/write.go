package reopen

import (
	"bytes"
	"context"
	"encoding/binary"
	"math"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/parallel"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/snapshot"
)

const (
	// noFunction is an index that no function has.
	noFunction = math.MaxUint32
	// dataSectionID is the last of the known sections. Ours goes after it.
	dataSectionID = 11
)

// Recorder follows the build of one core module, and writes the section that can undo it.
type Recorder struct {
	// original has the snapshot's declarations and bodies. It has no data and no custom sections.
	original wasm.Module
	record   record
	// stripped is the functions as they were before any exceptions were lowered.
	stripped []wasm.Func
	callers  []uint32
	// finishedIndex maps each original function index. An intrinsic with no stand-in has noFunction.
	finishedIndex []uint32
}

// NewRecorder looks at a snapshot before anything has changed it.
func NewRecorder(m *wasm.Module, heap *snapshot.Heap) *Recorder {
	r := &Recorder{original: copyDeclarations(m)}
	r.record.Elems = len(m.Elems)

	var previous uint32
	for _, request := range heap.Requests() {
		r.record.Requests = append(r.record.Requests, int32(request.Address()-previous))
		slot := heap.Bytes(request.AnswerAddress(), 4)
		r.record.Answers = append(r.record.Answers, binary.LittleEndian.Uint32(slot))
		previous = request.Address()
	}
	return r
}

// Stripped notes how the intrinsics were removed from m.
func (r *Recorder) Stripped(m *wasm.Module, stripped link.Stripped) {
	r.stripped = slices.Clone(m.Funcs)
	r.callers = stripped.Callers
	r.finishedIndex = make([]uint32, len(r.original.Funcs))
	for index := range r.finishedIndex {
		finished, exists := stripped.NewIndex(uint32(index))
		if !exists {
			finished = noFunction
		}
		r.finishedIndex[index] = finished
	}
}

// Attach adds the section to the finished module. At least one request must have been fulfilled.
// After an error, the module is as it was.
func (r *Recorder) Attach(m *wasm.Module, settings Settings, tuning Tuning) (err error) {
	defer fault.Catch(&err, "writing the section for tune", "")
	r.record.Settings = settings
	if err := r.describeFunctions(m); err != nil {
		return err
	}
	r.describeTuning(m, tuning)
	if err := r.describeBodies(m, tuning.Replaced); err != nil {
		return err
	}
	r.record.Globals = len(m.Globals)
	r.record.State = digestState(m, len(m.Globals))
	r.record.Code = digestCode(m, wasm.FirstDefined(m), r.record.Defined)
	if r.record.Declarations != nil {
		r.record.Outline = digestDeclarations(m)
	}

	section, err := r.record.encode()
	if err != nil {
		return err
	}
	Remove(m)
	m.Customs = append(m.Customs, wasm.Custom{Name: SectionName, Bytes: section, After: dataSectionID})
	return nil
}

// Remove takes the section out of a module.
func Remove(m *wasm.Module) {
	m.Customs = slices.DeleteFunc(slices.Clone(m.Customs), func(c wasm.Custom) bool { return c.Name == SectionName })
}

// describeFunctions records where the functions went, and what the build added to them and to the table.
func (r *Recorder) describeFunctions(m *wasm.Module) error {
	rec := &r.record
	rec.Imports = wasm.FirstDefined(&r.original)
	rec.Defined = uint32(len(r.original.Funcs)) - rec.Imports
	firstAdded := wasm.FirstDefined(m) + rec.Defined
	rec.Added = uint32(len(m.Funcs)) - firstAdded
	for _, imp := range r.original.Imports {
		if !intrinsics.IsImportModule(imp.Module) {
			continue
		}
		removed := intrinsic{Module: imp.Module, Name: imp.Name, Type: r.original.FuncType(imp.Index), Index: imp.Index}
		if standIn := r.finishedIndex[imp.Index]; standIn != noFunction {
			removed.StandIn = new(standIn - firstAdded)
		}
		rec.Intrinsics = append(rec.Intrinsics, removed)
	}

	table, err := m.InitialTable(0)
	if err != nil {
		return err
	}
	rec.Table = r.original.Tables[0].Limits
	rec.Slots = m.Tables[0].Limits.Min - rec.Table.Min
	rec.AnchorSlot = rec.Table.Min
	rec.Anchor = table.Functions[rec.AnchorSlot]
	rec.AddedElems = len(m.Elems) - rec.Elems
	return nil
}

// describeBodies makes a patch for each function that called an intrinsic or was changed by lowering.
// Those that were replaced need none.
func (r *Recorder) describeBodies(m *wasm.Module, replaced []uint32) error {
	rec := &r.record
	// Lowering always adds a function, so the count tells whether it ran.
	wasLowered := len(m.Funcs) > len(r.stripped)
	if wasLowered {
		rec.Declarations = declarations(&r.original)
	}
	// The patches are made in parallel, each into its function's place, so that their order is fixed.
	patches := make([]*bodyPatch, rec.Defined)
	describe := func(position int) error {
		original := rec.Imports + uint32(position)
		if _, wasReplaced := slices.BinarySearch(replaced, original); wasReplaced {
			return nil
		}
		finished := r.finishedIndex[original]
		body := m.Funcs[finished].Body
		_, callsIntrinsic := slices.BinarySearch(r.callers, original)
		if !callsIntrinsic && (!wasLowered || bytes.Equal(body, r.stripped[finished].Body)) {
			return nil
		}
		patch, differs, err := diff(body, r.original.Funcs[original].Body,
			func(index uint32) uint32 { return r.finishedIndex[index] })
		if differs {
			patch.Position = uint32(position)
			patches[position] = &patch
		}
		return err
	}
	err := parallel.Each(context.Background(), 0, len(patches), func() parallel.Worker { return describe })
	for _, patch := range patches {
		if patch != nil {
			rec.Bodies = append(rec.Bodies, *patch)
		}
	}
	return err
}

// declarations encodes a module with empty bodies, and with no segments or custom sections.
func declarations(m *wasm.Module) []byte {
	empty := copyDeclarations(m)
	for index, function := range empty.Funcs {
		if !function.Imported {
			empty.Funcs[index].Body = wasm.Code{}.Body()
		}
	}
	return empty.Encode()
}

// copyDeclarations returns a module that shares only the bytes of its bodies with m.
func copyDeclarations(m *wasm.Module) wasm.Module {
	return wasm.Module{
		Types:   slices.Clone(m.Types),
		Imports: slices.Clone(m.Imports),
		Funcs:   slices.Clone(m.Funcs),
		Tables:  slices.Clone(m.Tables),
		Tags:    slices.Clone(m.Tags),
		Globals: slices.Clone(m.Globals),
		Exports: slices.Clone(m.Exports),
		Start:   m.Start,
		// Only an import needs its memory here.
		Memories: slices.Clone(m.Memories),
	}
}
