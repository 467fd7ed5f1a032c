package guestcode

import (
	"errors"
	"slices"
	"strings"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
)

const (
	preview1 = "wasi_snapshot_preview1"
	// memoryExport is where a host of preview 1 looks for the memory.
	memoryExport = "memory"

	// The names of WASI 0.2's interfaces end with a patch number, and any will do.
	stderrInterface  = "wasi:cli/stderr@0.2."
	streamsInterface = "wasi:io/streams@0.2."
	exitInterface    = "wasi:cli/exit@0.2."
	streamMethod     = "[method]output-stream."
)

// ErrNoStderr says that a module of a component has no way to write.
var ErrNoStderr = errors.New("it cannot write its counts, because it imports neither fd_write nor wasi:cli/stderr " +
	"with a way to write to that, and a component's imports cannot be added to; build it with WASI's standard error " +
	"(in ComponentizeJS and jco, do not disable the feature stdio; in other languages, print to it somewhere)")

// Stderr is a way for a module to write to its standard error.
type Stderr struct {
	// file is the guest code that does it, and imports has the WASI functions for that.
	file    string
	imports Bindings
	// addsImport says that the module must first be given fd_write.
	addsImport bool
}

// Signature returns a function type that has only i32s, as all those of WASI that are used here do.
func Signature(params, results int) wasm.FuncType {
	number := []wasm.ValType{wasm.I32}
	return wasm.FuncType{Params: slices.Repeat(number, params), Results: slices.Repeat(number, results)}
}

var fdWriteType = Signature(4, 1)

// FindStderr prefers what the module imports already, since its host is sure to supply that.
func FindStderr(m *wasm.Module, inComponent bool) (Stderr, error) {
	fdWrite, hasFdWrite := findImport(m, preview1, "fd_write", fdWriteType)
	if !hasFdWrite {
		if stream, found := findStream(m); found {
			return stream, nil
		}
	}
	if inComponent && !hasFdWrite {
		return Stderr{}, ErrNoStderr
	}
	// What is left is fd_write, which is imported already or will be added.
	export, isTaken := m.Export(memoryExport)
	if isTaken && (export.Kind != wasm.KindMemory || export.Index != 0) {
		return Stderr{}, errors.New(`it cannot write its counts, because WASI reads the export "memory", ` +
			"which is not memory 0; export memory 0 under that name")
	}
	imports := Bindings{"wasi.fd_write": uint64(fdWrite.Index)}
	return Stderr{file: "preview1.wat", imports: imports, addsImport: !hasFdWrite}, nil
}

// streamWriters lists the ways to write to a stream, each with the number of parameters of its methods.
var streamWriters = []struct {
	file    string
	methods map[string]int
}{
	{file: "blocking.wat", methods: map[string]int{"blocking-write-and-flush": 4}},
	{file: "permitted.wat", methods: map[string]int{"check-write": 2, "write": 4, "blocking-flush": 2}},
}

func findStream(m *wasm.Module) (Stderr, bool) {
	getStderr, found := findImport(m, stderrInterface, "get-stderr", Signature(0, 1))
	if !found {
		return Stderr{}, false
	}
	// A guest that was linked from several libraries may name several versions. The stream's own is the safest.
	sameVersion := streamsInterface + strings.TrimPrefix(getStderr.Module, stderrInterface)
	for _, streams := range []string{sameVersion, streamsInterface} {
		for _, writer := range streamWriters {
			imports := Bindings{"wasi.get-stderr": uint64(getStderr.Index)}
			for name, params := range writer.methods {
				if method, found := findImport(m, streams, streamMethod+name, Signature(params, 0)); found {
					imports["wasi."+name] = uint64(method.Index)
				}
			}
			// A way of writing serves only if the guest imports all of its methods.
			if len(imports) == 1+len(writer.methods) {
				return Stderr{file: writer.file, imports: imports}, true
			}
		}
	}
	return Stderr{}, false
}

// findImport finds a function. A module's name that ends with a dot stands for all that start so.
func findImport(m *wasm.Module, module, name string, typ wasm.FuncType) (wasm.Import, bool) {
	for _, imp := range m.Imports {
		isFrom := imp.Module == module || strings.HasSuffix(module, ".") && strings.HasPrefix(imp.Module, module)
		if isFrom && imp.Name == name && imp.Kind == wasm.KindFunc && m.FuncType(imp.Index).Equal(typ) {
			return imp, true
		}
	}
	return wasm.Import{}, false
}

// Add gives a module the function that lines.wat imports as "write".
func (s Stderr) Add(m *wasm.Module) (write uint32, err error) {
	if s.addsImport {
		s.imports["wasi.fd_write"] = uint64(link.AddImport(m, preview1, "fd_write", m.AddType(fdWriteType)))
	}
	_, usesPreview1 := s.imports["wasi.fd_write"]
	if _, isExported := m.Export(memoryExport); usesPreview1 && !isExported {
		m.Exports = append(m.Exports, wasm.Export{Name: memoryExport, Kind: wasm.KindMemory})
	}
	source, err := files.ReadFile("guest/" + s.file)
	if err != nil {
		return 0, err
	}
	exports, err := Relocate(m, string(source), s.imports)
	return exports["write"], err
}
