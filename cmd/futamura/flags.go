package main

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
)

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
	onlyRequests  bool
}

func (m *moduleFlags) registerInput(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&m.input, "input", "i", "", "read the module from `FILE`, binary or text")
	sizeFlag(cmd, &m.limits.ModuleBytes, "max-module-size", limits.ModuleBytes, "refuse a module larger than `SIZE`")
}

func (m *moduleFlags) registerOutput(cmd *cobra.Command) {
	m.needsOutput = true
	cmd.Flags().StringVarP(&m.output, "output", "o", "", "write the output to `FILE`")
}

// registerInitialization registers the flags that every snapshot has, also under Wizer's command line.
func (m *moduleFlags) registerInitialization(cmd *cobra.Command) {
	flags := cmd.Flags()
	options := &m.snapshot
	flags.StringVarP(&options.InitFunc, "init-func", "f", "",
		"initialize by calling `EXPORT` (default wizer-initialize or wizer.initialize)")
	flags.BoolVar(&options.KeepInitFunc, "keep-init-func", false, "keep that export in the snapshot")
	flags.VarP((*renames)(&options.Renames), "rename-func", "r", "rename an export, given as `NEW=OLD` (repeatable)")
	// Wizer also has the words the other way round.
	flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		if name == "func-rename" {
			return "rename-func"
		}
		return pflag.NormalizedName(name)
	})

	flags.StringArrayVar(&options.Env, "env", nil,
		"give the guest the variable `NAME[=VALUE]` while it initializes (repeatable)")
	negatedFlag(cmd, &options.NoInheritEnv, "inherit-env",
		"give it all of this process's variables, which may then be in the result")
	dirFlag(cmd, &options.Mounts)
	flags.Var((*preloads)(&options.Preloads), "preload",
		"answer the imports from one module name with another module, given as `NAME=FILE` (repeatable)")
	stubFlag(cmd, &options.StubImports)
	flags.BoolVar(&options.Deterministic, "deterministic", false,
		"fix the clocks and random bytes while the guest initializes; secrets that it makes then can be predicted")

	flags.DurationVar(&options.Timeout, "init-timeout", limits.InitTime,
		"stop an initialization that runs for longer than `TIME`")
	sizeFlag(cmd, &m.limits.MemoryBytes, "max-memory", limits.MemoryBytes,
		"refuse a guest with more memory than `SIZE`")
}

func (m *moduleFlags) registerSnapshot(cmd *cobra.Command) {
	m.registerInitialization(cmd)
	flags := cmd.Flags()
	access := &m.snapshot.Component
	flags.BoolVar(&access.WASIp2, "allow-wasip2", false, "let a component use WASI preview 2 while it initializes")
	flags.BoolVar(&access.WASIp3, "allow-wasip3", false, "let it use WASI preview 3")
	flags.BoolVar(&access.HTTP, "allow-wasi-http", false, "let it use WASI's HTTP")
}

func (m *moduleFlags) registerPasses(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.VarP((*level)(&m.passes.Level), "optimize", "O", "optimize at `LEVEL`: 0, 1, 2, or s for size (default 2)")
	flags.StringSliceVar(&m.passes.Disabled, "disable-pass", nil, "leave out the optimizer's `PASS` (repeatable)")
}

// registerRequests registers all that decides which code the requests become.
func (m *moduleFlags) registerRequests(cmd *cobra.Command) {
	m.registerInput(cmd)
	m.registerSnapshot(cmd)
	m.registerPasses(cmd)
	cmd.Flags().BoolVarP(&m.initialize, "wizen", "w", false, "initialize and snapshot the module first")
	m.registerWork(cmd)
}

// registerWork registers the flags that share out the work on the requests, and bound it.
func (m *moduleFlags) registerWork(cmd *cobra.Command) {
	cmd.Flags().VarP((*positive)(&m.workers), "jobs", "j",
		"specialize `N` requests at once (default one for each core)")
	countFlag(cmd, &m.limits.Requests, "max-requests", limits.Requests, "refuse a module with more than `N` requests")
	countFlag(cmd, &m.limits.Contexts, "max-contexts", 0, fmt.Sprintf(
		"give up a request with more than `N` contexts (default %d, and %d for each byte of its bytecode)",
		limits.BaseContexts, limits.ContextsPerByte))
	countFlag(cmd, &m.limits.Blocks, "max-blocks", 0, fmt.Sprintf(
		"give up a request with more than `N` blocks (default %d, and %d for each byte of its bytecode, up to %d)",
		limits.BaseBlocks, limits.BlocksPerByte, limits.Blocks))
	countFlag(cmd, &m.limits.SplitWidth, "max-split", limits.SplitWidth,
		"give up a request that splits a value more than `N` ways")
	countFlag(cmd, &m.limits.FunctionBlocks, "max-function-blocks", limits.FunctionBlocks,
		"leave to the interpreter a request that would give an engine more than `N` blocks to compile")
}

func dirFlag(cmd *cobra.Command, value *[]snapshot.Mount) {
	cmd.Flags().Var((*mounts)(value), "dir", "let the guest use the folder `HOST[::GUEST]` (repeatable)")
}

func stubFlag(cmd *cobra.Command, stub *bool) {
	cmd.Flags().BoolVar(stub, "stub-imports", false, "answer imports other than WASI's with zeros")
}

func lowerFlag(cmd *cobra.Command, lower *bool) {
	cmd.Flags().BoolVar(lower, "lower-exceptions", false,
		"turn exception handling into plain WebAssembly, for engines that lack it")
}

// snapshotOptions returns nil if the module is a snapshot already.
func (m *moduleFlags) snapshotOptions(notice func(string)) *snapshot.Options {
	if !m.initialize {
		m.warnOfIdleFlags(notice)
		return nil
	}
	options := m.snapshot
	options.Notice = notice
	options.MaxMemoryBytes = m.limits.MemoryBytes
	options.ExitsOnError = ownsProcess
	return &options
}

// warnOfIdleFlags keeps a user from believing that an existing snapshot was made safe or was changed.
func (m *moduleFlags) warnOfIdleFlags(notice func(string)) {
	given := []struct {
		flag  string
		isSet bool
	}{
		{flag: "--deterministic", isSet: m.snapshot.Deterministic},
		{flag: "--env", isSet: m.snapshot.Env != nil},
		{flag: "--inherit-env=false", isSet: m.snapshot.NoInheritEnv},
		{flag: "--preload", isSet: m.snapshot.Preloads != nil},
		{flag: "--rename-func", isSet: m.snapshot.Renames != nil},
	}
	for _, g := range given {
		if g.isSet {
			notice(warningPrefix + g.flag + " applies while a snapshot is taken, so it does nothing without -w")
		}
	}
}
