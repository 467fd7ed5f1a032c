package filetest

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

func TestFiles(t *testing.T) {
	paths, err := filepath.Glob("../../testdata/filetests/*/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		if filepath.Base(filepath.Dir(path)) == "machine" {
			continue // The test of backend/internal/isel runs these.
		}
		cases, err := ReadFile(path)
		require.NoError(t, err)
		for _, c := range cases {
			t.Run(c.Name, func(t *testing.T) {
				output, err := execute(&c)
				require.NoError(t, c.Judge(output, err), output)
			})
		}
	}
}

// execute runs a case's steps, verifies the IR after each pass, and returns the text of the result.
func execute(c *Case) (string, error) {
	f, err := c.Load()
	if err != nil {
		return "", err
	}
	options := opt.Options{Library: opt.NewLibrary(f.Module()), HasStackPointer: len(f.Module().Globals) > 0}
	options.After = func(_ string, f *ssa.Func) error { return f.Verify() }
	for _, step := range c.Steps {
		switch step {
		case "residual":
			options.Residual = true
		case "headroom":
			options.MemoryHasHeadroom = true
		case "hints":
			options.TrustsHints = true
		case "long":
			options.IsLongLoop = func(ssa.Value) bool { return true }
		case "guess":
			options.Guard = guessFirstFunction
		case "emit":
			return emit(f)
		default:
			if err := new(opt.Optimizer).RunPasses(f, options, step); err != nil {
				return "", err
			}
		}
	}
	return printAndReadBack(f)
}

// printAndReadBack makes every case a test of the text form too.
func printAndReadBack(f *ssa.Func) (string, error) {
	text := f.String()
	again, err := ssa.Parse(f.Module(), text)
	if err != nil {
		return text, fmt.Errorf("the text does not read back: %w", err)
	}
	if again.String() != text {
		return text, fmt.Errorf("the text reads back as:\n%v", again)
	}
	return text, nil
}

// emit lists the Wasm body of a function, one instruction to a line, and validates it.
func emit(f *ssa.Func) (string, error) {
	body, err := new(backend.Emitter).Emit(f)
	if err != nil {
		return "", err
	}
	var listing strings.Builder
	code := wasm.NewCodeReader(body)
	fmt.Fprintf(&listing, "locals %v\n", code.Locals())
	var in wasm.Instr
	for code.Next(&in) {
		switch in.Op.Info().Imm {
		case wasm.ImmIndex, wasm.ImmLabel, wasm.ImmI32:
			fmt.Fprintln(&listing, in.Op, in.Imm)
		default:
			fmt.Fprintln(&listing, in.Op)
		}
	}
	return listing.String(), wasm.NewValidator(f.Module()).Body(f.Signature(), body)
}
