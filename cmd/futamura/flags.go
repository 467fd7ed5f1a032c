package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
)

// ownsProcess says that the process ends when the command does, as it does outside tests.
var ownsProcess bool

// moduleFlags are the flags that the commands share. Each registers the groups that it needs.
type moduleFlags struct {
	input, output string
	needsOutput   bool
	initialize    bool
	workers       int
	snapshot      snapshot.Options
	limits        specialize.Limits
	passes        specialize.Passes
	profiles      []string
	sizeBudget    int64
}

func (m *moduleFlags) registerInput(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&m.input, "input", "i", "", "read the module from `FILE`, binary or text")
	sizeFlag(cmd, &m.limits.ModuleBytes, "max-module-size", limits.ModuleBytes, "refuse a module larger than `SIZE`")
}

func (m *moduleFlags) registerOutput(cmd *cobra.Command) {
	m.needsOutput = true
	cmd.Flags().StringVarP(&m.output, "output", "o", "", "write the module to `FILE`")
}

func (m *moduleFlags) registerSnapshot(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&m.snapshot.InitFunc, "init-func", "", "initialize by calling `EXPORT` (default wizer-initialize or wizer.initialize)")
	flags.BoolVar(&m.snapshot.KeepInitFunc, "keep-init-func", false, "keep that export in the snapshot")
	flags.StringArrayVar(&m.snapshot.Dirs, "dir", nil, "let the guest use `DIR` (repeatable)")
	flags.DurationVar(&m.snapshot.Timeout, "init-timeout", limits.InitTime, "stop an initialization that runs for longer than `TIME`")
	flags.BoolVar(&m.snapshot.Component.WASIp2, "allow-wasip2", false, "let a component use WASI preview 2 while it initializes")
	flags.BoolVar(&m.snapshot.Component.WASIp3, "allow-wasip3", false, "let it use WASI preview 3")
	flags.BoolVar(&m.snapshot.Component.HTTP, "allow-wasi-http", false, "let it use WASI's HTTP")
	sizeFlag(cmd, &m.limits.MemoryBytes, "max-memory", limits.MemoryBytes, "refuse a guest with more memory than `SIZE`")
}

func (m *moduleFlags) registerPasses(cmd *cobra.Command) {
	cmd.Flags().VarP((*level)(&m.passes.Level), "optimize", "O", "optimize at `LEVEL`: 0, 1, 2, or s for size (default 2)")
	cmd.Flags().StringSliceVar(&m.passes.Disabled, "disable-pass", nil, "leave out the optimizer's `PASS` (repeatable)")
}

func lowerFlag(cmd *cobra.Command, lower *bool) {
	cmd.Flags().BoolVar(lower, "lower-exceptions", false, "turn exception handling into plain WebAssembly, for engines that lack it")
}

// registerRequests registers all that decides which code the requests become.
func (m *moduleFlags) registerRequests(cmd *cobra.Command) {
	m.registerInput(cmd)
	m.registerSnapshot(cmd)
	m.registerPasses(cmd)
	cmd.Flags().BoolVarP(&m.initialize, "wizen", "w", false, "initialize and snapshot the module first")
	cmd.Flags().VarP((*positive)(&m.workers), "jobs", "j", "specialize `N` requests at once (default one for each core)")
	countFlag(cmd, &m.limits.Requests, "max-requests", limits.Requests, "refuse a module with more than `N` requests")
	countFlag(cmd, &m.limits.Contexts, "max-contexts", 0, fmt.Sprintf(
		"give up a request with more than `N` contexts (default %d, and %d for each byte of its buffers)", limits.BaseContexts, limits.ContextsPerByte))
	countFlag(cmd, &m.limits.Blocks, "max-blocks", limits.Blocks, "give up a request with more than `N` blocks")
	countFlag(cmd, &m.limits.SplitWidth, "max-split", limits.SplitWidth, "give up a request that splits a value more than `N` ways")
}

// snapshotOptions returns nil if the module is a snapshot already.
func (m *moduleFlags) snapshotOptions(notice func(string)) *snapshot.Options {
	if !m.initialize {
		return nil
	}
	m.snapshot.Notice, m.snapshot.MaxMemoryBytes, m.snapshot.ExitsOnError = notice, m.limits.MemoryBytes, ownsProcess
	return &m.snapshot
}

// read returns the input, once it is sure that any output can be written.
func (m *moduleFlags) read(args []string) ([]byte, error) {
	if m.input != "" {
		args = append(args, m.input)
	}
	switch {
	case len(args) == 0:
		return nil, errors.New("no input module; name one, as an argument or with -i")
	case len(args) > 1:
		return nil, fmt.Errorf("several inputs were given: %q; name one module, and repeat --dir for each folder", args)
	case m.needsOutput && m.output == "":
		return nil, errors.New("no output file; name one with -o")
	}
	m.input = args[0]
	module, err := readModule(m.input, m.limits.ModuleBytes)
	if err != nil || !m.needsOutput {
		return module, err
	}
	return module, atomicfile.Check(m.output)
}

// readModule never reads more than the limit allows, whatever kind of file it is given.
func readModule(path string, limit int64) (module []byte, err error) {
	limit = cmp.Or(limit, limits.ModuleBytes)
	info, err := os.Stat(path)
	if err == nil && info.Mode().IsRegular() {
		if err := limits.CheckModule(info.Size(), limit); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		module, err = os.ReadFile(path)
	} else if err == nil {
		module, err = readStream(path, limit+1)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w; give the path of a .wasm or .wat file", path, cmp.Or(errors.Unwrap(err), err))
	}
	return module, limits.CheckModule(int64(len(module)), limit)
}

func readStream(path string, most int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, most))
}
