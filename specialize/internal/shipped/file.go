package shipped

// The file of a profile. Only the futamura that embeds it reads it, so the form may change freely. Digests are
// little-endian words, and all other numbers are varints.
//
//	the engine's number of functions
//	the number of those that ran; for each, its position and its digest
//	compressed with DEFLATE:
//	    the work
//	    the number of pieces of bytecode; for each, its function, its count, its length and its bytes
//	    the number of expectations; for each, its function, its call, its total and its number of samples;
//	        for each of those, the two digests of its target, and its count
//	    an ordinary profile, with the requests and the run

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/profile"
)

var errDamaged = errors.New("an engine profile in this futamura is damaged; " +
	"make it again with testdata/workloads/train-engines")

// Encode returns the file. It is given the [profile.BodyDigests] of the module that was trained.
func (p *Profile) Encode(digests []uint64) []byte {
	engine := identify(p, digests)
	head := binary.AppendUvarint(nil, uint64(engine.functions))
	head = binary.AppendUvarint(head, uint64(len(engine.bodies)))
	for _, position := range slices.Sorted(maps.Keys(engine.bodies)) {
		head = binary.AppendUvarint(head, uint64(position))
		head = binary.LittleEndian.AppendUint64(head, engine.bodies[position])
	}

	rest := binary.AppendUvarint(nil, p.Work)
	rest = appendBytecode(rest, p.Bytecode)
	rest = appendExpected(rest, p.Expected)
	counts := profile.Counts{Specialized: p.Requests, Recording: profile.Recording{p.Run}}
	rest = append(rest, counts.Encode()...)

	// The level is valid, and a buffer takes every write.
	file := bytes.NewBuffer(head)
	compressor, _ := flate.NewWriter(file, flate.BestCompression)
	_, _ = compressor.Write(rest)
	_ = compressor.Close()
	return file.Bytes()
}

// decodeIdentity also returns the compressed part.
func decodeIdentity(file []byte) (engine identity, packed []byte, err error) {
	c := profile.Cursor{Rest: file}
	engine = identity{functions: int(c.Varint()), bodies: map[uint32]uint64{}}
	for left := c.Varint(); left > 0 && !c.Failed; left-- {
		position := uint32(c.Varint())
		engine.bodies[position] = c.Word()
	}
	if c.Failed {
		return identity{}, nil, errDamaged
	}
	return engine, c.Rest, nil
}

func decodeProfile(packed []byte) (*Profile, error) {
	rest, err := io.ReadAll(flate.NewReader(bytes.NewReader(packed)))
	if err != nil {
		return nil, errDamaged
	}
	c := profile.Cursor{Rest: rest}
	p := &Profile{Work: c.Varint()}
	p.Bytecode = readBytecode(&c)
	p.Expected = readExpected(&c)
	counts, err := profile.DecodeCounts(c.Rest)
	if c.Failed || err != nil || len(counts.Recording) != 1 {
		return nil, errDamaged
	}
	p.Requests = counts.Specialized
	p.Run = counts.Recording[0]
	return p, nil
}

func appendBytecode(file []byte, pieces []profile.Bytecode) []byte {
	file = binary.AppendUvarint(file, uint64(len(pieces)))
	for _, piece := range pieces {
		file = binary.AppendUvarint(file, uint64(piece.Function))
		file = binary.AppendUvarint(file, piece.Count)
		file = binary.AppendUvarint(file, uint64(len(piece.Code)))
		file = append(file, piece.Code...)
	}
	return file
}

func readBytecode(c *profile.Cursor) (pieces []profile.Bytecode) {
	for left := c.Varint(); left > 0 && !c.Failed; left-- {
		var piece profile.Bytecode
		piece.Function = uint32(c.Varint())
		piece.Count = c.Varint()
		length := min(c.Varint(), profile.CodeBytes)
		piece.Code = string(c.Bytes(int(length)))
		pieces = append(pieces, piece)
	}
	return pieces
}

func appendExpected(file []byte, expected []profile.Expectation) []byte {
	file = binary.AppendUvarint(file, uint64(len(expected)))
	for _, e := range expected {
		file = binary.AppendUvarint(file, uint64(e.Function))
		file = binary.AppendUvarint(file, uint64(e.Call))
		file = binary.AppendUvarint(file, e.Total)
		file = binary.AppendUvarint(file, uint64(len(e.Samples)))
		for _, sample := range e.Samples {
			file = binary.LittleEndian.AppendUint64(file, sample.Target.Shape)
			file = binary.LittleEndian.AppendUint64(file, sample.Target.Content)
			file = binary.AppendUvarint(file, sample.Count)
		}
	}
	return file
}

func readExpected(c *profile.Cursor) (expected []profile.Expectation) {
	for left := c.Varint(); left > 0 && !c.Failed; left-- {
		var e profile.Expectation
		e.Function = uint32(c.Varint())
		e.Call = uint32(c.Varint())
		e.Total = c.Varint()
		for samples := c.Varint(); samples > 0 && !c.Failed; samples-- {
			var sample profile.Sample
			sample.Target.Shape = c.Word()
			sample.Target.Content = c.Word()
			sample.Count = c.Varint()
			e.Samples = append(e.Samples, sample)
		}
		expected = append(expected, e)
	}
	return expected
}
