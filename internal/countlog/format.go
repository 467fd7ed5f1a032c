// Package countlog reads the counts that an instrumented guest writes to its standard error.
//
// A guest writes a report from time to time, and then starts again from zero, so reports add up. A report is a
// begin line, some lines of counts, and an end line. The lines need not stay together or in order: each names its
// build and its functions, and refers to other lines only by keys that all instances of the build share.
//
// A [Collector] adds lines up to a profile. Its [Collector.Filter] takes them out of a running host's output,
// and [Read] finds them in a saved log. docs/profiles.md gives the format, and the writers are the files report.wat
// of the packages feedback and recorder.
package countlog

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"hash/fnv"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// A line is Opening, a payload in base64, and EndMark. None of its characters needs an escape in a JSON string.
const (
	marker = "futamura-counts:"
	// Opening is the marker and the format's version.
	Opening = marker + "1:"
	// RecordingOpening begins a line of format 2. That has a module's digest in place of the build, and then the
	// records of a [profile.Recording].
	RecordingOpening = marker + "2:"
	// EndMark shows that the line is whole.
	EndMark = ';'
	// Alphabet is that of base64 for URLs.
	Alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"

	// MaxPayloadBytes keeps a line at about half of 4,096 bytes. Up to that size, a write to a pipe is atomic on
	// Linux, and WASI 0.2 takes it in one call. The other half is left for a host's prefix.
	MaxPayloadBytes = 1500
	// MaxLineBytes counts a line without its line feed.
	MaxLineBytes = len(Opening) + MaxPayloadBytes/3*4 + 1

	// A payload starts with its build, and ends with its checksum. Records lie between.
	buildBytes    = 8
	checksumBytes = 4
)

// A record starts with a varint that has one of these kinds in its low KindBits, and an operand above them.
// Each comment gives the operand, and then what follows.
const (
	KindEdge       = iota // the distance from the previous edge; a count
	KindSite              // the site's position; its total
	KindSample            // the target's slot; the paths plus one, and a count
	KindCodeSample        // the target's slot; a code's key, and a count
	KindFunction          // the number of edges; the number of sites, and a name
	KindTarget            // a slot; its name
	KindCode              // zero; a key, and the code
	KindFrame             // FrameBegin or FrameEnd; nothing

	KindBits = 3
)

// The operands of a record of KindFrame.
const (
	FrameBegin = iota
	FrameEnd
)

// Section is the name of the empty custom section that marks a module which logs its counts.
const Section = "futamura.logs-counts"

// Logs reports whether a module writes its counts to its standard error.
func Logs(m *wasm.Module) bool {
	return slices.ContainsFunc(m.Customs, func(custom wasm.Custom) bool { return custom.Name == Section })
}

var encoding = base64.NewEncoding(Alphabet).WithPadding(base64.NoPadding).Strict()

func isKnownFormat(text []byte) bool {
	return bytes.HasPrefix(text, []byte(Opening)) || bytes.HasPrefix(text, []byte(RecordingOpening))
}

// unwrap takes text that starts with the marker. It returns the payload without its checksum, and the length of
// the line. The payload is nil unless the line is whole.
func unwrap(text []byte) (payload []byte, length int) {
	text = text[:min(len(text), MaxLineBytes)]
	end := bytes.IndexByte(text, EndMark)
	if end < 0 || !isKnownFormat(text) {
		return nil, 0
	}
	payload, err := encoding.AppendDecode(nil, text[len(Opening):end])
	if err != nil || len(payload) < buildBytes+checksumBytes {
		return nil, 0
	}
	checksumAt := len(payload) - checksumBytes
	if checksum(payload[:checksumAt]) != binary.LittleEndian.Uint32(payload[checksumAt:]) {
		return nil, 0
	}
	return payload[:checksumAt], end + 1
}

// checksum is FNV-1a, which takes a guest two instructions for a byte and no table. It notices every change to
// a single byte. It is meant for accidents: a profile is only advice, so a forged line can cost only speed.
func checksum(payload []byte) uint32 {
	hash := fnv.New32a()
	_, _ = hash.Write(payload)
	return hash.Sum32()
}
