package snapshot

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/wasm"
)

// ComponentAccess is what a component may use while it initializes. Any other import traps if called.
type ComponentAccess struct {
	WASIp2, WASIp3, HTTP bool
}

const wasmtimeAdvice = "install Wasmtime 39 or later (cargo install wasmtime-cli) and put it on PATH, " +
	"or run 'wasmtime wizer IN -o SNAPSHOT' elsewhere and give that snapshot without -w"

var errUnknownImport = errors.New("the component has an import that wasmtime can neither provide nor stub")

// takeComponent has the wasmtime command do the work, because the Go bindings cannot run a component.
func takeComponent(ctx context.Context, binary []byte, opts Options) ([]byte, error) {
	if _, err := wasm.DecodeComponent(binary); err != nil {
		return nil, err
	}
	wasmtime, err := exec.LookPath("wasmtime")
	if err != nil {
		return nil, errors.New("initializing a component needs the wasmtime command; " + wasmtimeAdvice)
	}
	if exec.CommandContext(ctx, wasmtime, "help", "wizer").Run() != nil {
		return nil, cmp.Or(ctx.Err(), fmt.Errorf("%s has no wizer command, which initializing a component needs; %s", wasmtime, wasmtimeAdvice))
	}
	args, err := wizerArguments(opts)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "futamura-component-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	input, output := filepath.Join(dir, "component.wasm"), filepath.Join(dir, "snapshot.wasm")
	if err := os.WriteFile(input, binary, 0o600); err != nil {
		return nil, err
	}
	// Stubs come second, since Wasmtime also stubs a WASI import whose version is not exactly its own. No guest code has run by then.
	args = append(args, "-o", output, input)
	if err = runWizer(ctx, wasmtime, args, opts); errors.Is(err, errUnknownImport) {
		err = runWizer(ctx, wasmtime, append(args, "-Wunknown-imports-trap=y"), opts)
	}
	if err != nil {
		return nil, err
	}
	return os.ReadFile(output)
}

func wizerArguments(opts Options) ([]string, error) {
	access := opts.Component
	answer := map[bool]string{true: "y", false: "n"}
	args := []string{
		"wizer", "--init-func=" + cmp.Or(opts.InitFunc, defaultInitExports[0]), fmt.Sprint("--keep-init-func=", opts.KeepInitFunc),
		"-Wexceptions=y", fmt.Sprint("-Wmax-memory-size=", cmp.Or(opts.MaxMemoryBytes, limits.MemoryBytes)),
		// Wasmtime has one switch for the basic interfaces of both previews.
		"-Sinherit-env=y", "-Scli=" + answer[access.WASIp2 || access.WASIp3], "-Sp3=" + answer[access.WASIp3], "-Shttp=" + answer[access.HTTP],
	}
	if access.WASIp3 {
		args = append(args, "-Wcomponent-model-async=y")
	}
	for _, dir := range opts.Dirs {
		if strings.Contains(dir, "::") {
			return nil, fmt.Errorf("cannot give a component the directory %q, because wasmtime splits its name at \"::\"; rename it", dir)
		}
		args = append(args, "--dir="+dir)
	}
	return args, nil
}

func runWizer(ctx context.Context, wasmtime string, args []string, opts Options) error {
	timeout := cmp.Or(opts.Timeout, limits.InitTime)
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	command := exec.CommandContext(limited, wasmtime, args...)
	streams := []*os.File{os.Stdin, os.Stdout, os.Stderr}
	for i, path := range []string{opts.Stdin, opts.Stdout, opts.Stderr} {
		if path == "" {
			continue
		}
		open := os.Create
		if i == 0 {
			open = os.Open
		}
		file, err := open(path)
		if err != nil {
			return fmt.Errorf("cannot open a standard stream for the guest: %w", err)
		}
		defer func() { _ = file.Close() }()
		streams[i] = file
	}
	stderr := complaintFilter{to: streams[2]}
	command.Stdin, command.Stdout, command.Stderr, command.WaitDelay = streams[0], streams[1], &stderr, time.Second
	switch err := command.Run(); {
	case err == nil || ctx.Err() != nil:
		return cmp.Or(ctx.Err(), stderr.flush())
	case limited.Err() != nil:
		return fmt.Errorf("the component was still initializing after %v; allow it more with --init-timeout", timeout)
	case bytes.Contains(stderr.held, []byte("was not found in the linker")) && !stderr.passedAny:
		return errUnknownImport
	default:
		return fmt.Errorf("wasmtime wizer could not initialize the component: %s\ncheck --init-func, and allow the imports "+
			"that it calls with --allow-wasip2, --allow-wasip3 or --allow-wasi-http", cmp.Or(stderr.complaint(), err.Error()))
	}
}

// complaintFilter passes on what the guest writes, and holds back what looks like Wasmtime's own error.
type complaintFilter struct {
	to        io.Writer
	held      []byte
	passedAny bool
}

func (c *complaintFilter) Write(text []byte) (int, error) {
	const mostHeld = 1 << 16
	c.held = append(c.held, text...)
	if bytes.HasPrefix(c.held, []byte("Error: ")) && len(c.held) < mostHeld {
		return len(text), nil
	}
	return len(text), c.flush()
}

func (c *complaintFilter) flush() error {
	_, err := c.to.Write(c.held)
	c.held, c.passedAny = nil, true
	return err
}

func (c *complaintFilter) complaint() string {
	text, _, _ := strings.Cut(strings.TrimPrefix(string(c.held), "Error: "), "\nStack backtrace:")
	return engine.Escape(strings.Join(strings.Fields(text), " "))
}
