package profile

// A file of format 2 holds a whole file of format 1, and then a recording. One without a recording is written as
// format 1, which earlier versions read too.

import (
	"bytes"
	"hash/crc32"
	"slices"
)

const (
	recordingVersion = 2
	// recordingHeaderBytes covers the magic, the version, the file's size, a checksum of all that follows the header,
	// and the size of the inner file.
	recordingHeaderBytes = 3 * WordBytes
)

// Counts is all that a file or a log can hold.
type Counts struct {
	Specialized Profile
	Recording   Recording
}

// IsEmpty reports whether nothing ran.
func (c Counts) IsEmpty() bool { return len(c.Specialized) == 0 && len(c.Recording) == 0 }

// Plus adds counts up. Their order makes no difference.
func (c Counts) Plus(other Counts) Counts {
	sum := Counts{Specialized: Merge(c.Specialized, other.Specialized)}
	// Most sums begin from nothing, and merging a large recording takes a while.
	if len(c.Recording) == 0 || len(other.Recording) == 0 {
		sum.Recording = slices.Concat(c.Recording, other.Recording)
	} else {
		sum.Recording = MergeRecordings(c.Recording, other.Recording)
	}
	return sum
}

// Encode returns the file.
func (c Counts) Encode() []byte {
	body := c.Specialized.Encode()
	if len(c.Recording) == 0 {
		return body
	}
	innerBytes := len(body)
	for _, module := range c.Recording {
		records := module.records()
		body = appendWord(body, module.Digest)
		body = append(appendWord(body, uint64(len(records))), records...)
	}
	header := appendPair([]byte(magic), recordingVersion, recordingHeaderBytes+len(body))
	header = appendPair(header, int(crc32.ChecksumIEEE(body)), innerBytes)
	return append(header, body...)
}

// Decode reads the specialized functions of a file, and leaves out those that never ran.
func Decode(file []byte) (Profile, error) {
	inner, _, err := split(file)
	if err != nil {
		return nil, err
	}
	return decodeFunctions(inner)
}

// DecodeRecording reads the recording of a file. A file of format 1 has an empty one.
func DecodeRecording(file []byte) (Recording, error) {
	counts, err := DecodeCounts(file)
	return counts.Recording, err
}

// DecodeCounts reads all of a file.
func DecodeCounts(file []byte) (Counts, error) {
	inner, modules, err := split(file)
	if err != nil {
		return Counts{}, err
	}
	specialized, err := decodeFunctions(inner)
	if err != nil {
		return Counts{}, err
	}
	var tally Tally
	for c := (Cursor{Rest: modules}); len(c.Rest) > 0; {
		digest := c.Word()
		length := c.Word()
		if c.Failed || length > uint64(len(c.Rest)) {
			return Counts{}, errDamaged
		}
		if _, ok := tally.Add(digest, c.Bytes(int(length))); !ok {
			return Counts{}, errDamaged
		}
	}
	return Counts{Specialized: specialized, Recording: tally.Recording()}, nil
}

// split returns the two parts of a file of format 2. Anything else is all first part, whose reader judges it.
func split(file []byte) (inner, modules []byte, err error) {
	if !bytes.HasPrefix(file, []byte(magic)) || len(file) < recordingHeaderBytes {
		return file, nil, nil
	}
	d := decoder{rest: file[len(magic):]}
	format, size := d.pair()
	if format != recordingVersion {
		return file, nil, nil
	}
	checksum, innerBytes := d.pair()
	isWhole := size == uint64(len(file)) && checksum == uint64(crc32.ChecksumIEEE(d.rest))
	if !isWhole || innerBytes > uint64(len(d.rest)) {
		return nil, nil, errDamaged
	}
	return d.rest[:innerBytes], d.rest[innerBytes:], nil
}
