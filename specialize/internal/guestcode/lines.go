package guestcode

// lines.wat turns a payload into a line of the log, in an area of the memory that its user provides.

import (
	_ "embed"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/wasm"
)

//go:embed guest/lines.wat
var linesSource string

// includeLines is the comment in whose place [Relocate] puts lines.wat.
const includeLines = ";; include lines.wat"

// These are offsets into the area, which must be aligned to eight bytes.
const (
	resultsAt  = 0
	alphabetAt = resultsAt + 16
	lineAt     = alphabetAt + len(countlog.Alphabet)
	payloadAt  = lineAt + countlog.MaxLineBytes + len("\n")

	// LineAreaBytes is the size of the area.
	LineAreaBytes = payloadAt + countlog.MaxPayloadBytes
)

// BindLines supplies the constants of lines.wat, for an area at an offset from the base.
func (b Bindings) BindLines(area int) {
	b["offset.results"] = uint64(area + resultsAt)
	b["offset.alphabet"] = uint64(area + alphabetAt)
	b["offset.line"] = uint64(area + lineAt)
	b["offset.payload"] = uint64(area + payloadAt)
	b["line.openingBytes"] = uint64(len(countlog.Opening))
	b["line.endMark"] = countlog.EndMark
}

// LineData returns the first contents of an area at an address. The line follows the alphabet, so one segment
// supplies both the alphabet and the opening of every line.
func LineData(area uint64, opening string) wasm.Data {
	return wasm.Data{Offset: wasm.Const(wasm.I32, area+uint64(alphabetAt)), Bytes: []byte(countlog.Alphabet + opening)}
}
