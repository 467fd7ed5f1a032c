package guestcode

// A module that logs its counts writes a report whenever control goes back to its host for good:
//
//	func export(args) {                       func exit(status) {
//	    depth += 1                                report(hasFrames = true)
//	    results = the original export(args)       the imported exit(status)
//	    depth -= 1                            }
//	    report(hasFrames = depth != 0)
//	    return results
//	}
//
// An export that is left by a trap or an exception reports nothing, and its counts go with the next report. It also
// leaves the depth too high, and nothing can tell that from a host that has called back into the guest. A module
// that stands alone therefore reports at any depth, and the depth only saves it some scanning. In a component a trap
// ends the instance, so the depth is exact, and only the outermost export reports: an inner one may have been called
// by another core module, at a time when calls out are forbidden.
//
// The start function does not report, since many hosts cannot serve WASI before the instance exists.

import (
	"slices"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

// Hooks says when a module reports.
type Hooks struct {
	// Report is the function that writes a report. Its argument says whether the guest may still have frames.
	Report      uint32
	InComponent bool
	// Reports picks the exports that do so, by name.
	Reports func(export string) bool
}

// Install has the exports and the exits report. The guest's own code is that of the module's first functions.
func (h Hooks) Install(m *wasm.Module, functions int) {
	var report Assembler
	report.I32(1).With(wasm.Call, uint64(h.Report))
	referenced := WrapImports(m, functions, EndsTheGuest, report.code)
	h.wrapExports(m, referenced)
}

// WrapImports has some imported functions preceded by a prelude. It puts a wrapper in the place of each, outside the
// bodies and in those of the module's first functions. As it reads those anyway, it returns the functions that they
// name with ref.func.
func WrapImports(m *wasm.Module, functions int, picks func(wasm.Import) bool, prelude wasm.Code) map[uint32]bool {
	wrappers := map[uint32]uint32{}
	for _, imp := range m.Imports {
		if imp.Kind == wasm.KindFunc && picks(imp) {
			var a Assembler
			a.Copy(prelude)
			a.Forward(m, imp.Index)
			wrappers[imp.Index] = m.AddFunction(m.FuncType(imp.Index), a.Body())
		}
	}
	// The wrappers come after the first functions, so their own calls of the imports are left alone.
	redirect := func(function uint32) uint32 {
		if wrapper, isWrapped := wrappers[function]; isWrapped {
			return wrapper
		}
		return function
	}
	m.EachFuncRef(redirect)

	referenced := map[uint32]bool{}
	edit := func(in *wasm.Instr) {
		if wasm.NamesFunction(in.Op) {
			in.Imm = uint64(redirect(uint32(in.Imm)))
		}
		if in.Op == wasm.RefFunc {
			referenced[uint32(in.Imm)] = true
		}
	}
	RewriteBodies(m, functions, edit)
	return referenced
}

// wrapExports changes only the exports. The guest's own calls of the same functions stay as they are.
func (h Hooks) wrapExports(m *wasm.Module, referenced map[uint32]bool) {
	wrappers := map[uint32]uint32{}
	// depth counts the exports that have not returned.
	depth := AddGlobal(m, wasm.I32, 0)
	var undeclared []uint32
	for i, export := range m.Exports {
		if export.Kind != wasm.KindFunc || !h.Reports(export.Name) {
			continue
		}
		if _, isWrapped := wrappers[export.Index]; !isWrapped {
			wrappers[export.Index] = m.AddFunction(m.FuncType(export.Index), h.exportBody(m, export.Index, depth))
			if referenced[export.Index] {
				undeclared = append(undeclared, export.Index)
			}
		}
		m.Exports[i].Index = wrappers[export.Index]
	}
	// A ref.func is valid only for a function that is named outside the code, and the export may have been all.
	if len(undeclared) > 0 {
		slices.Sort(undeclared)
		m.Elems = append(m.Elems, wasm.Elem{Mode: wasm.Declarative, Type: wasm.FuncRef, Funcs: undeclared})
	}
}

func (h Hooks) exportBody(m *wasm.Module, original, depth uint32) []byte {
	report := uint64(h.Report)
	var a Assembler
	a.Global(depth).I32(1).Op(wasm.I32Add).With(wasm.GlobalSet, uint64(depth))
	// The results wait on the stack.
	a.Forward(m, original)
	a.Global(depth).I32(1).Op(wasm.I32Sub).With(wasm.GlobalSet, uint64(depth))
	if h.InComponent {
		a.Global(depth).Op(wasm.I32Eqz).Then().I32(0).With(wasm.Call, report).Op(wasm.End)
	} else {
		a.Global(depth).I32(0).Op(wasm.I32Ne).With(wasm.Call, report)
	}
	return a.Body()
}

// EndsTheGuest reports whether an import is one of WASI's ways to exit.
func EndsTheGuest(imp wasm.Import) bool {
	if imp.Kind != wasm.KindFunc {
		return false
	}
	if strings.HasPrefix(imp.Module, exitInterface) {
		return imp.Name == "exit" || imp.Name == "exit-with-code"
	}
	return imp.Module == preview1 && imp.Name == "proc_exit"
}

// MayCallOut reports whether an export may write a report. The canonical ABI traps if a component calls an import
// while it allocates for its host or cleans up after a call. A destructor may run during either. A module that
// stands alone may become part of a component later, so the same names are left out there.
func MayCallOut(export string) bool {
	// The weval functions only give addresses to a tool, which may supply no imports.
	for _, prefix := range []string{"cabi_", "canonical_abi_", "weval."} {
		if strings.HasPrefix(export, prefix) {
			return false
		}
	}
	// These are the same functions in the component model's other scheme of names.
	if strings.HasPrefix(export, "cm32p2") {
		isCleanup := strings.HasSuffix(export, "_post") || strings.HasSuffix(export, "_dtor")
		return !isCleanup && export != "cm32p2_realloc"
	}
	return !strings.Contains(export, "[dtor]")
}
