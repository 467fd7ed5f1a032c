package native

import (
	"bytes"
	"context"
	"debug/elf"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa/opt"
)

var clangTargets = map[string][]string{
	"x86_64-linux":  {"--target=x86_64-linux-gnu"},
	"aarch64-linux": {"--target=aarch64-linux-gnu"},
	"riscv32-linux": {"--target=riscv32-linux-gnu", "-march=rv32imafdc", "-mabi=ilp32d"},
}

func onEachTargetAndAllocator(t *testing.T, test func(t *testing.T, options Options)) {
	onEachAllocator(t, Targets(), test)
}

func onEachAllocator(t *testing.T, targets []string, test func(t *testing.T, options Options)) {
	for _, target := range targets {
		for _, level := range []opt.Level{opt.Fast, opt.Quick} {
			t.Run(fmt.Sprint(target, "/", level),
				func(t *testing.T) { test(t, Options{Target: target, Level: level, Check: true}) })
		}
	}
}

// workshop is a folder in which tools run.
type workshop struct {
	*testing.T
	dir string
}

func newWorkshop(t *testing.T) workshop { return workshop{t, t.TempDir()} }

func newHostWorkshop(t *testing.T) workshop {
	w := newWorkshop(t)
	require.NoError(t, os.CopyFS(w.dir, os.DirFS("testdata/object")))
	return w
}

func (w workshop) write(name, contents string) {
	require.NoError(w, os.WriteFile(filepath.Join(w.dir, name), []byte(contents), 0o644))
}

func (w workshop) read(name string) string {
	contents, err := os.ReadFile(filepath.Join(w.dir, name))
	require.NoError(w, err)
	return string(contents)
}

func (w workshop) tool(name string, args ...string) string {
	ctx, cancel := context.WithTimeout(w.Context(), time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, testenv.Tool(w.T, name), args...)
	cmd.Dir = w.dir
	printed, err := cmd.CombinedOutput()
	require.NoError(w, err, "%.3000s", printed)
	return string(printed)
}

func (w workshop) object(prefix, module string, options Options) {
	options.Format = Object
	options.Prefix = prefix
	result, err := Compile(w.Context(), []byte(module), options)
	require.NoError(w, err)
	w.write(prefix+".o", string(result.File()))
	w.write(prefix+".h", string(result.Header()))
}

func (w workshop) linkFreestanding(target string, args ...string) {
	w.tool("clang-19", slices.Concat(clangTargets[target], args, []string{
		"-O1", "-Wall", "-Werror", "-Wno-unused-function", "-ffreestanding", "-fno-stack-protector", "-nostdlib",
		"-static", "--ld-path=" + testenv.Tool(w.T, "ld.lld-19"), "-Wl,--fatal-warnings,--gc-sections", "-o", "host",
	})...)
}

func (w workshop) host(target string) *exec.Cmd {
	cmd := testenv.Native(w.T, target, []byte(w.read("host")))
	cmd.Dir = w.dir
	return cmd
}

// runHost expects no check to print its complaint.
func (w workshop) runHost(target string) {
	printed, err := w.host(target).CombinedOutput()
	assert.NoError(w, err)
	assert.Equal(w, "done\n", string(printed))
}

// liveAcross returns a function that holds so many integers and as many floats while it makes a call.
func liveAcross(name, callee string, count int) string {
	var loads, stores strings.Builder
	for i := range 2 * count {
		typ := []string{"i32", "f64"}[i%2]
		fmt.Fprintf(&loads, "(i32.const %d) (%s.load (i32.const %d))\n", 1024+8*i, typ, 1032+8*i)
		fmt.Fprintf(&stores, "%s.store\n", []string{"f64", "i32"}[i%2])
	}
	return fmt.Sprintf(
		"(func $%s (export %[1]q) (param i32) (result i32) %s (local.set 0 (call $%s (local.get 0))) %s (local.get 0))",
		name, &loads, callee, &stores)
}

func (w workshop) hostedObjects(options Options) {
	w.object(
		"guest",
		strings.Replace(
			w.read("guest.wat"),
			"GENERATED",
			liveAcross("busy", "fail", 16)+liveAcross("deep", "skip", 900)+
				"(func $skip (param i32) (result i32) (call $deep (local.get 0)))",
			1,
		),
		options,
	)
	w.object("other", w.read("other.wat"), options)
}

func TestObjectsServeAHost(t *testing.T) {
	onEachTargetAndAllocator(t, func(t *testing.T, options Options) {
		w := newHostWorkshop(t)
		w.hostedObjects(options)
		w.linkFreestanding(options.Target, "host.c", "registers.S", "guest.o", "other.o")
		w.runHost(options.Target)
	})
}

