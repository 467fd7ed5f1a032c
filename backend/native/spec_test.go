package native

// The modules of a script that are linked to one another become one program, with a function for each command.
// It prints each one's outcome, and goes on after a trap.

import (
	"flag"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/spectest"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa/opt"
)

var everyScript = flag.Bool("all", false,
	"run every script of the specification on the emulated targets, and not a sample")

// step is a command, and the module that it defines or acts on.
type step struct {
	*spectest.Node
	owner *scriptModule
}

type scriptModule struct {
	*wasm.Module
	providers []*scriptModule // by import
	leader    *scriptModule
}

func (m *scriptModule) group() *scriptModule {
	for m.leader != nil {
		m = m.leader
	}
	return m
}

func (m *scriptModule) join(other *scriptModule) {
	if m.group() != other.group() {
		m.group().leader = other.group()
	}
}

func load(t *testing.T, source []byte) *scriptModule {
	m, err := engine.Load(source)
	require.NoError(t, err)
	return &scriptModule{Module: m}
}

// plan divides a script's commands among programs. Modules that have neither memory nor table share one, to save time.
func plan(t *testing.T, commands []*spectest.Node) (programs [][]step) {
	functions := load(t, []byte("(module "+spectest.HostFunctions+")"))
	state := load(t, []byte("(module "+spectest.HostState+")"))
	named := map[string]*scriptModule{}
	registered := map[string]*scriptModule{}
	plain := new(scriptModule)
	var steps []step
	for _, command := range commands {
		switch head, definition := command.Head(), command; {
		case head == "assert_invalid" || head == "assert_malformed" || head == "assert_unlinkable":
		case head == "register":
			registered[command.Item(1).String()] = named[command.Item(2).Text]
		case head == "module" || command.Item(1).Head() == "module":
			if head != "module" {
				definition = command.Item(1)
			}
			source, _ := definition.Source(t)
			m := load(t, source)
			for _, imp := range m.Imports {
				provider := registered[imp.Module]
				if _, isState := state.Export(imp.Name); provider == nil && isState {
					provider = state
				}
				if provider == nil {
					provider = functions
				} else {
					m.join(provider)
				}
				m.providers = append(m.providers, provider)
			}
			if len(m.Memories)+len(m.Tables) == 0 {
				m.join(plain)
			}
			if name, _ := definition.Name(); head == "module" {
				named[name] = m
				named[""] = m
			}
			steps = append(steps, step{command, m})
		default:
			name, _ := actionOf(command).Name()
			steps = append(steps, step{command, named[name]})
		}
	}
	position := map[*scriptModule]int{}
	for _, s := range steps {
		if _, known := position[s.owner.group()]; !known {
			position[s.owner.group()] = len(programs)
			programs = append(programs, nil)
		}
		programs[position[s.owner.group()]] = append(programs[position[s.owner.group()]], s)
	}
	return programs
}

func actionOf(command *spectest.Node) *spectest.Node {
	if strings.HasPrefix(command.Head(), "assert") {
		return command.Item(1)
	}
	return command
}

func (s step) defines() bool { return actionOf(s.Node).Head() == "module" }

const checkerFrame = `(module (import "" "" (func $print (param i64))) %s
	(table funcref (elem %s)) (global $next (mut i32) (i32.const 0))
	(func $run (export "_start") (local $step i32)
	  (loop $again (if (i32.lt_u (local.tee $step (global.get $next)) (table.size 0)) (then
	  (global.set $next (i32.add (local.get $step) (i32.const 1)))
	  (call $print (i64.extend_i32_u (call_indirect (result i32) (local.get $step)))) (br $again)))))
	(func (export "trapped") (param i32) (call $print (i64.extend_i32_s (i32.xor (local.get 0) (i32.const -1))))
	  (call $run))
	%s)`

