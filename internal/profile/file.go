package profile

// docs/profiles.md gives the format. An instrumented module counts in a file's own bytes, so a host only has to copy them.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

const (
	magic   = "futaprof"
	version = 1

	headerBytes = 32
	// WordBytes is the size of a count.
	WordBytes = 8
	// SiteBytes covers a site's total, and the key and count of each sample.
	SiteBytes = WordBytes * (1 + 2*SamplesPerSite)
	// CodeEntryBytes covers a word that only the recorder uses, and then the code.
	CodeEntryBytes = WordBytes + CodeBytes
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
func Preamble(targets []Name, functions []Layout, codes int) (preamble []byte, size int) {
	le, counts := binary.LittleEndian, 0
	preamble = make([]byte, headerBytes)
	for _, name := range targets {
		preamble = le.AppendUint64(le.AppendUint64(preamble, name.Shape), name.Content)
	}
	for _, f := range functions {
		preamble = le.AppendUint64(le.AppendUint64(preamble, f.Shape), f.Content)
		preamble, counts = le.AppendUint32(le.AppendUint32(preamble, uint32(f.Edges)), uint32(f.Sites)), counts+f.Bytes()
	}
	size = len(preamble) + counts + codes*CodeEntryBytes
	for i, field := range []int{version, size, len(targets), len(functions), codes} {
		le.PutUint32(preamble[len(magic)+4*i:], uint32(field))
	}
	copy(preamble, magic)
	return preamble, size
}

// Encode returns the file of a profile.
func (p Profile) Encode() []byte {
	var targets []Name
	var functions []Layout
	var counts, codes []byte
	position, codePosition := map[Name]uint64{}, map[string]uint64{}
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
				if _, known := codePosition[sample.Code]; !known && sample.Code != "" {
					var entry [CodeEntryBytes]byte
					copy(entry[WordBytes:], sample.Code)
					codePosition[sample.Code], codes = uint64(len(codePosition)), append(codes, entry[:]...)
				}
				if sample.Code == "" {
					put(position[sample.Target] | sample.Paths<<TargetBits)
				} else {
					put(position[sample.Target] | HasCode | codePosition[sample.Code]<<TargetBits)
				}
				put(sample.Count)
			}
			counts = append(counts, make([]byte, end-len(counts))...)
		}
	}
	preamble, _ := Preamble(targets, functions, len(codePosition))
	return slices.Concat(preamble, counts, codes)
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
	codeCount, _ := w.pair()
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
	if left+codeCount*CodeEntryBytes != uint64(len(w)) {
		return nil, errDamaged
	}
	var codes []string
	for entry := range slices.Chunk(w[left:], CodeEntryBytes) {
		codes = append(codes, string(entry[WordBytes:]))
	}
	var p Profile
	for _, layout := range layouts {
		if f := w.function(layout, targets, codes); f.Heat() > 0 {
			p = append(p, f)
		}
	}
	return Merge(p), nil
}

func (w *words) function(layout Layout, targets []Name, codes []string) Function {
	f := Function{layout.Name, make([]uint64, layout.Edges), make([]Site, layout.Sites)}
	for i := range f.Edges {
		f.Edges[i] = w.next()
	}
	for i := range f.Sites {
		f.Sites[i].Total = w.next()
		for range SamplesPerSite {
			key, count := w.next(), w.next()
			target, sample := key&(HasCode-1), Sample{Paths: key >> TargetBits, Count: count}
			if count == 0 || target >= uint64(len(targets)) || key&HasCode != 0 && sample.Paths >= uint64(len(codes)) {
				continue
			}
			if sample.Target = targets[target]; key&HasCode != 0 {
				sample.Paths, sample.Code = AnyPath, codes[sample.Paths]
			}
			f.Sites[i].Samples = append(f.Sites[i].Samples, sample)
		}
	}
	return f
}
