package main

// Each measurement has a fresh process, which is this program under another first argument.

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"syscall"
	"time"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/fastly"
)

var children = map[string]func(args []string) error{
	"_measure":  measureChild,
	"_snapshot": snapshotChild,
	"_compile":  compileChild,
	"_run":      runChild,
}

// usage is what one process cost.
type usage struct {
	Seconds   float64 `json:"seconds"`
	PeakBytes int64   `json:"peak_bytes"`
}

// measureChild runs a command and saves its usage. It is small, because a child's peak memory
// counts from that of its parent.
func measureChild(args []string) error {
	start := time.Now()
	state, err := passThrough(args[1], args[2:])
	if err != nil {
		return err
	}
	peak := int64(state.SysUsage().(*syscall.Rusage).Maxrss)
	if runtime.GOOS != "darwin" {
		peak *= 1024
	}
	return saveJSON(args[0], usage{time.Since(start).Seconds(), peak})
}

// snapshotChild stands in for weval under js-compute, and stops at the snapshot. It also saves
// the script, which js-build leaves in the current folder.
func snapshotChild(args []string) error {
	script, err := os.ReadFile("index.js")
	if err = errors.Join(err, os.WriteFile(args[0], script, 0o666)); err == nil {
		_, err = passThrough(args[1], snapshotArguments(args[2:]))
	}
	return err
}

func snapshotArguments(wevalArgs []string) []string {
	args := []string{"snapshot", "--no-cache"}
	for i, arg := range wevalArgs {
		if slices.Contains([]string{"-i", "-o", "--dir"}, arg) {
			args = append(args, arg, wevalArgs[i+1])
		}
	}
	return args
}

func passThrough(program string, args []string) (*os.ProcessState, error) {
	command := exec.Command(program, args...)
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, os.Stdout, os.Stderr
	err := command.Run()
	return command.ProcessState, err
}

// compileChild turns a module into machine code, and saves how long Wasmtime took.
func compileChild(args []string) error {
	module, err := os.ReadFile(args[1])
	if err != nil {
		return err
	}
	start := time.Now()
	code, err := engine.Precompile(context.Background(), module, engine.Options{})
	if err != nil {
		return err
	}
	return errors.Join(saveJSON(args[0], usage{Seconds: time.Since(start).Seconds()}), os.WriteFile(args[2], code, 0o666))
}

// profileVariable names a file in which a run saves the counts of an instrumented module.
const profileVariable = "BENCH_PROFILE"

func runChild(args []string) error {
	code, err := os.ReadFile(args[0])
	if err != nil {
		return err
	}
	ctx := context.Background()
	instance, err := engine.InstantiatePrecompiled(ctx, code, engine.Options{WASI: true, Args: args, Host: fastly.Host})
	if err != nil {
		return err
	}
	defer instance.Close()
	_, err = instance.Call(ctx, "_start")
	if exit, ok := errors.AsType[*engine.ExitError](err); ok && exit.Status == 0 {
		err = nil
	}
	if path := os.Getenv(profileVariable); err == nil && path != "" {
		counts, err := instance.Profile(ctx)
		return cmp.Or(err, os.WriteFile(path, counts, 0o666))
	}
	return err
}
