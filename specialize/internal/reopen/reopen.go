package reopen

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
)

// Reopened is a module or a component whose requests are pending again.
type Reopened struct {
	Binary []byte
	// Modules counts the core modules that had the section. If none did, Binary is the input.
	Modules int
	// Settings are those of the build. For a component they cover those of all its modules.
	Settings Settings
}

// Artifact reopens a binary module, or each core module of a component that has the section.
func Artifact(ctx context.Context, binary []byte) (reopened Reopened, err error) {
	defer fault.Catch(&err, "reopening the module", "")
	if !wasm.IsComponent(binary) {
		reopened.Binary, err = reopened.reopen(ctx, binary)
		return reopened, err
	}
	component, err := wasm.DecodeComponent(binary)
	if err != nil {
		return reopened, err
	}
	for place, module := range component.Modules {
		component.Modules[place], err = reopened.reopen(ctx, module)
		if err != nil {
			return reopened, fmt.Errorf("core module %d: %w", place, err)
		}
	}
	reopened.Binary = component.Encode()
	return reopened, nil
}

// reopen returns a module that has no section as it is.
func (r *Reopened) reopen(ctx context.Context, binary []byte) ([]byte, error) {
	// The other modules of a component may use proposals that we cannot decode, so the name is looked for first.
	if !bytes.Contains(binary, []byte(SectionName)) {
		return binary, nil
	}
	m, err := engine.Load(binary)
	if err != nil {
		return nil, err
	}
	at := slices.IndexFunc(m.Customs, func(c wasm.Custom) bool { return c.Name == SectionName })
	if at < 0 {
		return binary, nil
	}
	rec, err := decodeRecord(m.Customs[at].Bytes)
	if err != nil {
		return nil, err
	}
	if err := undo(ctx, m, rec); err != nil {
		return nil, err
	}
	r.Modules++
	r.Settings.add(rec.Settings)
	output, _ := m.Finish() // the build has already dropped and reported whatever depends on the code
	return output, nil
}

// ErrChanged is wrapped by the error for a module of which the section is no longer true.
var ErrChanged = errors.New("has been changed since futamura built it, by a tool such as wasm-opt or Wizer")

func changed(what string) error {
	return fmt.Errorf("%s %w; tune the module before that step", what, ErrChanged)
}

// undo turns a finished module into the snapshot that it was made of.
func undo(ctx context.Context, m *wasm.Module, rec *record) error {
	// First make sure that the record is still true of the module.
	if rec.Globals < 0 || rec.Globals > len(m.Globals) || !bytes.Equal(digestState(m, rec.Globals), rec.State) {
		return changed("its memory")
	}
	if err := restoreOrder(m, rec); err != nil {
		return err
	}
	numbering, err := newNumbering(m, rec)
	if err != nil {
		return err
	}
	if rec.Code != nil && !bytes.Equal(digestCode(m, numbering.firstDefined, rec.Defined), rec.Code) {
		return changed("its code")
	}
	if rec.Outline != nil && !bytes.Equal(digestDeclarations(m), rec.Outline) {
		return changed("its list of imports, exports and other declarations")
	}

	// Take away what the build added, and put back what it replaced.
	Remove(m)
	m.Elems = slices.Delete(m.Elems, rec.Elems, rec.Elems+rec.AddedElems)
	m.Tables[0].Limits = rec.Table
	if err := numbering.restoreFunctions(m); err != nil {
		return err
	}

	// A function that is gone has an index that no function has, so validation finds any use that is left.
	if err := m.Validate(); err != nil {
		return fmt.Errorf("%w (%w)", changed("its code"), err)
	}
	return requeue(ctx, m, rec)
}

func requeue(ctx context.Context, m *wasm.Module, rec *record) error {
	if len(rec.Requests) != len(rec.Answers) {
		return errDamaged
	}
	heap, err := snapshot.OpenHeap(ctx, m)
	if err != nil {
		return err
	}
	addresses := make([]uint32, len(rec.Requests))
	var previous uint32
	for n, distance := range rec.Requests {
		addresses[n] = previous + uint32(distance)
		previous = addresses[n]
	}
	return heap.Requeue(addresses, rec.Answers)
}