func buildProgram(t *testing.T, steps []step) (program *wasm.Module, castsReferences bool) {
	g := new(merger)
	members := map[*scriptModule]*member{}
	g.Imports = []wasm.Import{{Module: "runtime", Name: "Print"}}
	g.Funcs = []wasm.Func{{Imported: true}}
	g.Types = []wasm.FuncType{{Params: []wasm.ValType{wasm.I64}}}
	var add func(m *scriptModule, keepsSegments bool) *member
	add = func(m *scriptModule, keepsSegments bool) *member {
		if members[m] == nil {
			var imports []uint32
			for i, provider := range m.providers {
				imports = append(imports, add(provider, false).exported(m.Imports[i].Name))
			}
			members[m] = g.add(m.Module, imports, keepsSegments)
		}
		return members[m]
	}
	isAlone := !slices.ContainsFunc(steps[1:], step.defines) && steps[0].Head() == "module"
	imports := []uint32{0}
	var declarations, elements, functions strings.Builder
	for i, s := range steps {
		owner := add(s.owner, isAlone)
		declaration := fmt.Sprintf(`(import "" "" (func $%d))`, i)
		code := fmt.Sprintf("(call $%d)", i)
		results := []wasm.ValType(nil)
		var expected []*spectest.Node
		imports = append(imports, owner.initialize)
		if !s.defines() {
			_, rest := actionOf(s.Node).Name()
			declaration, code, results = spectest.DescribeAction(owner.Module, rest[0].String(), i, rest[1:])
			imports[len(imports)-1] = owner.exported(rest[0].String())
			if s.Head() == "assert_return" {
				expected = s.Items[2:]
			}
		}
		declarations.WriteString(declaration)
		fmt.Fprintf(&elements, "$step%d ", i)
		fmt.Fprintf(&functions, "(func $step%d (result i32) %s)\n", i, spectest.CheckResults(code, results, expected))
	}
	// These two are not valid. They rely on a reference being an i64 in the end.
	castsReferences = strings.Contains(functions.String(), "$extern") || strings.Contains(functions.String(), "$id")
	if castsReferences {
		number := []wasm.ValType{wasm.I32}
		reference := []wasm.ValType{wasm.ExternRef}
		get := wasm.Code{}.Op(wasm.LocalGet, 0)
		declarations.WriteString(
			`(import "" "" (func $extern (param i32) (result externref)))
			  (import "" "" (func $id (param externref) (result i32)))`,
		)
		imports = append(
			imports,
			g.AddFunction(wasm.FuncType{Params: number, Results: reference},
				slices.Clone(get).Op(wasm.I64ExtendI32U, 0).Op(wasm.I64Const, 1<<40).Op(wasm.I64Or, 0).Body()),
			g.AddFunction(wasm.FuncType{Params: reference, Results: number}, get.Op(wasm.I32WrapI64, 0).Body()),
		)
	}
	checker := g.add(load(t, fmt.Appendf(nil, checkerFrame, &declarations, &elements, &functions)).Module, imports,
		true)
	g.Exports = []wasm.Export{
		{Name: "_start", Index: checker.exported("_start")}, {Name: "trapped", Index: checker.exported("trapped")},
	}
	for function := range uint32(len(g.Funcs)) {
		g.Elems = append(g.Elems, wasm.Elem{Mode: wasm.Declarative, Type: wasm.FuncRef, Funcs: []uint32{function}})
	}
	g.HasDataCount = true
	// What was imported is now defined, and it is the decoder that follows one constant to another.
	program, err := wasm.Decode(g.Encode())
	require.NoError(t, err)
	return program, castsReferences
}

func runProgram(t *testing.T, steps []step, options Options) (inlined int64) {
	options.Check = true
	options.afterTrap = "trapped"
	options.Workers = 1
	program, castsReferences := buildProgram(t, steps)
	options.castsReferences = castsReferences
	result, err := compileModule(t.Context(), program, machines[options.Target](), options)
	require.NoError(t, err, "line %d", steps[0].Line)
	inlined = result.inlined
	printed, err := testenv.Native(t, options.Target, result.File()).CombinedOutput()
	outcomes := strings.Fields(string(printed))
	require.NoError(t, err, "line %d: %s", steps[min(len(outcomes), len(steps)-1)].Line,
		printed[max(0, len(printed)-200):])
	require.Len(t, outcomes, len(steps))
	for i, s := range steps {
		outcome := outcomes[i]
		if number, _ := strconv.Atoi(outcome); number < 0 {
			outcome = runtime.TrapNames[^number]
		}
		switch s.Head() {
		case "assert_trap", "assert_exhaustion":
			assert.Contains(t, outcome, spectest.TrapText(s.Item(2).String()), "line %d", s.Line)
		case "assert_exception":
			assert.Equal(t, "uncaught exception", outcome, "line %d", s.Line)
		default:
			assert.Equal(t, "1", outcome, "line %d: %.300s", s.Line, s.Text)
		}
	}
	return inlined
}

func TestSpec(t *testing.T) {
	const sampled = 8
	spectest.Each(
		t,
		slices.Concat(spectest.Core, spectest.Exceptions),
		func(t *testing.T, name string, commands []*spectest.Node) {
			digest := fnv.New32()
			digest.Write([]byte(name))
			programs := plan(t, commands)
			// These are few and short, and are legalized in ways that no other script is.
			isOfItsOwnKind := strings.HasSuffix(name, "atomic.wast") || strings.HasSuffix(name, "wide-arithmetic.wast")
			isAlwaysRun := *everyScript || isOfItsOwnKind
			for i, target := range Targets() {
				if !isAlwaysRun && target != DefaultTarget && (int(digest.Sum32()>>8)+i)%sampled != 0 {
					continue
				}
				for _, level := range []opt.Level{opt.Fast, opt.Quick} {
					t.Run(fmt.Sprint(target, "/", level), func(t *testing.T) {
						inlined := int64(0)
						for _, steps := range programs {
							inlined += runProgram(t, steps, Options{Target: target, Level: level})
						}
						// Each step calls an export, so at -O2 most scripts test the inliner too.
						if level == opt.Fast && strings.HasPrefix(name, "call") {
							assert.Positive(t, inlined)
						}
					})
				}
			}
		},
	)
}
