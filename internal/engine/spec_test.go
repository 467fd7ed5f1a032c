package engine_test

// The specification's scripts, run on Wasmtime with every module sent through the optimizer first.
// This is here because it links modules to one another, which takes more of Wasmtime than the package offers.

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bytecodealliance/wasmtime-go/v25"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/spectest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize"
)

type instance struct {
	*wasmtime.Instance
	module *wasm.Module
}

type scriptRunner struct {
	t         *testing.T
	store     *wasmtime.Store
	linker    *wasmtime.Linker
	instances map[string]instance // "" is the latest
	pending   []*spectest.Node
	transform func(*testing.T, []byte) []byte
}

func optimize(t *testing.T, source []byte) []byte {
	options := specialize.OptimizeOptions{Notice: func(text string) { t.Error(text) }}
	optimized, err := specialize.Optimize(t.Context(), source, options)
	require.NoError(t, err)
	return optimized
}

func TestSpecHoldsAfterOptimize(t *testing.T) {
	spectest.Each(t, spectest.Core, func(t *testing.T, _ string, commands []*spectest.Node) {
		r := newScriptRunner(t, optimize)
		for _, command := range commands {
			r.execute(command)
		}
		r.flush()
	})
}

// The test above has Wasmtime 25 run our own lowering of some of these. Here they run as they are.
func TestRecentSpecHoldsOnACurrentWasmtime(t *testing.T) {
	spectest.Each(t, spectest.Recent, func(t *testing.T, _ string, commands []*spectest.Node) {
		script := optimizedScript(t, commands)
		runScript(t, "script.wast", script, "wasmtime", "wast", "-Wwide-arithmetic=y,threads=y,gc=y")
	})
}

func newScriptRunner(t *testing.T, transform func(*testing.T, []byte) []byte) *scriptRunner {
	config := wasmtime.NewConfig()
	config.SetCraneliftOptLevel(wasmtime.OptLevelNone)
	wasmEngine := wasmtime.NewEngineWithConfig(config)
	r := &scriptRunner{t: t, store: wasmtime.NewStore(wasmEngine), linker: wasmtime.NewLinker(wasmEngine),
		instances: map[string]instance{}, transform: transform}
	t.Cleanup(r.store.Close)
	r.linker.AllowShadowing(true)
	host, err := r.instantiate([]byte("(module " + spectest.HostFunctions + spectest.HostState + ")"))
	require.NoError(t, err)
	require.NoError(t, r.linker.DefineInstance(r.store, "spectest", host.Instance))
	return r
}

func (r *scriptRunner) instantiate(source []byte) (instance, error) {
	optimized := r.transform(r.t, source)
	decoded, err := wasm.Decode(optimized)
	require.NoError(r.t, err)
	runnable, err := engine.Lowered(optimized)
	require.NoError(r.t, err)
	module, err := wasmtime.NewModule(r.store.Engine, runnable)
	require.NoError(r.t, err)
	made, err := r.linker.Instantiate(r.store, module)
	return instance{Instance: made, module: decoded}, err
}

func (r *scriptRunner) execute(command *spectest.Node) {
	switch head := command.Head(); {
	case head == "assert_invalid" || head == "assert_malformed": // the codec's own test has these
	case head == "module":
		r.flush()
		source, _ := command.Source(r.t)
		made, err := r.instantiate(source)
		require.NoError(r.t, err, "line %d", command.Line)
		name, _ := command.Name()
		r.instances[name] = made
		r.instances[""] = made
	case head == "register":
		registered := r.instances[command.Item(2).Text]
		require.NoError(r.t, r.linker.DefineInstance(r.store, command.Item(1).String(), registered.Instance))
	case command.Item(1).Head() == "module":
		r.flush()
		source, _ := command.Item(1).Source(r.t)
		_, err := r.instantiate(source)
		assert.Error(r.t, err, "line %d", command.Line)
	default:
		r.pending = append(r.pending, command)
	}
}

// flush runs the pending commands. Each becomes a function of one module, so that Wasmtime's own
// parser reads the constants, and no value has to pass through the bindings.
func (r *scriptRunner) flush() {
	text, imports := r.checkerText()
	binary, err := engine.Assemble(text)
	require.NoError(r.t, err)
	module, err := wasmtime.NewModule(r.store.Engine, binary)
	require.NoError(r.t, err)
	checker, err := wasmtime.NewInstance(r.store, module, imports)
	require.NoError(r.t, err)
	for i, command := range r.pending {
		held, err := checker.GetFunc(r.store, fmt.Sprint(i)).Call(r.store)
		switch command.Head() {
		case "assert_trap", "assert_exhaustion":
			assert.ErrorContains(r.t, err, spectest.TrapText(command.Item(2).String()), "line %d", command.Line)
		case "assert_exception":
			assert.ErrorContains(r.t, err, exceptions.Uncaught, "line %d", command.Line)
		default:
			assert.NoError(r.t, err, "line %d", command.Line)
			assert.EqualValues(r.t, 1, held, "line %d: %s", command.Line, command.Text)
		}
	}
	r.pending = nil
}

// checkerText returns that module. Each function is exported under its number, and returns 1 if its results are right.
func (r *scriptRunner) checkerText() (text string, imports []wasmtime.AsExtern) {
	// Scripts write an external reference as a number, and only the host can convert between the two.
	toReference := func(id wasmtime.Val) wasmtime.Val { return wasmtime.ValExternref(id.I32()) }
	toNumber := func(ref wasmtime.Val) wasmtime.Val { return wasmtime.ValI32(ref.Externref().(int32)) }
	imports = []wasmtime.AsExtern{
		r.converter(wasmtime.KindI32, wasmtime.KindExternref, toReference),
		r.converter(wasmtime.KindExternref, wasmtime.KindI32, toNumber),
	}
	var header, functions strings.Builder
	header.WriteString(`(import "" "" (func $extern (param i32) (result externref)))`)
	header.WriteString(`(import "" "" (func $id (param externref) (result i32)))`)
	for i, command := range r.pending {
		action := command
		if strings.HasPrefix(command.Head(), "assert") {
			action = command.Item(1)
		}
		var expected []*spectest.Node
		if command.Head() == "assert_return" {
			expected = command.Items[2:]
		}
		name, rest := action.Name()
		owner := r.instances[name]
		export := rest[0].String()
		declaration, code, results := spectest.DescribeAction(owner.module, export, i, rest[1:])
		imports = append(imports, owner.GetExport(r.store, export))
		header.WriteString(declaration)
		body := spectest.CheckResults(code, results, expected)
		fmt.Fprintf(&functions, "(func (export \"%d\") (result i32) %s)\n", i, body)
	}
	return "(module " + header.String() + functions.String() + ")", imports
}

func (r *scriptRunner) converter(from, to wasmtime.ValKind, convert func(wasmtime.Val) wasmtime.Val) *wasmtime.Func {
	params := []*wasmtime.ValType{wasmtime.NewValType(from)}
	results := []*wasmtime.ValType{wasmtime.NewValType(to)}
	callback := func(_ *wasmtime.Caller, args []wasmtime.Val) ([]wasmtime.Val, *wasmtime.Trap) {
		return []wasmtime.Val{convert(args[0])}, nil
	}
	return wasmtime.NewFunc(r.store, wasmtime.NewFuncType(params, results), callback)
}
