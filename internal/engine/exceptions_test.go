package engine_test

// The specification's scripts for exception handling, with every module sent through the optimizer first.
// Wasmtime 25 runs them lowered, a current Wasmtime runs the try_table form, and V8 runs the legacy form.

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/spectest"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize"
)

// excludedWhenLowered says why a command cannot hold of lowered modules, or is empty.
func excludedWhenLowered(script string, command *spectest.Node) (reason string) {
	action := command.Item(1).Text
	switch {
	case strings.HasSuffix(script, "ref_null.wast"):
		return "the module gives an exnref to its host"
	case strings.Contains(action, `"catch-imported`), strings.Contains(action, `"imported-mismatch"`):
		return "the exception passes from one module to another"
	case command.Head() == "assert_unlinkable" && strings.Contains(command.Text, "(tag "):
		return "a lowered module imports no tags"
	}
	return ""
}

func TestExceptionSpecHoldsWhenLowered(t *testing.T) {
	for name, transform := range map[string]func(*testing.T, []byte) []byte{
		"alone": func(t *testing.T, source []byte) []byte {
			m, err := engine.Load(source)
			require.NoError(t, err)
			_, err = exceptions.Lower(m)
			require.NoError(t, err)
			return m.Encode()
		},
		"after opt": func(t *testing.T, source []byte) []byte {
			lowered, err := specialize.Optimize(t.Context(), source, specialize.OptimizeOptions{LowerExceptions: true})
			require.NoError(t, err)
			return lowered
		},
	} {
		t.Run(name, func(t *testing.T) {
			spectest.Each(t, spectest.Exceptions, func(t *testing.T, script string, commands []*spectest.Node) {
				r := newScriptRunner(t, transform)
				for _, command := range commands {
					if reason := excludedWhenLowered(script, command); reason != "" {
						t.Logf("line %d is left out: %s", command.Line, reason)
						continue
					}
					r.execute(command)
				}
				r.flush()
			})
		})
	}
}

func optimizedInItsForm(t *testing.T, module *spectest.Node) []byte {
	source, _ := module.Source(t)
	before, err := engine.Load(source)
	require.NoError(t, err)
	optimized := optimize(t, source)
	after, err := wasm.Decode(optimized)
	require.NoError(t, err)
	if form := exceptions.FormOf(after); form > exceptions.Bare {
		assert.Equal(t, exceptions.FormOf(before), form)
	}
	return optimized
}

func runScript(t *testing.T, file, text string, command ...string) {
	path := filepath.Join(t.TempDir(), file)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
	output, err := exec.Command(testenv.Tool(t, command[0]), append(command[1:], path)...).CombinedOutput()
	assert.NoError(t, err, "%s", output)
}

// optimizedScript returns the text of a script in which each valid module has been through the optimizer.
func optimizedScript(t *testing.T, commands []*spectest.Node) string {
	var script strings.Builder
	for _, command := range commands {
		text := command.Text
		module := command
		if command.Item(1).Head() == "module" {
			module = command.Item(1)
		}
		if command.Head() == "assert_invalid" || command.Head() == "assert_malformed" {
			continue // the codec's own test has these
		}
		if module.Head() == "module" {
			name, _ := module.Name()
			escaped := strings.ReplaceAll(fmt.Sprintf(" % x", optimizedInItsForm(t, module)), " ", `\`)
			text = strings.Replace(text, module.Text, fmt.Sprintf(`(module %s binary "%s")`, name, escaped), 1)
		}
		script.WriteString(text + "\n")
	}
	return script.String()
}

func TestTryTableSpecHoldsAfterOptimize(t *testing.T) {
	spectest.Each(t, spectest.Exceptions[:1], func(t *testing.T, _ string, commands []*spectest.Node) {
		runScript(t, "script.wast", optimizedScript(t, commands), "wasmtime", "wast", "-Wexceptions=y")
	})
}

const nodePrelude = `const assert = require("assert"), imports = {}; let latest;
const load = (base64) =>
  new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(base64, "base64")), imports).exports;
`

// javaScriptFormats turn the text of a constant into the value that JavaScript sees.
var javaScriptFormats = map[string]string{
	"i32.const": "%s|0",
	"i64.const": "%sn",
	"f32.const": "Math.fround(%s)",
	"f64.const": "%s",
}

func javaScriptValues(constants []*spectest.Node) string {
	var values []string
	for _, c := range constants {
		values = append(values, fmt.Sprintf(javaScriptFormats[c.Head()], c.Item(1).Text))
	}
	return strings.Join(values, ", ")
}

func TestLegacySpecHoldsAfterOptimize(t *testing.T) {
	spectest.Each(t, spectest.Exceptions[1:], func(t *testing.T, _ string, commands []*spectest.Node) {
		script := nodePrelude
		for _, command := range commands {
			call := ""
			if action := command.Item(1); action.Head() == "invoke" {
				call = fmt.Sprintf("latest[%s](%s)", action.Item(1).Text, javaScriptValues(action.Items[2:]))
			}
			switch command.Head() {
			case "module":
				encoded, err := json.Marshal(optimizedInItsForm(t, command))
				require.NoError(t, err)
				script += fmt.Sprintf("latest = load(%s);\n", encoded)
			case "register":
				script += fmt.Sprintf("imports[%s] = latest;\n", command.Item(1).Text)
			case "assert_return":
				want := javaScriptValues(command.Items[2:])
				script += fmt.Sprintf("assert.deepStrictEqual([%s ?? []].flat(), [%s]);\n", call, want)
			case "assert_exception":
				script += fmt.Sprintf("assert.throws(() => %s, WebAssembly.Exception);\n", call)
			case "assert_trap":
				script += fmt.Sprintf("assert.throws(() => %s, WebAssembly.RuntimeError);\n", call)
			default:
				require.Contains(t, []string{"assert_invalid", "assert_malformed"}, command.Head())
			}
		}
		runScript(t, "script.cjs", script, "node")
	})
}