func TestObjectsLinkWithTheSystemsCompiler(t *testing.T) {
	if testenv.Emulator(t, DefaultTarget) != nil {
		t.Skip("cc makes code for another processor here")
	}
	w := newHostWorkshop(t)
	w.hostedObjects(Options{})
	build := []string{
		"-O2", "-Wall", "-Werror", "-Wno-unused-function", "-fPIE", "-pie", "-pthread", "-Wl,--fatal-warnings,-z,text",
		"-o", "host", "host.c", "registers.S",
	}
	t.Run("PIE", func(t *testing.T) {
		w := workshop{t, w.dir}
		w.tool("cc", append(build, "guest.o", "other.o")...)
		w.runHost(DefaultTarget)
	})
	t.Run("shared library", func(t *testing.T) {
		w := workshop{t, w.dir}
		w.tool("cc", "-shared", "-Wl,--fatal-warnings,-z,text", "-o", "guest.so", "guest.o")
		w.tool("cc", append(build, "./guest.so", "other.o")...)
		w.runHost(DefaultTarget)
	})
	t.Run("a fault of a host with no handler kills it", func(t *testing.T) {
		w := workshop{t, w.dir}
		w.tool("cc", append(build, "-DNO_HANDLER", "guest.o", "other.o")...)
		host := w.host(DefaultTarget)
		printed, _ := host.CombinedOutput()
		assert.Equal(t, "faulting\n", string(printed))
		assert.Equal(t, syscall.SIGSEGV, host.ProcessState.Sys().(syscall.WaitStatus).Signal())
	})
}

