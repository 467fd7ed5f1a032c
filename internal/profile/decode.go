package profile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// ErrNotAProfile says that a file does not even start as a profile does.
var ErrNotAProfile = errors.New("it is not a profile; make one with futamura profile")

var errDamaged = errors.New("it is cut short or damaged; record it again")

// decoder reads a file a word at a time. The size of each part is checked before the part is read or allocated for.
type decoder struct {
	rest []byte
	// Samples refer to these by position.
	targets []Name
	codes   []string
}

func (d *decoder) word() uint64 {
	word := binary.LittleEndian.Uint64(d.rest)
	d.rest = d.rest[WordBytes:]
	return word
}

func (d *decoder) name() Name { return Name{Shape: d.word(), Content: d.word()} }

// pair reads two 32-bit numbers. It widens them, so that sizes computed from them cannot overflow.
func (d *decoder) pair() (first, second uint64) {
	word := d.word()
	return uint64(uint32(word)), word >> 32
}

// decodeFunctions reads a file of format 1, and leaves out the functions that never ran.
func decodeFunctions(file []byte) (Profile, error) {
	if !bytes.HasPrefix(file, []byte(magic)) {
		return nil, ErrNotAProfile
	}
	if len(file) < HeaderBytes {
		return nil, errDamaged
	}
	d := decoder{rest: file[len(magic):]}
	format, size := d.pair()
	targetCount, functionCount := d.pair()
	codeCount, _ := d.pair()
	if format != version {
		return nil, fmt.Errorf("it has format %d, and this futamura reads formats %d and %d; "+
			"upgrade, or record it again", format, version, recordingVersion)
	}
	if size != uint64(len(file)) || targetCount*NameBytes+functionCount*LayoutBytes > uint64(len(d.rest)) {
		return nil, errDamaged
	}

	for range targetCount {
		d.targets = append(d.targets, d.name())
	}
	layouts, countBytes, err := d.layouts(functionCount)
	if err != nil {
		return nil, err
	}
	if countBytes+codeCount*CodeEntryBytes != uint64(len(d.rest)) {
		return nil, errDamaged
	}
	// The codes come last in the file, but the counts refer to them.
	for entry := range slices.Chunk(d.rest[countBytes:], CodeEntryBytes) {
		d.codes = append(d.codes, string(entry[WordBytes:]))
	}

	var p Profile
	for _, layout := range layouts {
		f := d.function(layout)
		if f.Heat() > 0 {
			p = append(p, f)
		}
	}
	// A file may have several entries of one name, and its samples are in no order.
	return Merge(p), nil
}

// layouts also returns the size of all the counts that they describe.
func (d *decoder) layouts(count uint64) (layouts []Layout, countBytes uint64, err error) {
	for range count {
		name := d.name()
		edges, sites := d.pair()
		countBytes += edges*WordBytes + sites*SiteBytes
		// Every function has one edge, which counts its calls.
		if edges == 0 || countBytes > uint64(len(d.rest)) {
			return nil, 0, errDamaged
		}
		layouts = append(layouts, Layout{Name: name, Edges: int(edges), Sites: int(sites)})
	}
	return layouts, countBytes, nil
}

func (d *decoder) function(layout Layout) Function {
	f := newFunction(layout)
	for i := range f.Edges {
		f.Edges[i] = d.word()
	}
	for i := range f.Sites {
		site := &f.Sites[i]
		site.Total = d.word()
		for range SamplesPerSite {
			sample, used := d.sample()
			if used {
				site.Samples = append(site.Samples, sample)
			}
		}
	}
	return f
}

// sample skips one that names a target or a code which the file lacks. A profile is only advice, so the rest is of use.
func (d *decoder) sample() (sample Sample, used bool) {
	key := d.word()
	count := d.word()
	// The key's low bits are the target. Those above are the paths, or with HasCode the position of some code.
	target := key & (HasCode - 1)
	if count == 0 || target >= uint64(len(d.targets)) {
		return Sample{}, false
	}
	if key&HasCode == 0 {
		return Sample{Target: d.targets[target], Paths: key >> TargetBits, Count: count}, true
	}
	code := key >> TargetBits
	if code >= uint64(len(d.codes)) {
		return Sample{}, false
	}
	return Sample{Target: d.targets[target], Paths: AnyPath, Count: count, Code: d.codes[code]}, true
}
