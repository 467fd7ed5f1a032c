// Package reopen recovers a snapshot, with its requests pending, from the module that was made of it.
//
// To tune a finished module is to specialize it again, and for that it lacks two things: the list of
// requests, which was unlinked, and the calls of intrinsics, which were replaced by their plain meaning.
// Everything else is still there, the requests' arguments included. So a build leaves a [SectionName]
// section with just those facts, and [Module] uses it to undo the build:
//
//	snapshot --specialize--> finished module + section --toolchain--> artifact --reopen--> snapshot
//
// A toolchain may renumber the functions in between, as ComponentizeJS does when it stubs imports.
// Whatever else could make the record false is noticed by a digest, and refused.
package reopen

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/futamura/futamura/internal/wasm"
)

// SectionName names the custom section. Its contents are a version byte, and then a deflated record: a line of
// JSON and, in format 2, any bodies that were replaced and the CRC-32 of all that.
const SectionName = "futamura.tune"

const (
	// A record that has a [Tuning] has the later version, since a reader of the earlier one could not undo that.
	plainVersion = 1
	version      = 2
	// maxRecordBytes keeps a damaged section from inflating without end. A real record has a few hundred KiB.
	maxRecordBytes = 256 << 20
)

// record is what the section holds. Users keep modules that have one, so its JSON form may only gain fields.
// A function's "original" index is that in the snapshot, and its "finished" index that in the build's output.
type record struct {
	Settings Settings

	// Imports and Defined count the snapshot's functions. Imports includes the intrinsics.
	Imports, Defined uint32
	Intrinsics       []intrinsic
	// Added counts the functions that the build put after the snapshot's own.
	Added uint32
	// AnchorSlot is the first slot that the build added to table 0, and Anchor the finished index of the function
	// in it. That function's index in the artifact tells how far a toolchain has moved all defined functions.
	AnchorSlot, Anchor uint32
	// Table is the limits of the snapshot's table 0, and Slots is how many the build added.
	Table wasm.Limits
	Slots uint32
	// Elems counts the snapshot's element segments, and AddedElems those that follow them.
	Elems, AddedElems int

	// Bodies undoes the changes to the snapshot's functions.
	Bodies []bodyPatch
	// Replaced has those that were tuned, and Types the types that they name, by their original indices.
	Replaced []replacedBody           `json:",omitempty"`
	Types    map[uint32]wasm.FuncType `json:",omitempty"`
	// Leaders has the functions that were then moved to the front, by their positions among the defined and the added.
	// All else in the record describes the module before that.
	Leaders []uint32 `json:",omitempty"`
	// Declarations, if exceptions were lowered, is a module that has the snapshot's declarations and no code.
	// Lowering changes too many kinds of them to undo each.
	Declarations []byte `json:",omitempty"`

	// Requests has the address of each request, as its distance from the one before, which compresses well.
	// Answers has what the slot of each held before it was answered.
	Requests []int32
	Answers  []uint32

	// Globals counts the finished module's globals, and State is the digest of those and of its data.
	Globals int
	State   []byte
	// Code is the digest of the snapshot's functions as the build left them. Outline, if exceptions were lowered,
	// is that of the finished module's declarations. A record that lacks either is not checked for it.
	Code    []byte `json:",omitempty"`
	Outline []byte `json:",omitempty"`
}

// intrinsic is an import that the build removed.
type intrinsic struct {
	Module, Name string
	Type         wasm.FuncType
	// Index is its original index.
	Index uint32
	// StandIn, unless nil, is the position among the added functions of the one that took its place in tables.
	StandIn *uint32 `json:",omitempty"`
}

var errDamaged = errors.New("its " + SectionName + " section is damaged; build it again")

func (r *record) encode() ([]byte, error) {
	contents, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	contents = append(contents, '\n')
	section := bytes.NewBuffer([]byte{plainVersion})
	if len(r.Replaced) > 0 || len(r.Leaders) > 0 {
		section = bytes.NewBuffer([]byte{version})
		for _, replaced := range r.Replaced {
			contents = append(contents, replaced.body...)
		}
		// Deflate has no checksum, and a damaged body may still be valid.
		contents = binary.LittleEndian.AppendUint32(contents, crc32.ChecksumIEEE(contents))
	}
	deflater, err := flate.NewWriter(section, flate.DefaultCompression)
	if err != nil {
		return nil, err
	}
	if _, err := deflater.Write(contents); err != nil {
		return nil, err
	}
	if err := deflater.Close(); err != nil {
		return nil, err
	}
	return section.Bytes(), nil
}

func decodeRecord(section []byte) (*record, error) {
	if len(section) == 0 {
		return nil, errDamaged
	}
	if section[0] != plainVersion && section[0] != version {
		return nil, fmt.Errorf("its %s section has format %d, and this futamura reads up to format %d; "+
			"upgrade, or build it again", SectionName, section[0], version)
	}
	inflated := io.LimitReader(flate.NewReader(bytes.NewReader(section[1:])), maxRecordBytes)
	contents, err := io.ReadAll(inflated)
	if err != nil || section[0] == version && !endsInChecksum(contents) {
		return nil, errDamaged
	}
	text, bodies, _ := bytes.Cut(contents, []byte("\n"))
	r := new(record)
	if err := json.Unmarshal(text, r); err != nil {
		return nil, errDamaged
	}
	for i, replaced := range r.Replaced {
		if replaced.Size < 0 || replaced.Size > len(bodies) || replaced.Position >= r.Defined {
			return nil, errDamaged
		}
		r.Replaced[i].body = bodies[:replaced.Size]
		bodies = bodies[replaced.Size:]
	}
	return r, nil
}

func endsInChecksum(contents []byte) bool {
	end := len(contents) - crc32.Size
	return end >= 0 && binary.LittleEndian.Uint32(contents[end:]) == crc32.ChecksumIEEE(contents[:end])
}
