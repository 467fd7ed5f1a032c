package profile

// docs/profiles.md gives the format. An instrumented module counts in a file's own bytes, so a host only has to copy them.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	magic   = "futaprof"
	version = 1

	headerBytes = 24
	// WordBytes is the size of a count.
	WordBytes = 8
	// SiteBytes covers a site's total, and the key and count of each sample.
	SiteBytes = WordBytes * (1 + 2*SamplesPerSite)
)

// The exports of an instrumented module. The functions give the profile's place in the memory.
const (
	MemoryExport  = "futamura.profile.memory"
	AddressExport = "futamura.profile.address"
	SizeExport    = "futamura.profile.size"
)

// Layout is the room that a function takes.
type Layout struct {
	Name
	Edges, Sites int
}

// Bytes is the size of the function's counts.
func (l Layout) Bytes() int { return l.Edges*WordBytes + l.Sites*SiteBytes }

// Preamble returns all of a file that precedes the counts, and the size of the whole. A sample names its target by its position.
func Preamble(targets []Name, functions []Layout) (preamble []byte, size int) {
	le, counts := binary.LittleEndian, 0
	preamble = make([]byte, headerBytes)
	for _, name := range targets {
		preamble = le.AppendUint64(le.AppendUint64(preamble, name.Shape), name.Content)
	}
	for _, f := range functions {
		preamble = le.AppendUint64(le.AppendUint64(preamble, f.Shape), f.Content)
		preamble, counts = le.AppendUint32(le.AppendUint32(preamble, uint32(f.Edges)), uint32(f.Sites)), counts+f.Bytes()
	}
	size = len(preamble) + counts
	for i, field := range []int{version, size, len(targets), len(functions)} {
		le.PutUint32(preamble[len(magic)+4*i:], uint32(field))
	}
	copy(preamble, magic)
	return preamble, size
}

// Encode returns the file of a profile.
func (p Profile) Encode() []byte {
	var targets []Name
	var functions []Layout
	var counts []byte
	position := map[Name]uint64{}
	put := func(word uint64) { counts = binary.LittleEndian.AppendUint64(counts, word) }
	for _, f := range p {
		functions = append(functions, Layout{f.Name, len(f.Edges), len(f.Sites)})
		for _, count := range f.Edges {
			put(count)
		}
		for _, site := range f.Sites {
			end := len(counts) + SiteBytes
			put(site.Total)
			for _, sample := range site.Samples[:min(len(site.Samples), SamplesPerSite)] {
				if _, known := position[sample.Target]; !known {
					position[sample.Target], targets = uint64(len(targets)), append(targets, sample.Target)
				}
				put(position[sample.Target] | sample.Paths<<TargetBits)
				put(sample.Count)
			}
			counts = append(counts, make([]byte, end-len(counts))...)
		}
	}
	preamble, _ := Preamble(targets, functions)
	return append(preamble, counts...)
}

var errDamaged = errors.New("it is cut short or damaged; record it again")

// words reads a file whose size has been checked.
type words []byte

func (w *words) next() uint64 {
	word := binary.LittleEndian.Uint64(*w)
	*w = (*w)[WordBytes:]
	return word
}

func (w *words) name() Name { return Name{w.next(), w.next()} }

func (w *words) pair() (low, high uint64) {
	word := w.next()
	return uint64(uint32(word)), word >> 32
}

// Decode reads a file, and leaves out the functions that never ran.
func Decode(file []byte) (Profile, error) {
	if !bytes.HasPrefix(file, []byte(magic)) {
		return nil, errors.New("it is not a profile; make one with futamura profile")
	} else if len(file) < headerBytes {
		return nil, errDamaged
	}
	w := words(file[len(magic):])
	found, size := w.pair()
	targetCount, functionCount := w.pair()
	if found != version {
		return nil, fmt.Errorf("it has format %d, and this futamura reads format %d; upgrade, or record it again", found, version)
	} else if size != uint64(len(file)) || (2*targetCount+3*functionCount)*WordBytes > uint64(len(w)) {
		return nil, errDamaged
	}
	targets, layouts, left := make([]Name, targetCount), make([]Layout, functionCount), uint64(0)
	for i := range targets {
		targets[i] = w.name()
	}
	for i := range layouts {
		name := w.name()
		edges, sites := w.pair()
		if layouts[i], left = (Layout{name, int(edges), int(sites)}), left+edges*WordBytes+sites*SiteBytes; edges == 0 || left > size {
			return nil, errDamaged
		}
	}
	if left != uint64(len(w)) {
		return nil, errDamaged
	}
	var p Profile
	for _, layout := range layouts {
		if f := w.function(layout, targets); f.Heat() > 0 {
			p = append(p, f)
		}
	}
	return Merge(p), nil
}

func (w *words) function(layout Layout, targets []Name) Function {
	f := Function{layout.Name, make([]uint64, layout.Edges), make([]Site, layout.Sites)}
	for i := range f.Edges {
		f.Edges[i] = w.next()
	}
	for i := range f.Sites {
		f.Sites[i].Total = w.next()
		for range SamplesPerSite {
			key, count := w.next(), w.next()
			if target := key & (1<<TargetBits - 1); count > 0 && target < uint64(len(targets)) {
				f.Sites[i].Samples = append(f.Sites[i].Samples, Sample{targets[target], key >> TargetBits, count})
			}
		}
	}
	return f
}
