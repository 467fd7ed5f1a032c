package link

import (
	"errors"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
)

// stripper removes the intrinsic imports of one module.
//
// A call to one becomes its plain meaning in line, since interpreters make such calls on their
// hottest paths. A stub function takes its place only where a function is needed.
type stripper struct {
	m   *wasm.Module
	ids []intrinsics.ID
	// index gives each function's new index. For an intrinsic it is that of its stub, if it has one.
	index   []uint32
	hasStub []bool
	// firstGlobal is the first of the two globals that older guests use.
	firstGlobal uint32
}

// StripIntrinsics gives every use of an intrinsic its plain meaning, removes the imports, and
// renumbers the functions. The module must be valid. It reports whether that changed anything.
func StripIntrinsics(m *wasm.Module) (changed bool, err error) {
	ids, err := intrinsics.Find(m)
	hasIntrinsics := slices.ContainsFunc(ids, func(id intrinsics.ID) bool { return id != intrinsics.None })
	hasLateImport := slices.ContainsFunc(m.Imports, func(imp wasm.Import) bool {
		return imp.Kind == wasm.KindFunc && imp.Index > 0 && !m.Funcs[imp.Index-1].Imported
	})
	if err != nil || !hasIntrinsics && !hasLateImport {
		return false, err
	}
	s := &stripper{m: m, ids: ids, index: make([]uint32, len(ids)), hasStub: make([]bool, len(ids))}
	if err := s.provideState(); err != nil {
		return false, err
	}
	s.findStubs()
	order := s.renumber()
	if err := m.EachBody(func() func(uint32) error { return (&patcher{stripper: s}).patch }); err != nil {
		return false, err
	}
	s.rebuild(order)
	return true, nil
}

// provideState adds the globals that the intrinsics need, and checks that there is a memory if they need one.
func (s *stripper) provideState() error {
	uses := func(behaviors ...intrinsics.Behavior) bool {
		return slices.ContainsFunc(s.ids, func(id intrinsics.ID) bool { return slices.Contains(behaviors, id.Plain()) })
	}
	if uses(intrinsics.Loads, intrinsics.Stores) && len(s.m.Memories) == 0 {
		return errors.New("the module imports the stack or local intrinsics, but has no memory for them to use; give it one")
	}
	if s.firstGlobal = uint32(len(s.m.Globals)); uses(intrinsics.GetsGlobal, intrinsics.SetsGlobal) {
		added := wasm.Global{Type: wasm.I64, Mutable: true, Init: wasm.Const(wasm.I64, 0)}
		s.m.Globals = append(s.m.Globals, added, added)
	}
	return nil
}

func (s *stripper) findStubs() {
	s.eachReference(func(function uint32) uint32 {
		s.hasStub[function] = s.ids[function] != intrinsics.None
		return function
	})
	// A function at the limit of locals has no room for the temporary that a store needs.
	isFull := func(function wasm.Func) bool {
		code := wasm.NewCodeReader(function.Body)
		return !function.Imported && len(s.m.Types[function.Type].Params)+len(code.Locals()) >= wasm.MaxLocals
	}
	if slices.ContainsFunc(s.m.Funcs, isFull) {
		for function, id := range s.ids {
			s.hasStub[function] = s.hasStub[function] || needsTemporary(id)
		}
	}
}

func (s *stripper) eachReference(visit func(uint32) uint32) {
	s.m.EachFuncRef(visit)
	if s.m.Start != nil {
		s.m.Start = new(visit(*s.m.Start))
	}
}

// renumber returns the old indices in their new order: other imports, defined functions, stubs.
func (s *stripper) renumber() (order []uint32) {
	var defined, stubs []uint32
	for function, id := range s.ids {
		if id == intrinsics.None && s.m.Funcs[function].Imported {
			order = append(order, uint32(function))
		} else if id == intrinsics.None {
			defined = append(defined, uint32(function))
		} else if s.hasStub[function] {
			stubs = append(stubs, uint32(function))
		}
	}
	order = slices.Concat(order, defined, stubs)
	for index, function := range order {
		s.index[function] = uint32(index)
	}
	return order
}

func (s *stripper) rebuild(order []uint32) {
	m := s.m
	funcs := make([]wasm.Func, len(order))
	for index, old := range order {
		if funcs[index] = m.Funcs[old]; s.hasStub[old] {
			funcs[index] = wasm.Func{Type: m.Funcs[old].Type, Body: s.stub(old)}
		}
	}
	m.Funcs = funcs
	m.Imports = slices.DeleteFunc(m.Imports, func(imp wasm.Import) bool { return intrinsics.IsImportModule(imp.Module) })
	for i, imp := range m.Imports {
		if imp.Kind == wasm.KindFunc {
			m.Imports[i].Index = s.index[imp.Index]
		}
	}
	s.eachReference(func(function uint32) uint32 { return s.index[function] })
	m.RenumberNames(func(old uint32) (uint32, bool) {
		if int(old) >= len(s.ids) {
			return 0, false
		}
		return s.index[old], s.ids[old] == intrinsics.None || s.hasStub[old]
	})
}
