// Package testenv finds what some tests need beyond Go and a C compiler.
// A test that lacks it skips with the reason, or fails if CI is "true".
package testenv

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Missing ends a test that cannot run here.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("required when CI=true: %s", fmt.Sprintf(format, args...))
	}
	t.Skipf(format, args...)
}

// Root returns the root of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Shared returns the folder of shared material: $FUTAMURA_SHARED, or else shared beside the checkout.
func Shared(t testing.TB) string {
	t.Helper()
	dir := cmp.Or(os.Getenv("FUTAMURA_SHARED"), filepath.Join(Root(), "..", "shared"))
	if _, err := os.Stat(filepath.Join(dir, "workloads")); err != nil {
		Missing(t, "the shared material is not at %s; set FUTAMURA_SHARED", dir)
	}
	return dir
}

// Tool returns the path of a program.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, "%s is not installed", name)
	}
	return path
}

// Workloads installs the JavaScript toolchains if need be, and returns their folder.
func Workloads(t testing.TB) string {
	t.Helper()
	Tool(t, "node")
	Tool(t, "npm")
	var log strings.Builder
	setup := exec.Command(filepath.Join(Shared(t), "workloads", "setup"))
	setup.Stderr = &log
	dir, err := setup.Output()
	if err != nil {
		Missing(t, "the workloads cannot be installed: %v\n%s", err, &log)
	}
	return strings.TrimSpace(string(dir))
}

// Emulator returns the words that come before a program for a target such as "aarch64-linux", in a command that runs it here.
func Emulator(t testing.TB, target string) []string {
	t.Helper()
	architecture := strings.TrimSuffix(target, "-linux")
	if runtime.GOOS == "linux" && architecture == map[string]string{"amd64": "x86_64", "arm64": "aarch64"}[runtime.GOARCH] {
		return nil
	}
	return []string{Tool(t, "qemu-"+architecture)}
}

// Native returns a command that runs an executable for a target, for at most two minutes.
func Native(t testing.TB, target string, executable []byte, args ...string) *exec.Cmd {
	t.Helper()
	path := filepath.Join(t.TempDir(), "program")
	// A process that another test forks meanwhile would keep the file open, and then it could not be run.
	syscall.ForkLock.RLock()
	err := os.WriteFile(path, executable, 0o755)
	syscall.ForkLock.RUnlock()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	words := slices.Concat(Emulator(t, target), []string{path}, args)
	return exec.CommandContext(ctx, words[0], words[1:]...)
}
