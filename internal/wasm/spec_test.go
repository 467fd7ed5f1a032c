package wasm_test

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/spectest"
	"github.com/futamura/futamura/internal/wasm"
)

// readsFirstGlobal matches the modules with which older scripts refuse a constant that reads a defined global.
var readsFirstGlobal = regexp.MustCompile(
	`\(global (\$g )?i32 \(i32.const 0\)\) \((global i32|data|elem) \(global.get (0|\$g)\)`)

// isSuperseded reports whether a script refuses what the multi-memory proposal or Wasm 3.0 allows.
// Their own scripts, which are run, hold the current rule.
func isSuperseded(script, reason string, module *spectest.Node) bool {
	assumesOneMemory := reason == "multiple memories" || reason == "zero byte expected"
	return assumesOneMemory && !strings.Contains(script, "multi-memory") || readsFirstGlobal.MatchString(module.Text)
}

func TestSpecModulesAreAcceptedOrRefused(t *testing.T) {
	suites := slices.Concat(spectest.Core, spectest.Exceptions)
	spectest.Each(t, suites, func(t *testing.T, script string, commands []*spectest.Node) {
		for _, command := range commands {
			switch command.Head() {
			case "module":
				checkRoundTrip(t, command)
			case "assert_unlinkable", "assert_trap":
				if command.Item(1).Head() == "module" {
					checkRoundTrip(t, command.Item(1))
				}
			case "assert_invalid", "assert_malformed":
				source, isBinary := command.Item(1).Source(t)
				// The text format is Wasmtime's to judge.
				isOurs := isBinary || command.Head() == "assert_invalid"
				reason := command.Item(2).String()
				if isOurs && !isSuperseded(script, reason, command.Item(1)) {
					_, err := engine.Load(source)
					assert.Error(t, err, "line %d: %s", command.Line, reason)
				}
			}
		}
	})
}

func TestValidModulesAreAcceptedOrRefusedByName(t *testing.T) {
	spectest.Each(t, spectest.Refused, func(t *testing.T, _ string, commands []*spectest.Node) {
		for _, command := range commands {
			module := command
			if command.Head() == "assert_unlinkable" || command.Head() == "assert_trap" {
				module = command.Item(1)
			}
			if module.Head() != "module" || module.Item(1).Text == "instance" {
				continue
			}
			source, _ := module.Source(t)
			_, err := engine.Load(source)
			if _, isNamed := errors.AsType[*wasm.UnsupportedError](err); !isNamed {
				assert.NoError(t, err, "line %d", command.Line)
			}
		}
	})
}

func checkRoundTrip(t *testing.T, module *spectest.Node) {
	source, _ := module.Source(t)
	m, err := engine.Load(source)
	require.NoError(t, err, "line %d", module.Line)
	again, err := wasm.Decode(m.Encode())
	require.NoError(t, err, "line %d", module.Line)
	for i := range m.Funcs {
		m.Funcs[i].Offset = again.Funcs[i].Offset
	}
	for i := range m.Customs {
		m.Customs[i].After = again.Customs[i].After // an empty section before it is not written
	}
	m.CodeOffset = again.CodeOffset
	require.EqualExportedValues(t, m, again, "line %d", module.Line)
}
