package main

// Each measurement has a fresh process, so that none inherits another's heap. That process is this program again,
// with a first argument that says what to do.

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"syscall"
	"time"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/fastly"
)

// The first arguments, each with those that follow it. USAGE is a file in which the child saves what its work cost.
const (
	measureChild  = "_measure"  // USAGE COMMAND...
	compileChild  = "_compile"  // USAGE MODULE PRECOMPILED
	runChild      = "_run"      // PRECOMPILED
	trainChild    = "_train"    // PROFILE MODULE ARG...
	serveChild    = "_serve"    // MODULE URL...
	profileChild  = "_profile"  // PROFILE MODULE URL...
	snapshotChild = "_snapshot" // FUTAMURA WEVAL-ARG...
)

var children = map[string]func(args []string) error{
	measureChild:  func(args []string) error { return measureCommand(args[0], args[1:]) },
	compileChild:  func(args []string) error { return compileModule(args[0], args[1], args[2]) },
	runChild:      func(args []string) error { return runPrecompiled(args[0]) },
	trainChild:    func(args []string) error { return trainModule(args[0], args[1:]) },
	serveChild:    func(args []string) error { return serveRequests(args[0], args[1:], nil) },
	profileChild:  func(args []string) error { return profileRequests(args[0], args[1], args[2:]) },
	snapshotChild: func(args []string) error { return attached(snapshotCommand(args[0], args[1:])).Run() },
}

// usage is what one process cost.
type usage struct {
	Seconds   float64 `json:"seconds"`
	PeakBytes int64   `json:"peak_bytes"`
	// ProcessorSeconds is the time of all its threads and children together.
	ProcessorSeconds float64 `json:"processor_seconds,omitzero"`
}

func (b *bench) usagePath() string { return b.path("usage", fmt.Sprint(os.Getpid()), "json") }

// child runs one of the children that save their usage, and returns that.
func (b *bench) child(kind string, args ...string) (usage, error) {
	if _, err := output(append([]string{b.self, kind, b.usagePath()}, args...)...); err != nil {
		return usage{}, err
	}
	return b.lastUsage()
}

func (b *bench) lastUsage() (usage, error) {
	var used usage
	err := loadJSON(b.usagePath(), &used)
	return used, err
}

// attached returns a command that shares this process's standard streams.
func attached(words []string) *exec.Cmd {
	command := exec.Command(words[0], words[1:]...)
	command.Stdin = os.Stdin
	command.Stdout = os.Stdout
	command.Stderr = os.Stderr
	return command
}

// measureCommand runs in a small process of its own, because a child's peak memory counts from that of its parent.
func measureCommand(usagePath string, words []string) error {
	command := attached(words)
	start := time.Now()
	if err := command.Run(); err != nil {
		return err
	}
	used := usage{Seconds: time.Since(start).Seconds()}
	used.ProcessorSeconds = (command.ProcessState.UserTime() + command.ProcessState.SystemTime()).Seconds()
	used.PeakBytes = int64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
	// macOS counts in bytes, and the others in KiB.
	if runtime.GOOS != "darwin" {
		used.PeakBytes *= 1024
	}
	return saveJSON(usagePath, used)
}

// snapshotCommand turns the arguments that js-compute gives weval into a command that stops at the snapshot.
func snapshotCommand(tool string, wevalArgs []string) []string {
	words := []string{tool, "snapshot", "--no-cache"}
	for i, arg := range wevalArgs {
		if slices.Contains([]string{"-i", "-o", "--dir"}, arg) {
			words = append(words, arg, wevalArgs[i+1])
		}
	}
	return words
}

// compileModule times only Wasmtime's own work, and not the reading and writing of the files.
func compileModule(usagePath, modulePath, precompiledPath string) error {
	module, err := os.ReadFile(modulePath)
	if err != nil {
		return err
	}
	start := time.Now()
	code, err := engine.Precompile(context.Background(), module, engine.Options{})
	if err != nil {
		return err
	}
	if err := saveJSON(usagePath, usage{Seconds: time.Since(start).Seconds()}); err != nil {
		return err
	}
	return os.WriteFile(precompiledPath, code, 0o666)
}

func guestOptions(args ...string) engine.Options {
	return engine.Options{WASI: true, Args: args, Host: fastly.Host}
}

func runPrecompiled(path string) error {
	code, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	instance, err := engine.InstantiatePrecompiled(context.Background(), code, guestOptions(path))
	if err != nil {
		return err
	}
	defer instance.Close()
	return start(instance)
}

// trainModule runs the module that the first argument names.
func trainModule(profilePath string, args []string) error {
	module, err := os.ReadFile(args[0])
	if err != nil {
		return err
	}
	instance, err := engine.Instantiate(context.Background(), module, guestOptions(args...))
	if err != nil {
		return err
	}
	defer instance.Close()
	if err := start(instance); err != nil {
		return err
	}
	counts, err := instance.Profile(context.Background())
	if err != nil {
		return err
	}
	return os.WriteFile(profilePath, counts, 0o666)
}

// start runs a WASI command, which succeeds either by returning or by exiting with status 0.
func start(instance *engine.Instance) error {
	_, err := instance.Call(context.Background(), "_start")
	if exit, ok := errors.AsType[*engine.ExitError](err); ok && exit.Status == 0 {
		return nil
	}
	return err
}
