package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/bytecodealliance/wasmtime-go/v25"
)

func configureWASI(store *wasmtime.Store, opts Options) error {
	config := wasmtime.NewWasiConfig()
	defer config.Close()
	for _, arg := range opts.Args {
		if !isWASIString(arg) {
			return fmt.Errorf("cannot pass the argument %q: WASI takes only UTF-8 text", arg)
		}
	}
	config.SetArgv(opts.Args)
	config.SetEnv(environment())
	for _, dir := range opts.Dirs {
		if err := preopen(config, dir); err != nil {
			return fmt.Errorf("cannot give the guest the directory %q: %w", dir, err)
		}
	}
	if err := connectStreams(config, opts); err != nil {
		return err
	}
	store.SetWasi(config)
	return nil
}

func isWASIString(s string) bool { return utf8.ValidString(s) && !strings.Contains(s, "\x00") }

// environment replaces bytes that are not UTF-8, on which Wasmtime would abort the process.
func environment() (names, values []string) {
	for _, entry := range os.Environ() {
		if name, value, ok := strings.Cut(strings.ToValidUTF8(entry, "\uFFFD"), "="); ok {
			names, values = append(names, name), append(values, value)
		}
	}
	return names, values
}

func preopen(config *wasmtime.WasiConfig, dir string) error {
	info, err := os.Stat(dir)
	switch {
	case !isWASIString(dir):
		return errors.New("its name is not UTF-8")
	case errors.Is(err, fs.ErrNotExist):
		return errors.New("it does not exist; create it, or correct the name")
	case err != nil:
		return errors.Unwrap(err)
	case !info.IsDir():
		return errors.New("it is not a directory")
	case config.PreopenDir(dir, dir) != nil:
		return errors.New("it cannot be opened; check its permissions")
	}
	return nil
}

func connectStreams(config *wasmtime.WasiConfig, opts Options) error {
	streams := []struct {
		name, path string
		inherit    func()
		redirect   func(string) error
	}{
		{"input", opts.Stdin, config.InheritStdin, config.SetStdinFile},
		{"output", opts.Stdout, config.InheritStdout, config.SetStdoutFile},
		{"error", opts.Stderr, config.InheritStderr, config.SetStderrFile},
	}
	for _, stream := range streams {
		if stream.path == "" {
			stream.inherit()
		} else if stream.redirect(stream.path) != nil {
			return fmt.Errorf("cannot open %q as the guest's standard %s", stream.path, stream.name)
		}
	}
	return nil
}

// procExit stands in for Wasmtime's, which turns a status above 125 into a trap and loses it.
func procExit(_ Caller, args []uint64) ([]uint64, error) {
	return nil, &ExitError{Status: int(int32(args[0]))}
}
