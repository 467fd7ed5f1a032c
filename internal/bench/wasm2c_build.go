package main

// How a module becomes an executable by way of C.

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// wasm2cCompiler is given the level of processor that futamura's code needs. On 64-bit Linux, wasm2c's runtime has
// guard pages check both the bounds of memory and the depth of the stack, unless it is told otherwise. The last two
// flags keep a module's meaning: endless recursion traps, and each product is rounded.
var wasm2cCompiler = []string{
	"clang-19", "-O2", "-march=x86-64-v3", "-DNDEBUG", "-w", "-fno-optimize-sibling-calls", "-ffp-contract=off",
}

// wabt is one version of wasm2c.
type wabt struct {
	command string
	// runtime has the sources of its runtime, and flags are for clang.
	runtime, flags []string
	// importPrefix starts the C name of each of WASI's functions.
	importPrefix string
}

var debianWabt = wabt{
	command:      "wasm2c",
	runtime:      []string{"/usr/share/wabt/wasm2c/wasm-rt-impl.c"},
	importPrefix: "Z_wasi_snapshot_preview1Z_",
}

// currentWabt has its fastest configuration, "segue", in which a segment register holds the address of the memory.
func currentWabt(folder string) wabt {
	sources := filepath.Join(folder, "wasm2c")
	return wabt{
		command: filepath.Join(folder, "bin", "wasm2c"),
		runtime: []string{filepath.Join(sources, "wasm-rt-impl.c"), filepath.Join(sources, "wasm-rt-mem-impl.c")},
		flags: []string{
			"-I", sources, "-DCURRENT_WASM2C",
			"-DWASM_RT_ALLOW_SEGUE=1", "-DWASM_RT_SEGUE_FREE_SEGMENT=1", "-mfsgsbase",
		},
		importPrefix: "w2c_wasi__snapshot__preview1_",
	}
}

// compileByWasm2c times the translation to C and the compilation of that. The host and the link are not timed.
func (b *bench) compileByWasm2c(version wabt) guestCompiler {
	return func(_, module, executable string) (float64, error) {
		folder := executable + ".c"
		if err := os.MkdirAll(folder, 0o777); err != nil {
			return 0, err
		}
		source := filepath.Join(folder, "guest.c")
		object := filepath.Join(folder, "guest.o")
		clang := slices.Concat(wasm2cCompiler, version.flags)
		translating, err := b.child(measureChild, version.command, module, "--module-name", "guest", "-o", source)
		if err != nil {
			return 0, err
		}
		compiling, err := b.child(measureChild, slices.Concat(clang, []string{"-c", source, "-o", object})...)
		if err != nil {
			return 0, err
		}

		refusals := filepath.Join(folder, "refusals.c")
		if err := version.writeRefusals(module, refusals); err != nil {
			return 0, err
		}
		linking := []string{wasm2cFile("host.c"), refusals, object, "-I", folder, "-lm", "-o", executable}
		_, err = output(slices.Concat(clang, version.runtime, linking)...)
		return translating.ProcessorSeconds + compiling.ProcessorSeconds, err
	}
}

// writeRefusals gives each import a weak definition that answers ENOSYS. Those in host.c take their places.
func (w wabt) writeRefusals(module, path string) error {
	m, err := readModule(module)
	if err != nil {
		return err
	}
	var text strings.Builder
	for _, imported := range m.Imports {
		fmt.Fprintf(&text, "__attribute__((weak)) int %s%s(void) { return 52; }\n", w.importPrefix, imported.Name)
	}
	return os.WriteFile(path, []byte(text.String()), 0o666)
}
