package main

// The suite that sets futamura's executables beside Wasmtime on C with SIMD. Both get the same module.
// Each kernel checks its own output, and reports the time of its vector code alone.

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// kernels are in testdata/vectors.
var kernels = strings.Fields(
	"base64 chacha convert gray hamming hash64 mandelbrot matmul median mix64 planes scan sharpen")

func (b *bench) vectorsSuite() suite {
	onWasmtime := variant{name: "futamura", build: func(j job) (build, error) {
		if err := compileKernel(filepath.Join("testdata", "vectors", j.program+".c"), j.file("wasm")); err != nil {
			return build{}, err
		}
		var built build
		err := b.precompile(j, &built)
		return built, err
	}}
	return suite{
		programs: kernels,
		// As in the other suites, the variant "futamura" is the module that the native ones compile.
		variants: append([]variant{onWasmtime}, nativeVariants(b.compileExecutable)...),
		columns:  []column{againstWasmtime(speed, "native"), againstWasmtime(speed, "native-O1")},
		timer:    newKernelTimer(),
		// On a virtual machine a kernel's speed can halve from one second to the next. In many short rounds, the runs
		// that are compared more often meet the same conditions.
		roundsFactor: 5,
	}
}

func wasiClang() []string {
	return []string{cmp.Or(os.Getenv("CLANG"), "clang-19"), "--target=wasm32-wasi", "--sysroot=/usr"}
}

func compileKernel(source, module string) error {
	object := module + ".o"
	flags := []string{"-O3", "-msimd128", "-mnontrapping-fptoint", "-c", source, "-o", object}
	if _, err := output(append(wasiClang(), flags...)...); err != nil {
		return err
	}
	// Linking is a step of its own, without -O3. With it, clang would run wasm-opt on machines that have that.
	_, err := output(append(wasiClang(), object, "-o", module)...)
	return err
}

// newKernelTimer reads a digest, which must be the same in every run of a kernel, and then the milliseconds.
func newKernelTimer() timer {
	first := firstOutputs{}
	return func(program, printed string, _ time.Duration) (float64, error) {
		digest, reported, _ := strings.Cut(printed, "\n")
		milliseconds, err := strconv.ParseFloat(reported, 64)
		if err != nil {
			return 0, fmt.Errorf("it printed %q, and not a digest and a time", printed)
		}
		return milliseconds, first.check(program, digest)
	}
}
