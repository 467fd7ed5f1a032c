package testguest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
)

// CompileC builds a freestanding guest of testdata/guests with one major version of clang.
func CompileC(t testing.TB, version, name string, flags ...string) []byte {
	clang, linker := testenv.Tool(t, "clang-"+version), testenv.Tool(t, "wasm-ld-"+version)
	object, module := filepath.Join(t.TempDir(), "guest.o"), filepath.Join(t.TempDir(), "guest.wasm")
	for _, command := range []*exec.Cmd{
		exec.Command(clang, append([]string{"--target=wasm32", "-ffreestanding", "-c", name, "-o", object}, flags...)...),
		exec.Command(linker, "--no-entry", object, "-o", module),
	} {
		command.Dir = filepath.Join(testenv.Root(), "testdata", "guests")
		output, err := command.CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
	binary, err := os.ReadFile(module)
	require.NoError(t, err)
	return binary
}
