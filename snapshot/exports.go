package snapshot

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

const (
	reactorExport = "_initialize"
	resumeExport  = "wizer.resume"
	startExport   = "_start"

	maxCandidatesShown = 8
)

var defaultInitExports = []string{"wizer-initialize", "wizer.initialize"}

// stage is one function of the initialization.
type stage struct {
	function    uint32
	description string
}

func findInitExport(m *wasm.Module, name string) (wasm.Export, error) {
	names := defaultInitExports
	if name != "" {
		names = []string{name}
	}
	for _, name := range names {
		if export, ok := m.Export(name); ok {
			return export, nil
		}
	}
	return wasm.Export{}, fmt.Errorf("the module has no init export %s; %s", quoteAll(names, " or "), suggestInitExports(m))
}

func suggestInitExports(m *wasm.Module) string {
	var likely, others []string
	for _, export := range m.Exports {
		switch {
		case !canInitialize(m, export):
		case strings.Contains(export.Name, "init") || strings.Contains(export.Name, "wizer"):
			likely = append(likely, export.Name)
		default:
			others = append(others, export.Name)
		}
	}
	candidates := append(likely, others...)
	if len(candidates) == 0 {
		return "export a function with no parameters or results, and name it with --init-func"
	}
	shown := min(len(candidates), maxCandidatesShown)
	advice := "name one with --init-func: the candidates are " + quoteAll(candidates[:shown], ", ")
	if shown < len(candidates) {
		advice += fmt.Sprintf(" and %d more", len(candidates)-shown)
	}
	return advice
}

func quoteAll(names []string, separator string) string {
	quoted := make([]string, len(names))
	for n, name := range names {
		quoted[n] = strconv.Quote(name)
	}
	return strings.Join(quoted, separator)
}

func canInitialize(m *wasm.Module, export wasm.Export) bool {
	return export.Kind == wasm.KindFunc && m.FuncType(export.Index).Equal(wasm.FuncType{})
}

// initStages lists what to run. A function in several roles runs once, in the first of them.
func initStages(m *wasm.Module, initExport wasm.Export) ([]stage, error) {
	var stages []stage
	if m.Start != nil {
		stages = append(stages, stage{*m.Start, "the start function"})
	}
	exports := []wasm.Export{initExport}
	if reactor, ok := m.Export(reactorExport); ok {
		exports = []wasm.Export{reactor, initExport}
	}
	for _, export := range exports {
		if !canInitialize(m, export) {
			return nil, fmt.Errorf("the export %q cannot initialize the module: it must be a function with no parameters or results", export.Name)
		}
		if !slices.ContainsFunc(stages, func(s stage) bool { return s.function == export.Index }) {
			stages = append(stages, stage{export.Index, strconv.Quote(export.Name)})
		}
	}
	return stages, nil
}

// removeInitialization makes sure that what has run does not run again.
func removeInitialization(m *wasm.Module, initExport wasm.Export, keepInit bool) {
	m.Start = nil
	m.Exports = slices.DeleteFunc(m.Exports, func(export wasm.Export) bool {
		if export.Name == initExport.Name {
			return !keepInit
		}
		return export.Name == reactorExport
	})
	if _, ok := m.Export(resumeExport); ok {
		m.Exports = slices.DeleteFunc(m.Exports, func(export wasm.Export) bool { return export.Name == startExport })
		m.Exports[slices.IndexFunc(m.Exports, func(export wasm.Export) bool { return export.Name == resumeExport })].Name = startExport
	}
	declareReferences(m)
}

// declareReferences keeps ref.func valid where a removed export, or a global's
// former value, was the only mention of its function outside code.
func declareReferences(m *wasm.Module) {
	declared := declaredFunctions(m)
	var undeclared []uint32
	for in := range instructions(m, wasm.RefFunc) {
		if !declared[in.Imm] {
			declared[in.Imm] = true
			undeclared = append(undeclared, uint32(in.Imm))
		}
	}
	if len(undeclared) > 0 {
		m.Elems = append(m.Elems, wasm.Elem{Mode: wasm.Declarative, Type: wasm.FuncRef, Funcs: undeclared})
	}
}
