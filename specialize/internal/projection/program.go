package projection

import (
	"fmt"
	"slices"
	"sync"

	"github.com/futamura/futamura/internal/callgraph"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/snapshot"
)

// Program is what all requests on one module share. It is safe for concurrent use.
type Program struct {
	// Passes governs the passes that prepare a generic function. It may be set until the first request.
	Passes driver.Control

	module *wasm.Module
	heap   *snapshot.Heap
	// intrinsics and roles are by function.
	intrinsics []intrinsics.ID
	roles      []role
	// globals is what is known of each of the module's globals: a constant if it is immutable, and otherwise nothing.
	globals []value

	form exceptions.Form
	// throwers is nil if the module has no exceptions.
	throwers *exceptions.Throwers

	// These are computed on first use.
	names    func() *wasm.Names
	stack    func() frame.StackPointer
	prepared inline.Cache[preparation, *generic]
	// resumptions leads from the declaration of each resumption to its code, an [inline.Callee].
	resumptions sync.Map
}

// preparation names one of the forms that a generic function can be given.
type preparation struct {
	function     uint32
	policy       loopPolicy
	keepLoads    bool
	followsFrame bool
	isLenient    bool
}

// NewProgram studies a validated module, which must not change while the Program is in use.
func NewProgram(module *wasm.Module, heap *snapshot.Heap, form exceptions.Form) (*Program, error) {
	ids, err := intrinsics.Find(module)
	if err != nil {
		return nil, err
	}
	calls := callgraph.New(module)
	p := &Program{
		module:     module,
		heap:       heap,
		intrinsics: ids,
		roles:      findRoles(module, calls, ids, requested(heap)),
		globals:    constantGlobals(module),
		form:       form,
		names:      sync.OnceValue(module.Names),
	}
	p.stack = sync.OnceValue(func() frame.StackPointer { return p.findStackPointer(calls) })
	if form != exceptions.None {
		// Any import that is not an intrinsic may throw.
		importThrows := func(function uint32) bool { return ids[function] == intrinsics.None }
		p.throwers = exceptions.FindThrowers(module, calls, importThrows)
	}
	return p, nil
}

// requested returns the generic functions of a heap's requests. The heap may be nil.
func requested(heap *snapshot.Heap) (functions []uint32) {
	if heap == nil {
		return nil
	}
	for _, request := range heap.Requests() {
		if request.Err() == nil {
			functions = append(functions, request.Func())
		}
	}
	slices.Sort(functions)
	return slices.Compact(functions)
}

func constantGlobals(module *wasm.Module) []value {
	globals := make([]value, len(module.Globals))
	for i, global := range module.Globals {
		if global.Mutable || global.Imported {
			continue
		}
		if bits, known := module.EvalConst(global.Init); known {
			globals[i] = constantOf(bits)
		}
	}
	return globals
}

// FunctionName returns a function's name in the module, or else one made from its index.
func (p *Program) FunctionName(index uint32) string {
	if name := p.names().Func(index); name != "" {
		return name
	}
	return fmt.Sprintf("func[%d]", index)
}

// ReadsSnapshot reports whether an outcome can depend on memory that is not in its request.
func (p *Program) ReadsSnapshot() bool { return slices.Contains(p.intrinsics, intrinsics.Constant) }

// MayThrow reports whether a call of a function can end in an exception.
func (p *Program) MayThrow(function uint32) bool {
	return p.throwers.MayThrow(wasm.Call, uint64(function))
}

// Stack returns the global that holds the shadow stack's pointer, if there is one.
func (p *Program) Stack() frame.StackPointer { return p.stack() }

// findStackPointer takes the global with the name that wasm-ld gives it or, where names are stripped, the first.
func (p *Program) findStackPointer(calls *callgraph.Graph) frame.StackPointer {
	globals := p.module.Globals
	global := uint32(0)
	for int(global) < len(globals) && p.names().Global(global) != "__stack_pointer" {
		global++
	}
	if int(global) == len(globals) {
		if len(globals) == 0 || p.names().Global(0) != "" {
			return frame.StackPointer{}
		}
		global = 0
	}
	// C never reaches a caller's frame through the stack pointer, and the passes rely on that.
	if globals[global].Type != wasm.I32 || calls.IsLoadedThrough(global) {
		return frame.StackPointer{}
	}
	return frame.PointerIn(global)
}

// prepare returns the form of a generic function that the projection reads, building it once.
func (p *Program) prepare(how preparation) (*generic, error) {
	return p.prepared.Get(how, p.newGeneric)
}
