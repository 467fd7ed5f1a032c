package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testenv"
)

var tutorialPart = regexp.MustCompile("(?ms)^(### [^\n]*)$|^```(c|diff|console)\n(.*?)^```$")

func applyDiff(t *testing.T, source, diff string) string {
	var before, after string
	for line := range strings.Lines(diff) {
		if line[0] != '+' {
			before += line[1:]
		}
		if line[0] != '-' {
			after += line[1:]
		}
	}
	require.Equal(t, 1, strings.Count(source, before), diff)
	return strings.Replace(source, before, after, 1)
}

// A console block is a command, and then parts of what it prints. Each mistake starts again from the finished program.
func TestTutorial(t *testing.T) {
	testenv.Tool(t, "clang")
	testenv.Tool(t, "make")
	dir, source, finished := t.TempDir(), "", ""
	for _, part := range tutorialPart.FindAllStringSubmatch(read(t, "../../docs/tutorial.md"), -1) {
		switch kind, text := part[2], part[3]; {
		case part[1] != "" && finished == "":
			finished = source
		case part[1] != "":
			source = finished
		case kind == "c":
			source = text
		case kind == "diff":
			source = applyDiff(t, source, text)
		case source == "":
			shell(t, dir, text[len("$ "):])
			dir = filepath.Join(dir, "demo")
		default:
			require.NoError(t, os.WriteFile(filepath.Join(dir, "machine.c"), []byte(source), 0o644))
			command, expected, _ := strings.Cut(text[len("$ "):], "\n")
			printed := strings.Join(strings.Fields(shell(t, dir, "rm -f *.wasm native; "+command)), " ")
			for part := range strings.FieldsFuncSeq(expected, func(r rune) bool { return r == '…' || r == '\n' }) {
				assert.Contains(t, printed, strings.TrimSpace(part))
			}
		}
	}
	require.NotEmpty(t, finished)
}
