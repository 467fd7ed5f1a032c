package lockstep

// To find a faulty pass, one request is compiled in several ways and tried in the same harness. Compiling a real engine
// again for each would take minutes. So the harness exports all of the guest's parts, and has a table with one empty
// slot. An extension is a module that imports those parts, defines just the request's code, and puts it in that slot.
//
// Both start as copies of one module and are finished in the same way, so each of the guest's parts has the same index
// in both, and the index serves as its name.

import (
	"context"
	"fmt"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/compile"
)

// addSharedParts adds what a harness and its extensions both need. It returns the function that makes a checkpoint.
func (b *builder) addSharedParts() (checkpoint uint32) {
	b.trialTable = uint32(len(b.m.Tables))
	b.m.Tables = append(b.m.Tables, wasm.Table{Type: wasm.FuncRef, Limits: wasm.Limits{Min: 1}})
	return link.AddImport(b.m, harnessModule, "checkpoint", b.m.AddType(wasm.FuncType{}))
}

// strip removes the intrinsics, and notes how many functions the guest then has.
func (b *builder) strip() error {
	stripped, err := link.Strip(b.m)
	if err != nil {
		return err
	}
	// The guest's last function is a defined one, so it is not an intrinsic and all imports come before it.
	last, _ := stripped.NewIndex(uint32(len(b.batch.Module.Funcs) - 1))
	b.guestFunctions = int(last) + 1
	b.m.DropCodeOffsetSections()
	return nil
}

// lowerExceptions does what the engine would, so that the globals which that adds can be shared.
func (b *builder) lowerExceptions() error {
	if exceptions.FormOf(b.m) == exceptions.None {
		return nil
	}
	_, err := exceptions.Lower(b.m)
	return err
}

// sharedParts lists what a harness exports and an extension imports.
func (b *builder) sharedParts() (parts []wasm.Import) {
	counts := [...]int{
		wasm.KindFunc:   b.guestFunctions,
		wasm.KindTable:  len(b.m.Tables),
		wasm.KindMemory: b.memories,
		wasm.KindGlobal: len(b.m.Globals),
	}
	for kind, count := range counts {
		for index := range uint32(count) {
			name := fmt.Sprint("futamura.", wasm.Kind(kind), ".", index)
			parts = append(parts, wasm.Import{Module: harnessModule, Name: name, Kind: wasm.Kind(kind), Index: index})
		}
	}
	return parts
}

// newExtension returns the machine code of an extension that has one compilation of a job.
func (h *harness) newExtension(ctx context.Context, j *compile.Job, code compile.Outcome) (_ []byte, err error) {
	defer fault.Catch(&err, "building an extension of the harness", "")
	b, err := newBuilder(h.verifier)
	if err != nil {
		return nil, err
	}
	b.addSharedParts()
	w := wrapper{builder: b, job: j, signature: b.m.FuncType(j.Request.Func())}
	entry := b.m.AddFunction(w.signature, w.trialBody(code))

	// The harness has run the guest's start function and applied its segments. Only their numbering must stay.
	m := b.m
	m.Start = nil
	m.Exports = nil
	m.Customs = nil
	for i, segment := range m.Data {
		if segment.Mode == wasm.Active {
			m.Data[i] = wasm.Data{Mode: wasm.Passive}
		}
	}
	for i, segment := range m.Elems {
		if segment.Mode == wasm.Active {
			m.Elems[i].Mode = wasm.Declarative
		}
	}
	m.Elems = append(m.Elems,
		wasm.Elem{Type: wasm.FuncRef, Table: b.trialTable, Offset: wasm.Const(wasm.I32, 0), Funcs: []uint32{entry}})
	if err := b.strip(); err != nil {
		return nil, err
	}
	if err := b.lowerExceptions(); err != nil {
		return nil, err
	}
	b.importSharedParts()
	return engine.Precompile(ctx, m.Encode(), harnessOptions())
}

func (b *builder) importSharedParts() {
	m := b.m
	m.Imports = b.sharedParts()
	// Tables and memories are imported without limits, since the harness's may be larger.
	for _, part := range m.Imports {
		switch i := part.Index; part.Kind {
		case wasm.KindFunc:
			m.Funcs[i] = wasm.Func{Type: m.Funcs[i].Type, Imported: true}
		case wasm.KindTable:
			m.Tables[i] = wasm.Table{Type: m.Tables[i].Type, Imported: true}
		case wasm.KindMemory:
			m.Memories[i] = wasm.Memory{Imported: true}
		default:
			m.Globals[i] = wasm.Global{Type: m.Globals[i].Type, Mutable: m.Globals[i].Mutable, Imported: true}
		}
	}
}
