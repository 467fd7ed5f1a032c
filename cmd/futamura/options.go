package main

import (
	"strings"
	"sync"

	"github.com/futamura/futamura/internal/option"
)

// flagOf gives the flag that sets each option which the library's messages can mention.
var flagOf = map[option.Name]string{
	option.ModuleBytes: "--max-module-size",
	option.MemoryBytes: "--max-memory",
	option.Requests:    "--max-requests",
	option.Contexts:    "--max-contexts",
	option.Blocks:      "--max-blocks",
	option.SplitWidth:  "--max-split",

	option.FunctionBlocks: "--max-function-blocks",

	option.Snapshot:      "-w",
	option.InitFunc:      "--init-func",
	option.InitTime:      "--init-timeout",
	option.Env:           "--env",
	option.NoInherit:     "--inherit-env=false",
	option.Renames:       "--rename-func",
	option.Preloads:      "--preload",
	option.AllowWASI:     "--allow-wasi",
	option.WASIp2:        "--allow-wasip2",
	option.WASIp3:        "--allow-wasip3",
	option.HTTP:          "--allow-wasi-http",
	option.Deterministic: "--deterministic",

	option.Train:     "--train",
	option.Serve:     "--serve",
	option.Ready:     "--ready",
	option.TrainTime: "--train-timeout",

	option.DisablePass:     "--disable-pass",
	option.Instrument:      "--instrument",
	option.LogCounts:       "--log-counts",
	option.Profile:         "--profile",
	option.SizeBudget:      "--size-budget",
	option.LowerExceptions: "--lower-exceptions",
	option.Invoke:          "--invoke",
	option.StubImports:     "--stub-imports",
	option.EmitObject:      "--emit obj",
	option.NoCache:         "--no-cache",
	option.Precompile:      "compile --emit cwasm",
	option.Precompiled:     "run --precompiled",
}

// flagReplacer scans a text once from the left, so a name that ends in another name is replaced whole.
var flagReplacer = sync.OnceValue(func() *strings.Replacer {
	var pairs []string
	for name, flag := range flagOf {
		pairs = append(pairs, string(name), flag)
	}
	return strings.NewReplacer(pairs...)
})

// withFlags rewrites a message from the library for a user of the command line.
func withFlags(message string) string { return flagReplacer().Replace(message) }
