package reopen

// There are three orders of functions. A toolchain may move or add some, but keeps the defined ones together:
//
//	original    imports and intrinsics | defined
//	artifact    imports | foreign | defined | added by the build | foreign
//	restored    imports and intrinsics | foreign | defined | foreign

import (
	"slices"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
)

// numbering maps function indices to those of the restored module.
type numbering struct {
	record *record
	// firstDefined is the artifact's index of the snapshot's first defined function.
	firstDefined uint32
	// isIntact says that no toolchain has moved or added a function, so the restored order is the original one.
	isIntact bool
	// restored is by the artifact's index, and has noFunction for what the build added.
	restored []uint32
	// intrinsics has the restored index of each of the record's intrinsics.
	intrinsics []uint32
	count      uint32
}

func newNumbering(m *wasm.Module, rec *record) (*numbering, error) {
	n := &numbering{record: rec}
	if err := n.locate(m); err != nil {
		return nil, err
	}

	// Each intrinsic goes back to its original index or, if imports have gone, after the last that is left.
	imports := wasm.FirstDefined(m)
	firstAdded := n.firstDefined + rec.Defined
	n.restored = make([]uint32, len(m.Funcs))
	for index := range uint32(len(m.Funcs)) {
		for len(n.intrinsics) < len(rec.Intrinsics) {
			if index < imports && rec.Intrinsics[len(n.intrinsics)].Index > n.count {
				break
			}
			n.intrinsics = append(n.intrinsics, n.count)
			n.count++
		}
		if firstAdded <= index && index < firstAdded+rec.Added {
			n.restored[index] = noFunction
			continue
		}
		n.restored[index] = n.count
		n.count++
	}
	for i, removed := range rec.Intrinsics {
		if removed.StandIn == nil {
			continue
		}
		if *removed.StandIn >= rec.Added {
			return nil, errDamaged
		}
		n.restored[firstAdded+*removed.StandIn] = n.intrinsics[i]
	}
	return n, nil
}

// locate finds the snapshot's functions in the artifact, and checks that all that the build added is in its place.
func (n *numbering) locate(m *wasm.Module) error {
	rec := n.record
	table, err := m.InitialTable(0)
	anchor, found := table.Functions[rec.AnchorSlot]
	hasSlots := err == nil && found && table.Size == uint64(rec.Table.Min)+uint64(rec.Slots)
	hasElems := rec.Elems >= 0 && rec.AddedElems >= 0 && rec.AddedElems <= len(m.Elems)-rec.Elems
	if !hasSlots || !hasElems {
		return changed("its table")
	}

	// The sums are wide, so that no number in a damaged record can wrap round.
	finishedImports := int64(rec.Imports) - int64(len(rec.Intrinsics))
	first := finishedImports + int64(anchor) - int64(rec.Anchor)
	end := first + int64(rec.Defined) + int64(rec.Added)
	imports := int64(wasm.FirstDefined(m))
	if first < imports || int64(anchor) < first+int64(rec.Defined) || int64(anchor) >= end ||
		end > int64(len(m.Funcs)) {
		return changed("its code")
	}
	n.firstDefined = uint32(first)
	n.isIntact = imports == finishedImports && first == imports && end == int64(len(m.Funcs))
	return nil
}

func (n *numbering) fromArtifact(index uint32) uint32 { return n.restored[index] }

// fromOriginal maps an index in a patch. An ordinary import can be found only if none has moved.
func (n *numbering) fromOriginal(index uint32) uint32 {
	rec := n.record
	if i := slices.IndexFunc(rec.Intrinsics, func(in intrinsic) bool { return in.Index == index }); i >= 0 {
		return n.intrinsics[i]
	}
	switch {
	case index >= rec.Imports && index-rec.Imports < rec.Defined:
		return n.restored[n.firstDefined+index-rec.Imports]
	case index < rec.Imports && n.isIntact:
		return index
	}
	return noFunction
}

// restoreFunctions gives m the restored order, the original bodies, and the intrinsics.
func (n *numbering) restoreFunctions(m *wasm.Module) error {
	functions, err := n.restoredFunctions(m)
	if err != nil {
		return err
	}
	for i, imp := range m.Imports {
		if imp.Kind == wasm.KindFunc {
			m.Imports[i].Index = n.restored[imp.Index]
		}
	}
	for i, removed := range n.record.Intrinsics {
		index := n.intrinsics[i]
		functions[index] = wasm.Func{Type: m.AddType(removed.Type), Imported: true}
		imp := wasm.Import{Module: removed.Module, Name: removed.Name, Kind: wasm.KindFunc, Index: index}
		m.Imports = insertImport(m.Imports, imp)
	}
	m.Funcs = functions

	m.EachFuncRef(n.fromArtifact)
	if m.Start != nil {
		m.Start = new(n.restored[*m.Start])
	}
	m.RenumberNames(func(old uint32) (uint32, bool) {
		if int(old) >= len(n.restored) {
			return 0, false
		}
		return n.restored[old], n.restored[old] != noFunction
	})
	if n.record.Declarations != nil {
		return n.restoreDeclarations(m)
	}
	return nil
}

// restoredFunctions returns the artifact's functions at their restored indices. Those of the intrinsics are left empty.
func (n *numbering) restoredFunctions(m *wasm.Module) ([]wasm.Func, error) {
	patches := map[uint32]*bodyPatch{}
	for i, patch := range n.record.Bodies {
		patches[n.firstDefined+patch.Position] = &n.record.Bodies[i]
	}
	originals := n.originalBodies(m)
	functions := make([]wasm.Func, n.count)
	for index, function := range m.Funcs {
		if function.Imported {
			functions[n.restored[index]] = function
		}
	}
	restore := func(index uint32) (err error) {
		firstAdded := n.firstDefined + n.record.Defined
		if firstAdded <= index && index < firstAdded+n.record.Added {
			return nil
		}
		function := m.Funcs[index]
		original, wasReplaced := originals[index]
		switch {
		case wasReplaced:
			function.Body = original
		case patches[index] != nil:
			function.Body, err = patches[index].apply(function.Body, n.fromArtifact, n.fromOriginal)
		default:
			function.Body = link.RenumberBody(function.Body, n.fromArtifact)
		}
		functions[n.restored[index]] = function
		return err
	}
	return functions, m.EachBody(func() func(uint32) error { return restore })
}

// insertImport keeps the imported functions in the order of their indices, as the binary format needs.
func insertImport(imports []wasm.Import, added wasm.Import) []wasm.Import {
	at := slices.IndexFunc(imports, func(imp wasm.Import) bool {
		return imp.Kind == wasm.KindFunc && imp.Index > added.Index
	})
	if at < 0 {
		at = len(imports)
	}
	return slices.Insert(imports, at, added)
}

// restoreDeclarations undoes what lowering did outside the bodies. It needs the original order of functions.
func (n *numbering) restoreDeclarations(m *wasm.Module) error {
	original, err := wasm.Decode(n.record.Declarations)
	if err != nil {
		return errDamaged
	}
	keepsExports := !slices.ContainsFunc(m.Exports, func(export wasm.Export) bool {
		_, had := original.Export(export.Name)
		return !had
	})
	if !n.isIntact || len(original.Funcs) != len(m.Funcs) || len(m.Globals) != n.record.Globals || !keepsExports {
		return changed("its code")
	}
	for index, function := range original.Funcs {
		m.Funcs[index].Type = function.Type
	}
	m.Types = original.Types
	m.Imports = original.Imports
	m.Tags = original.Tags
	m.Globals = original.Globals
	m.Exports = original.Exports
	m.Start = original.Start
	return nil
}
