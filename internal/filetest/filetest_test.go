// Package filetest runs the tests in testdata/filetests, whose format is in docs/ir.md.
package filetest

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

var (
	directive  = regexp.MustCompile(`(?m)^\s*;+ (run|error|check|next|not): (.*)$`)
	irHeader   = regexp.MustCompile(`(?m)^func\b`)
	caseHeader = regexp.MustCompile(`(?m)^=== (.*)\n`)
)

func TestFiles(t *testing.T) {
	paths, err := filepath.Glob("../../testdata/filetests/*/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		cases := caseHeader.Split(string(text), -1)
		require.Greater(t, len(cases), 1, "%s has no case", path)
		for i, header := range caseHeader.FindAllStringSubmatch(string(text), -1) {
			t.Run(filepath.Base(path)+"/"+header[1], func(t *testing.T) { runCase(t, cases[0]+cases[i+1]) })
		}
	}
}

func runCase(t *testing.T, text string) {
	var steps []string
	var expectations [][]string
	for _, match := range directive.FindAllStringSubmatch(text, -1) {
		if match[1] == "run" {
			steps = strings.Fields(match[2])
		} else {
			expectations = append(expectations, match[1:])
		}
	}
	require.NotEmpty(t, expectations, "a case must expect something")
	output, err := execute(directive.ReplaceAllString(text, ""), steps)
	if expectations[0][0] == "error" {
		require.ErrorContains(t, err, expectations[0][1])
		return
	}
	require.NoError(t, err)
	require.NoError(t, match(output, expectations), output)
}

// load parses the IR in a case or, if it has none, lifts the last function of its module.
func load(text string) (*ssa.Func, error) {
	fields, ir := text, ""
	if at := irHeader.FindStringIndex(text); at != nil {
		fields, ir = text[:at[0]], text[at[0]:]
	}
	module, err := engine.Load([]byte("(module\n" + fields + "\n)"))
	if err != nil {
		return nil, err
	}
	if ir != "" {
		return ssa.Parse(module, ir)
	}
	f := new(ssa.Func)
	_, err = f.Lift(module, uint32(len(module.Funcs)-1))
	return f, err
}

func execute(text string, steps []string) (output string, err error) {
	f, err := load(text)
	if err != nil {
		return "", err
	}
	options := opt.Options{Library: opt.NewLibrary(f.Module()), HasStackPointer: len(f.Module().Globals) > 0}
	err = f.Verify()
	for _, step := range steps {
		switch {
		case err != nil:
		case step == "residual":
			options.Residual = true
		case step == "headroom":
			options.MemoryHasHeadroom = true
		case step == "hints":
			options.TrustsHints = true
		case step == "emit":
			return emit(f)
		default:
			if err = new(opt.Optimizer).RunPasses(f, options, step); err == nil {
				err = f.Verify()
			}
		}
	}
	if err != nil {
		return "", err
	}
	if again, err := ssa.Parse(f.Module(), f.String()); err != nil || again.String() != f.String() {
		return "", fmt.Errorf("the text does not read back (%v):\n%v", err, f)
	}
	return f.String(), nil
}

// emit lists the body of a function, one instruction to a line.
func emit(f *ssa.Func) (listing string, err error) {
	body, err := new(backend.Emitter).Emit(f)
	if err != nil {
		return "", err
	}
	code := wasm.NewCodeReader(body)
	listing = fmt.Sprintf("locals %v\n", code.Locals())
	for in := new(wasm.Instr); code.Next(in); listing += "\n" {
		listing += in.Op.String()
		if kind := in.Op.Info().Imm; kind == wasm.ImmIndex || kind == wasm.ImmLabel || kind == wasm.ImmI32 {
			listing += fmt.Sprint(" ", in.Imm)
		}
	}
	return listing, wasm.NewValidator(f.Module()).Body(f.Signature(), body)
}

func match(output string, expectations [][]string) error {
	lines := strings.Split(output, "\n")
	for _, expectation := range expectations {
		kind, want := expectation[0], expectation[1]
		if kind == "not" {
			if strings.Contains(output, want) {
				return fmt.Errorf("found %q", want)
			}
			continue
		}
		for kind == "check" && len(lines) > 0 && !strings.Contains(lines[0], want) {
			lines = lines[1:]
		}
		if len(lines) == 0 || !strings.Contains(lines[0], want) {
			return fmt.Errorf("%s: did not find %q", kind, want)
		}
		lines = lines[1:]
	}
	return nil
}

func TestExpectationsCanFail(t *testing.T) {
	require.NoError(t, match("a\nb\nc", [][]string{{"check", "b"}, {"next", "c"}, {"not", "d"}}))
	require.Error(t, match("a\nb\nc", [][]string{{"check", "a"}, {"next", "c"}}))
	require.Error(t, match("a\nb\nc", [][]string{{"check", "b"}, {"check", "a"}}))
	require.Error(t, match("a\nb\nc", [][]string{{"not", "b"}}))
}
