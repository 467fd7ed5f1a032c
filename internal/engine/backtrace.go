package engine

import (
	"fmt"
	"sort"
	"strconv"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

// Backtrace names the guest's active functions, innermost first. The names are safe to print.
type Backtrace []string

// A long backtrace is shown by its two ends.
const innerFramesShown, outerFramesShown = 24, 8

// String returns the lines that follow a message, each with a line break before it.
func (b Backtrace) String() string {
	if len(b) == 0 {
		return ""
	}
	var text strings.Builder
	text.WriteString("\nguest backtrace:")
	for depth := 0; depth < len(b); depth++ {
		if hidden := len(b) - outerFramesShown - depth; depth == innerFramesShown && hidden > 1 {
			fmt.Fprintf(&text, "\n      ... %d more frames", hidden)
			depth += hidden
		}
		fmt.Fprintf(&text, "\n%4d: %s", depth, b[depth])
	}
	return text.String()
}

// parseBacktrace reads Wasmtime's lines of the form "DEPTH: OFFSET - NAME". It takes the names from
// the binary if there is one: Wasmtime ignores export names, and demangles "f" into "float".
func parseBacktrace(frames string, binary []byte) Backtrace {
	nameAt := functionNamer(binary)
	var backtrace Backtrace
	depth := 0
	for line := range strings.SplitSeq(frames, "\n") {
		number, rest, _ := strings.Cut(strings.TrimLeft(line, " "), ": ")
		offset, name, isFrame := strings.Cut(rest, " - ")
		// Any other line is a source position or a note, or the rest of a name with a line break.
		if !isFrame || number != strconv.Itoa(depth) {
			continue
		}
		depth++
		if strings.HasPrefix(name, relayModule+"!") {
			continue
		}
		if own := nameAt(strings.TrimSpace(offset)); own != "" && !isMangled(own) {
			name = own
		}
		backtrace = append(backtrace, Escape(strings.TrimPrefix(name, "<unknown>!")))
	}
	return backtrace
}

func isMangled(name string) bool {
	return strings.HasPrefix(name, "_Z") || strings.HasPrefix(name, "_R")
}

// functionNamer returns a look-up of the function at an offset, which gives "" if it does not know.
func functionNamer(binary []byte) func(offset string) string {
	m, err := wasm.Decode(binary)
	if err != nil {
		return func(string) string { return "" }
	}
	names := m.Names()
	return func(text string) string {
		offset, err := strconv.ParseUint(text, 0, 32)
		index := sort.Search(len(m.Funcs), func(n int) bool { return uint64(m.Funcs[n].Offset) > offset }) - 1
		if err != nil || index < 0 || m.Funcs[index].Imported {
			return ""
		}
		return FunctionName(names, uint32(index))
	}
}

// FunctionName is what a backtrace calls a function, before escaping.
func FunctionName(names *wasm.Names, index uint32) string {
	if name := names.Func(index); name != "" {
		return name
	}
	return fmt.Sprintf("function %d", index)
}
