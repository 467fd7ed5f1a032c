package retrofit

// What is certain about a core module's globals, table and memory. A module that stands alone must allow for any host.
// In a component only the other core modules can reach those, so there even an import can be known.

import (
	"slices"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type surroundings struct {
	// constants gives the value of each global that never changes.
	constants map[uint32]uint64
	// table gives the function in each slot of table 0 that never changes.
	table map[uint32]uint32
	// memoryOwner is the module that defines memory 0, if that can be given headroom. Otherwise it is nil.
	memoryOwner *wasm.Module
}

func surroundingsAlone(m *wasm.Module) surroundings {
	var s surroundings
	if link.CanReserveHeadroom(m) {
		s.memoryOwner = m
	}
	if image, err := m.InitialTable(0); err == nil && m.TableIsFixed(0) {
		s.table = image.Functions
	}
	return s
}

// entity is a table, a memory or a global, under the instance that defines it.
type entity struct {
	instance *wasm.CoreInstance
	kind     wasm.Kind
	index    uint32
}

// linkage is the instances of a component's core modules.
type linkage struct {
	modules   []*wasm.Module
	instances []*wasm.CoreInstance
	// imported gives the definition of each import.
	imported map[entity]entity
	// isWritten has the globals and the tables that some code may change.
	isWritten map[entity]bool
}

// newLinkage returns an empty linkage, which knows nothing, unless it can see all code that the component will run.
func newLinkage(component *wasm.Component, modules []*wasm.Module) *linkage {
	wiring, err := component.Wiring()
	if err != nil || wiring.SharesModules || slices.Contains(modules, nil) {
		return new(linkage)
	}
	l := &linkage{modules: modules, imported: map[entity]entity{}, isWritten: map[entity]bool{}}
	for _, instance := range wiring.Instances {
		if isBundle := instance.Module < 0; isBundle {
			continue
		}
		if !l.resolveImports(instance) {
			return new(linkage)
		}
		l.instances = append(l.instances, instance)
		l.findWrites(instance)
	}
	return l
}

// resolveImports reports whether each of an instance's tables, memories and globals comes from an earlier instance.
func (l *linkage) resolveImports(instance *wasm.CoreInstance) bool {
	for _, imp := range l.modules[instance.Module].Imports {
		if imp.Kind == wasm.KindFunc || imp.Kind == wasm.KindTag {
			continue
		}
		given := instance.Import(imp)
		if !slices.Contains(l.instances, given.Instance) {
			return false
		}
		export, exists := l.modules[given.Instance.Module].Export(given.Name)
		if !exists || export.Kind != imp.Kind {
			return false
		}
		l.imported[entity{instance, imp.Kind, imp.Index}] = l.find(given.Instance, export.Kind, export.Index)
	}
	return true
}

// find returns what an index of an instance's module stands for.
func (l *linkage) find(instance *wasm.CoreInstance, kind wasm.Kind, index uint32) entity {
	own := entity{instance, kind, index}
	if definition, isImported := l.imported[own]; isImported {
		return definition
	}
	return own
}

// findWrites leaves out the functions that nothing refers to. One of those is the start function of a snapshot,
// which has filled in the addresses of a position-independent module and will not run again.
func (l *linkage) findWrites(instance *wasm.CoreInstance) {
	m := l.modules[instance.Module]
	isReferred := make([]bool, len(m.Funcs))
	m.EachFuncRef(func(index uint32) uint32 {
		isReferred[index] = true
		return index
	})
	if m.Start != nil {
		isReferred[*m.Start] = true
	}

	writes := make([]map[entity]bool, len(m.Funcs))
	var in wasm.Instr
	for i, function := range m.Funcs {
		if function.Imported {
			continue
		}
		writes[i] = map[entity]bool{}
		code := wasm.NewCodeReader(function.Body)
		code.Locals()
		for code.Next(&in) {
			switch op := in.Op; {
			case wasm.NamesFunction(op):
				isReferred[in.Imm] = true
			case op == wasm.GlobalSet:
				writes[i][l.find(instance, wasm.KindGlobal, uint32(in.Imm))] = true
			case op == wasm.TableSet || op == wasm.TableFill || op == wasm.TableCopy:
				writes[i][l.find(instance, wasm.KindTable, uint32(in.Imm))] = true
			case op == wasm.TableInit:
				// Its first index is the segment.
				writes[i][l.find(instance, wasm.KindTable, in.Aux)] = true
			}
		}
	}
	for i, written := range writes {
		for e := range written {
			l.isWritten[e] = l.isWritten[e] || isReferred[i]
		}
	}
}

func (l *linkage) definer(e entity) *wasm.Module { return l.modules[e.instance.Module] }

// valueOf returns the value of an instance's global, if that never changes.
func (l *linkage) valueOf(instance *wasm.CoreInstance, index uint32) (bits uint64, isKnown bool) {
	global := l.find(instance, wasm.KindGlobal, index)
	m := l.definer(global)
	if l.isWritten[global] {
		return 0, false
	}
	return m.EvalConst(m.Globals[global.index].Init)
}

// surroundingsOf knows nothing of a module that has several instances.
func (l *linkage) surroundingsOf(place int) (s surroundings) {
	var own []*wasm.CoreInstance
	for _, instance := range l.instances {
		if instance.Module == place {
			own = append(own, instance)
		}
	}
	if len(own) != 1 {
		return s
	}

	m := l.modules[place]
	s.constants = map[uint32]uint64{}
	for index := range uint32(len(m.Globals)) {
		if bits, isKnown := l.valueOf(own[0], index); isKnown {
			s.constants[index] = bits
		}
	}
	if len(m.Tables) > 0 {
		s.table = l.fixedSlots(own[0])
	}
	if len(m.Memories) > 0 {
		memory := l.find(own[0], wasm.KindMemory, 0)
		if owner := l.definer(memory); memory.index == 0 && link.CanReserveHeadroom(owner) {
			s.memoryOwner = owner
		}
	}
	return s
}

// fixedSlots returns the slots of its table 0 that an instance fills, and that no later instance fills again.
func (l *linkage) fixedSlots(own *wasm.CoreInstance) map[uint32]uint32 {
	table := l.find(own, wasm.KindTable, 0)
	if l.isWritten[table] {
		return nil
	}
	slots := map[uint32]uint32{}
	for _, instance := range l.instances {
		for _, segment := range l.modules[instance.Module].Elems {
			if segment.Mode != wasm.Active || l.find(instance, wasm.KindTable, segment.Table) != table {
				continue
			}
			offset, isKnown := l.offsetOf(instance, segment)
			if !isKnown {
				return nil
			}
			for n := range segment.Len() {
				delete(slots, offset+uint32(n))
				function, isFunction := l.modules[instance.Module].ElemFunction(segment, n)
				if isFunction && instance == own {
					slots[offset+uint32(n)] = function
				}
			}
		}
	}
	return slots
}

// offsetOf evaluates a segment's offset, with the values of any globals that it reads.
func (l *linkage) offsetOf(instance *wasm.CoreInstance, segment wasm.Elem) (offset uint32, isKnown bool) {
	var resolved []byte
	var in wasm.Instr
	for code := wasm.NewCodeReader(segment.Offset); code.Next(&in); {
		if in.Op == wasm.GlobalGet {
			in.Op = wasm.I32Const
			in.Imm, isKnown = l.valueOf(instance, uint32(in.Imm))
			if !isKnown {
				return 0, false
			}
		}
		resolved = wasm.AppendInstr(resolved, &in)
	}
	bits, isKnown := l.modules[instance.Module].EvalConst(resolved)
	return uint32(bits), isKnown
}

// foldGlobals turns each read of a global that never changes into a constant.
func (s surroundings) foldGlobals(f *ssa.Func) {
	for v := range ssa.Value(f.NumValues()) {
		if f.Op(v) != wasm.GlobalGet {
			continue
		}
		if bits, isConstant := s.constants[uint32(f.Imm(v))]; isConstant {
			f.Rewrite(v, wasm.ConstOp(f.Type(v)), wasm.Immediates{Imm: bits})
		}
	}
}