// conventionCases has a letter for each parameter and then each result: i and l for integers, and f and d for floats.
func conventionCases() []string {
	cases := []string{
		":", "i:i", "l:l", "f:f", "d:d", "iiiiiiiiiiii:i", "llllllllll:l", "ffffffffffffffffff:f", "dddddddddddddddd:d",
		// With 32 bits, these split a pair between a register and the stack, and then align the next or do not need to.
		"iiiiiil:l", "iiiiiill:l", "iiiiiilil:l", "iiiiiiiil:l", "iiiiiiddddddddd:d", "iiiiiiddddddddddfd:d",
		"iiiiiiiddddddddfd:f",
		":ii", ":lf", "iiiiii:dlfi", "iiiiiiiil:ll", "ldfi:ilfdilfdilfdilfdffdd",
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 10 {
		var letters []byte
		for range random.IntN(28) {
			letters = append(letters, "ilfd"[random.IntN(4)])
		}
		letters = append(letters, ':')
		for range random.IntN(4) {
			letters = append(letters, "ilfd"[random.IntN(4)])
		}
		cases = append(cases, string(letters))
	}
	return cases
}

// passedValue has a literal that means the same in C and in WebAssembly.
type passedValue struct {
	typ     wasm.ValType
	literal string
}

func passedValues(letters string, random *rand.Rand) (values []passedValue) {
	for _, letter := range letters {
		values = append(values, map[rune]passedValue{
			'i': {wasm.I32, fmt.Sprint(int32(random.Uint32()))}, 'l': {wasm.I64, fmt.Sprint(int64(random.Uint64()))},
			'f': {wasm.F32, fmt.Sprintf("%x", float32(random.NormFloat64()))},
			'd': {wasm.F64, fmt.Sprintf("%x", random.NormFloat64())},
		}[letter])
	}
	return values
}

// spell fills in a template for each value.
func spell(values []passedValue, template string) (text string) {
	for i, v := range values {
		text += strings.NewReplacer("TYPE", v.typ.String(), "IN_C", cTypes[v.typ], "VALUE", v.literal, "#",
			fmt.Sprint(i)).
			Replace(template)
	}
	return text
}

// Each side checks what it gets and passes on other values, so that a mistake made in both directions cannot cancel
// out.
func TestObjectsFollowTheCConvention(t *testing.T) {
	var imports, exports, host, calls strings.Builder
	random := rand.New(rand.NewPCG(3, 4))
	for n, letters := range conventionCases() {
		params, results, _ := strings.Cut(letters, ":")
		toGuest := passedValues(params, random)
		toHost := passedValues(params, random)
		fromHost := passedValues(results, random)
		fromGuest := passedValues(results, random)
		signature := spell(toGuest, "(param TYPE)") + spell(fromGuest, "(result TYPE)")
		fmt.Fprintf(&imports, "(import \"host\" \"%d\" (func $%[1]d %s))\n", n, signature)
		fmt.Fprintf(&exports, "(func (export \"%d\") %s %s (call $%[1]d %[4]s)", n, signature,
			spell(toGuest, "(if (TYPE.ne (local.get #) (TYPE.const VALUE)) (then unreachable))"),
			spell(toHost, "(TYPE.const VALUE)"))
		returned := "void"
		pointers := spell(fromHost, ", IN_C *r#")
		finish := spell(fromHost, "*r# = VALUE;")
		assigned := ""
		addresses := spell(fromGuest, ", &r#")
		if len(results) == 1 {
			returned = cTypes[fromHost[0].typ]
			pointers = ""
			finish = spell(fromHost, "return VALUE;")
			assigned = "r0 ="
			addresses = ""
		}
		slices.Reverse(fromHost)
		fmt.Fprintf(&exports, "%s %s)\n", spell(fromHost, "(if (TYPE.ne (TYPE.const VALUE)) (then unreachable))"),
			spell(fromGuest, "(TYPE.const VALUE)"))
		fmt.Fprintf(&host,
			"%s guest_import_host_%d(guest_instance *given %s%s) { CHECK(given == instance && reached++ == "+
				"%[2]d); %[5]s %s }\n",
			returned, n, spell(toHost, ", IN_C p#"), pointers, spell(toHost, "CHECK(p# == VALUE);"), finish)
		fmt.Fprintf(&calls,
			"{ %s %s guest_export_%d(instance %s%s); CHECK(!guest_trap(instance) && reached == %[3]d + 1); %[6]s }\n",
			spell(fromGuest, "IN_C r#;"), assigned, n, spell(toGuest, ", VALUE"), addresses,
			spell(fromGuest, "CHECK(r# == VALUE);"))
	}
	onEachTargetAndAllocator(t, func(t *testing.T, options Options) {
		w := newHostWorkshop(t)
		w.object("guest", fmt.Sprint("(module ", &imports, &exports, ")"), options)
		w.write("host.c", fmt.Sprintf(`#include "guest.h"
			#include "system.h"
			static guest_instance *instance; static int reached;
			%s int main(void) { instance = guest_new(0, 0); %s say("done\n"); return 0; }`, &host, &calls))
		w.linkFreestanding(options.Target, "-O0", "host.c", "guest.o")
		w.runHost(options.Target)
	})
}

var awkwardNames = []string{
	"a-b", "a_b", "a.b", "a_b_2", "", "*/ int broken; /*", "x(void);\n#error injected", "??/\n", "\x1b[2J\x00\r",
	"\u202e", "NAME IMPORTS", "$d", ".L1", "_start", "futamura.Trap", "guest_new", "     0  90  nop", "; comment",
}

// awkwardModule exports, imports and names a function by each of those. Export n returns n.
func awkwardModule() string {
	var imports, functions strings.Builder
	for n, name := range awkwardNames {
		var quoted string
		for _, b := range []byte(name) {
			quoted += fmt.Sprintf(`\%02x`, b)
		}
		fmt.Fprintf(&imports, `(import "%s" "%[1]s" (func (param v128))) (import "host" "%[1]s" (func))`, quoted)
		fmt.Fprintf(&functions, `(func (@name "%s") (export "%[1]s") (result i32) (i32.const %d))`, quoted, n)
	}
	return fmt.Sprint("(module ", &imports, &functions, `(func (@name "a_b") (export "twin")))`)
}

func assertOnlyText(t *testing.T, text string) {
	assert.NotRegexp(t, `[^\n\pL\pN\pP\pS ]`, text)
}

func TestObjectNamesStayText(t *testing.T) {
	w := newHostWorkshop(t)
	w.object("guest", awkwardModule(), Options{})
	assertOnlyText(t, w.read("guest.h"))
	assert.Contains(t, w.read("guest.h"), `int32_t guest_export_a_b_3(guest_instance *); /* "a-b" */`)
	w.write("twice.c", "#include \"guest.h\"\n#include \"guest.h\"\ntypedef int broken;\n")
	for _, language := range [][]string{{"-xc", "-std=c99"}, {"-xc++", "-std=c++11"}} {
		w.tool("clang-19", append(language, "-Wall", "-Wextra", "-pedantic", "-Werror", "-fsyntax-only", "twice.c")...)
	}
	w.write("host.c", `#include "guest.h"
		#include "system.h"
		int main(void) {
			guest_instance *g = guest_new(0, 0);
			CHECK(guest_export_a_b_3(g) == 0 && guest_export_a_b(g) == 1 && guest_export_a_b_4(g) == 2);
			CHECK(guest_export_a_b_2(g) == 3 && guest_export_(g) == 4);
			say("done\n");
			return 0;
		}`)
	w.linkFreestanding(DefaultTarget, "host.c", "guest.o")
	w.runHost(DefaultTarget)

	file, err := elf.NewFile(bytes.NewReader([]byte(w.read("guest.o"))))
	require.NoError(t, err)
	symbols, err := file.Symbols()
	require.NoError(t, err)
	seen := map[string]bool{}
	for _, symbol := range symbols[2:] {
		assertOnlyText(t, symbol.Name)
		assert.Regexp(t, `^[A-Za-z_].*$`, symbol.Name)
		assert.False(t, seen[symbol.Name], symbol.Name)
		seen[symbol.Name] = true
	}
	assert.True(t, seen["wasm.$d"])
}

func TestObjectPrefixBecomesAnIdentifier(t *testing.T) {
	identifiers := map[string]string{
		"": "module", "my-app.v2": "my_app_v2", "3d": "module_3d", "*/": "__", "EXPORTS": "EXPORTS",
	}
	for prefix, expected := range identifiers {
		result, err := Compile(t.Context(), []byte("(module)"), Options{Format: Object, Prefix: prefix})
		require.NoError(t, err)
		assert.Contains(t, string(result.Header()), fmt.Sprintf("\nvoid %s_free(%[1]s_instance *);\n", expected))
	}
}
