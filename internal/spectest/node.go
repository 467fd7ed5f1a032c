package spectest

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/futamura/futamura/internal/testenv"
)

// Node is an atom or a list in a script.
type Node struct {
	// Text is the node as it is written, with its quotes or parentheses.
	Text string
	// Items has the elements of a list.
	Items []*Node
	// Line is where the node starts, from 1.
	Line int
}

// Head returns the first atom of a list.
func (n *Node) Head() string { return n.Item(0).Text }

// Item returns an element of a list. Past the end it returns an empty node, so that calls can be chained.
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

// String returns the bytes that a string atom stands for. They need not be UTF-8.
func (n *Node) String() string {
	var out strings.Builder
	text := n.Text[1 : len(n.Text)-1]
	for {
		plain, escape, found := strings.Cut(text, `\`)
		out.WriteString(plain)
		if !found {
			return out.String()
		}
		var meaning string
		meaning, text = cutEscape(escape)
		out.WriteString(meaning)
	}
}

var letterEscapes = map[byte]string{'t': "\t", 'n': "\n", 'r': "\r", '"': `"`, '\'': "'", '\\': `\`}

// cutEscape reads what follows a backslash: a letter, a code point as in u{1F600}, or a byte as two hex digits.
func cutEscape(text string) (meaning, rest string) {
	if meaning, ok := letterEscapes[text[0]]; ok {
		return meaning, text[1:]
	}
	if braced, ok := strings.CutPrefix(text, "u{"); ok {
		digits, rest, _ := strings.Cut(braced, "}")
		code, _ := strconv.ParseUint(digits, 16, 32)
		return string(rune(code)), rest
	}
	code, _ := strconv.ParseUint(text[:2], 16, 8)
	return string([]byte{byte(code)}), text[2:]
}

// Source returns a module as a file would hold it, and whether that is in the binary format.
// A script writes a module in one of three forms: (module FIELDS), (module binary STRINGS) or (module quote STRINGS).
func (n *Node) Source(t testing.TB) (source []byte, isBinary bool) {
	if n.Item(1).Text == "definition" {
		// The word only says that the module is not instantiated yet.
		plain := &Node{Text: strings.Replace(n.Text, "definition", "", 1)}
		plain.Items = slices.Concat(n.Items[:1], n.Items[2:])
		return plain.Source(t)
	}
	_, rest := n.Name()
	form := ""
	if len(rest) > 0 {
		form = rest[0].Text
	}
	switch {
	case form == "binary":
		return concatenate(rest[1:]), true
	case form == "quote":
		// The strings hold either a whole module, or only its fields.
		source = concatenate(rest[1:])
		if !strings.HasPrefix(string(source), "(module") {
			source = fmt.Appendf(nil, "(module %s\n)", source)
		}
		return source, false
	case strings.Contains(n.Text, "(do"):
		return assembleLegacy(t, n.Text), true
	default:
		return escapeUnicode(n.Text), false
	}
}

func concatenate(atoms []*Node) []byte {
	var joined []byte
	for _, atom := range atoms {
		joined = append(joined, atom.String()...)
	}
	return joined
}

// assembleLegacy is for the folded form of a legacy try, (try (do ...)), which Wasmtime's assembler does not read.
// It does not validate, because some of the modules are meant to be invalid.
func assembleLegacy(t testing.TB, text string) []byte {
	assembler := testenv.Tool(t, "wat2wasm")
	command := exec.Command(assembler, "--enable-exceptions", "--enable-tail-call", "--no-check", "--output=-", "-")
	command.Stdin = strings.NewReader(text)
	command.Stderr = os.Stderr
	binary, err := command.Output()
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

// escapeUnicode spells out all but ASCII, because Wasmtime's assembler refuses some characters as confusing.
func escapeUnicode(text string) []byte {
	var escaped []byte
	for _, r := range text {
		if r < utf8.RuneSelf {
			escaped = append(escaped, byte(r))
		} else {
			escaped = fmt.Appendf(escaped, `\u{%x}`, r)
		}
	}
	return escaped
}
