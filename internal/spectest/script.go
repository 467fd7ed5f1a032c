// Package spectest reads the scripts of the WebAssembly specification's test suite.
package spectest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/futamura/futamura/internal/testenv"
)

// Node is an atom or a list in a script.
type Node struct {
	// Text is the node as written.
	Text  string
	Items []*Node
	Line  int
}

// Head returns the first atom of a list.
func (n *Node) Head() string { return n.Item(0).Text }

// Item returns an element of a list, or an empty node.
func (n *Node) Item(i int) *Node {
	if i >= len(n.Items) {
		return &Node{}
	}
	return n.Items[i]
}

// Name returns the $name that follows a list's head, or "", and the elements after it.
func (n *Node) Name() (name string, rest []*Node) {
	if strings.HasPrefix(n.Item(1).Text, "$") {
		return n.Items[1].Text, n.Items[2:]
	}
	return "", n.Items[1:]
}

// String returns the contents of a string atom.
func (n *Node) String() string {
	var out []byte
	for text := n.Text[1 : len(n.Text)-1]; text != ""; {
		if text[0] != '\\' {
			out, text = append(out, text[0]), text[1:]
		} else if i := strings.IndexByte(`tnr"'\`, text[1]); i >= 0 {
			out, text = append(out, "\t\n\r\"'\\"[i]), text[2:]
		} else if digits, ok := strings.CutPrefix(text, `\u{`); ok {
			digits, text, _ = strings.Cut(digits, "}")
			code, _ := strconv.ParseUint(digits, 16, 32)
			out = append(out, string(rune(code))...)
		} else {
			code, _ := strconv.ParseUint(text[1:3], 16, 8)
			out, text = append(out, byte(code)), text[3:]
		}
	}
	return string(out)
}

// Source returns a module as a file would hold it, and whether that is in the binary format.
func (n *Node) Source(t testing.TB) (source []byte, isBinary bool) {
	_, rest := n.Name()
	if strings.Contains(n.Text, "(do") && rest[0].Text != "quote" {
		return assembleLegacy(t, n.Text), true
	}
	if len(rest) == 0 || rest[0].Text != "binary" && rest[0].Text != "quote" {
		return escapeUnicode(n.Text), false
	}
	for _, part := range rest[1:] {
		source = append(source, part.String()...)
	}
	if rest[0].Text == "quote" && !strings.HasPrefix(string(source), "(module") {
		return fmt.Appendf(nil, "(module %s\n)", source), false
	}
	return source, rest[0].Text == "binary"
}

// assembleLegacy is for the folded form of a legacy try, which Wasmtime's assembler does not read.
func assembleLegacy(t testing.TB, text string) []byte {
	command := exec.Command(testenv.Tool(t, "wat2wasm"), "--enable-exceptions", "--enable-tail-call", "--no-check", "--output=-", "-")
	command.Stdin, command.Stderr = strings.NewReader(text), os.Stderr
	binary, err := command.Output()
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

// escapeUnicode spells out the characters that Wasmtime's assembler refuses as confusing.
func escapeUnicode(text string) (escaped []byte) {
	for _, r := range text {
		if r < 0x80 {
			escaped = append(escaped, byte(r))
		} else {
			escaped = fmt.Appendf(escaped, `\u{%x}`, r)
		}
	}
	return escaped
}

// The folders of scripts for what is supported.
var (
	Core       = []string{".", "proposals/tail-call", "proposals/extended-const", "proposals/multi-memory"}
	Exceptions = []string{"proposals/exception-handling", "proposals/exception-handling/legacy"}
)

// Each runs a parallel subtest for each script in some folders.
func Each(t *testing.T, dirs []string, run func(t *testing.T, name string, commands []*Node)) {
	root := filepath.Join(testenv.Shared(t), "spec")
	for _, dir := range dirs {
		paths, _ := filepath.Glob(filepath.Join(root, dir, "*.wast"))
		if len(paths) == 0 {
			t.Fatalf("there are no scripts in %s", filepath.Join(root, dir))
		}
		for _, path := range paths {
			name := filepath.ToSlash(filepath.Join(dir, filepath.Base(path)))
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				text, err := os.ReadFile(path)
				if err != nil {
					t.Fatal(err)
				}
				run(t, name, parse(string(text)))
			})
		}
	}
}

func parse(text string) []*Node {
	open, starts := []*Node{{}}, []int{0}
	for at, line := 0, 1; at < len(text); {
		end := tokenEnd(text, at)
		switch token, parent := text[at:end], open[len(open)-1]; {
		case token == "(":
			list := &Node{Line: line}
			parent.Items, open, starts = append(parent.Items, list), append(open, list), append(starts, at)
		case token == ")":
			parent.Text = text[starts[len(starts)-1]:end]
			open, starts = open[:len(open)-1], starts[:len(starts)-1]
		case token[0] > ' ' && token[0] != ';' && token[0] != '(':
			parent.Items = append(parent.Items, &Node{Text: token, Line: line})
		}
		line += strings.Count(text[at:end], "\n")
		at = end
	}
	if commands := open[0].Items; len(commands) == 0 || commands[0].Head() != "func" {
		return commands
	}
	return parse("(module " + text + ")") // a script may be the bare fields of one module
}

func tokenEnd(text string, at int) int {
	end := at + 1
	switch rest := text[at:]; {
	case strings.HasPrefix(rest, ";;"):
		for end < len(text) && text[end] != '\n' && text[end] != '\r' {
			end++
		}
	case strings.HasPrefix(rest, "(;"):
		end++
		for depth := 1; depth > 0; end++ {
			if pair := text[end : end+2]; pair == "(;" {
				depth, end = depth+1, end+1
			} else if pair == ";)" {
				depth, end = depth-1, end+1
			}
		}
	case rest[0] == '"':
		for ; text[end] != '"'; end++ {
			if text[end] == '\\' {
				end++
			}
		}
		end++
	case rest[0] > ' ' && rest[0] != '(' && rest[0] != ')':
		for end < len(text) && text[end] > ' ' && !strings.ContainsRune(`();"`, rune(text[end])) {
			end++
		}
	}
	return end
}
