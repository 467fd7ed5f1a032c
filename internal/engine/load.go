package engine

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/wasm"
)

const (
	magic         = "\x00asm"
	byteOrderMark = "\uFEFF"
)

// Load decodes and validates a module in the binary or the text format.
// The module may alias source.
func Load(source []byte) (*wasm.Module, error) {
	binary, err := Binary(source)
	if err != nil {
		return nil, err
	}
	m, err := wasm.Decode(binary)
	if err != nil {
		return nil, err
	}
	if err := m.Validate(); err != nil {
		return nil, err
	}
	return m, nil
}

// Binary returns source itself if it is in the binary format, and assembles it if it is text.
// It does not validate.
func Binary(source []byte) ([]byte, error) {
	switch {
	case len(source) == 0:
		return nil, errors.New("not a WebAssembly module: the input is empty")
	case strings.HasPrefix(magic, string(source[:min(len(source), len(magic))])):
		// This includes a binary that is cut short within the magic number, which the decoder explains.
		return source, nil
	case bytes.HasPrefix(source, []byte("\xff\xfe")), bytes.HasPrefix(source, []byte("\xfe\xff")):
		return nil, errors.New("the input is UTF-16 text; save it as UTF-8")
	case bytes.HasPrefix(source, []byte("\x7fELF")):
		return nil, fmt.Errorf("not a WebAssembly module: it is machine code; if it is a precompiled module, use %s",
			option.Precompiled)
	case !looksLikeText(source):
		return nil, errors.New(`not a WebAssembly module: expected a binary (.wasm, which starts with "\0asm") ` +
			`or text (.wat, which starts with "(module")`)
	}
	return Assemble(string(source))
}

func looksLikeText(source []byte) bool {
	start := bytes.TrimLeft(bytes.TrimPrefix(source, []byte(byteOrderMark)), " \t\r\n")
	return bytes.HasPrefix(start, []byte("(")) || bytes.HasPrefix(start, []byte(";;"))
}

// Assemble translates the text format to the binary format. It does not validate.
func Assemble(wat string) ([]byte, error) {
	wat = strings.TrimPrefix(wat, byteOrderMark)
	if !utf8.ValidString(wat) {
		return nil, encodingError(wat)
	}
	binary, err := watToWasm(wat)
	if err != nil {
		return nil, syntaxError(err)
	}
	return binary, nil
}

func textError(line, column any, reason string) error {
	return fmt.Errorf("invalid WebAssembly text at line %v, column %v: %s", line, column, reason)
}

// encodingError locates the first byte that is not UTF-8.
func encodingError(wat string) error {
	line := 1
	column := 1
	for offset, r := range wat {
		// Ranging gives the replacement character for a bad byte, but the text may also hold a real one.
		if r == utf8.RuneError && !strings.HasPrefix(wat[offset:], "\uFFFD") {
			break
		}
		column++
		if r == '\n' {
			line++
			column = 1
		}
	}
	return textError(line, column, "the text is not UTF-8")
}

// Wasmtime puts the position on a line of its own above an excerpt, or after "at" if the line is long.
var syntaxMessage = regexp.MustCompile(`(?s)^(.*?)\s+(?:-->|at) <anon>:(\d+):(\d+)`)

func syntaxError(err error) error {
	if match := syntaxMessage.FindStringSubmatch(err.Error()); match != nil {
		return textError(match[2], match[3], Escape(match[1]))
	}
	return fmt.Errorf("invalid WebAssembly text: %s", oneLine(err))
}
