package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/snapshot"
)

// moduleFlags are the flags of the commands that turn one module into another.
type moduleFlags struct {
	input, output string
	snapshot      snapshot.Options
}

func (m *moduleFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVarP(&m.input, "input", "i", "", "read the module from `FILE`, binary or text")
	flags.StringVarP(&m.output, "output", "o", "", "write the module to `FILE`")
	flags.StringVar(&m.snapshot.InitFunc, "init-func", "", "initialize by calling `EXPORT` (default wizer-initialize or wizer.initialize)")
	flags.BoolVar(&m.snapshot.KeepInitFunc, "keep-init-func", false, "keep that export in the output")
	flags.StringArrayVar(&m.snapshot.Dirs, "dir", nil, "let the guest use `DIR` while it initializes (repeatable)")
}

// read returns the input, once it is sure that the output can be written.
func (m *moduleFlags) read(args []string) ([]byte, error) {
	if m.input != "" {
		args = append(args, m.input)
	}
	switch {
	case len(args) == 0:
		return nil, errors.New("no input module; name one, as an argument or with -i")
	case len(args) > 1:
		return nil, fmt.Errorf("several inputs were given: %q; name one module, and repeat --dir for each folder", args)
	case m.output == "":
		return nil, errors.New("no output file; name one with -o")
	}
	m.input = args[0]
	module, err := readModule(m.input)
	if err != nil {
		return nil, err
	}
	return module, atomicfile.Check(m.output)
}

func readModule(path string) ([]byte, error) {
	module, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w; give the path of a .wasm or .wat file", path, cmp.Or(errors.Unwrap(err), err))
	}
	return module, nil
}
