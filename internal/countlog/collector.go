package countlog

import (
	"bytes"
	"sync"

	"github.com/futamura/futamura/internal/profile"
)

const (
	// maxBytes is about the most that a collector holds. A line names the size of its function, so without a bound
	// a few short lines could claim any amount. The value is a judgement.
	maxBytes = 256 << 20
	// entryBytes is a generous guess at what one entry of a map takes.
	entryBytes = 128
	// maxSamples is how many of a site's samples reach the profile. Merging takes time in the square of their
	// number, and a file keeps only [profile.SamplesPerSite].
	maxSamples = 64
)

// Stats says what a collector has seen.
type Stats struct {
	// Reports counts the reports that have ended, and Unfinished those that have begun and not ended.
	Reports, Unfinished int
	// Lines counts the lines that were used. Damaged counts those that had the marker and could not be used.
	Lines, Damaged int
	// RecordingLines is how many of Lines belong to a recording.
	RecordingLines int
}

// Collector adds up the lines of any number of instances and builds. It is safe for concurrent use.
type Collector struct {
	mutex  sync.Mutex
	builds map[uint64]*build
	// room is what is left of maxBytes.
	room           int64
	lines, damaged int

	// recorded and frames have the lines of format 2, of which there were recordingLines.
	recordingLines int
	recorded       profile.Tally
	frames         profile.Frames
}

// build is all that the instances of one instrumented module have reported. Samples keep their keys until a
// profile is asked for, since the line that defines a key may come after one that uses it.
type build struct {
	begun, ended int
	functions    map[profile.Layout]*function
	targets      map[uint64]profile.Name
	codes        map[uint64]string
}

type function struct {
	edges []uint64
	// totals has one count for each site.
	totals  []uint64
	samples map[sampleKey]uint64
}

// NewCollector returns a collector that has seen nothing.
func NewCollector() *Collector { return &Collector{builds: map[uint64]*build{}, room: maxBytes} }

// Take uses one line, as a guest wrote it.
func (c *Collector) Take(line []byte) { c.take(line) }

// take uses the line at the start of some text, which starts with the marker. It returns the line's length, or
// zero if the line is damaged.
func (c *Collector) take(text []byte) (length int) {
	payload, length := unwrap(text)
	add := c.addCounts
	isRecording := bytes.HasPrefix(text, []byte(RecordingOpening))
	if isRecording {
		add = c.addRecording
	}

	c.mutex.Lock()
	defer c.mutex.Unlock()
	if payload == nil || !add(payload) {
		c.damaged++
		return 0
	}
	c.lines++
	if isRecording {
		c.recordingLines++
	}
	return length
}

func (c *Collector) addCounts(payload []byte) bool {
	id, records, ok := parse(payload)
	return ok && c.add(id, records)
}

func (c *Collector) addRecording(payload []byte) bool {
	line := profile.Cursor{Rest: payload}
	digest := line.Word()
	frames, ok := c.recorded.Add(digest, line.Rest)
	c.frames.Begun += frames.Begun
	c.frames.Ended += frames.Ended
	return ok
}

// add reports whether there was room for the records.
func (c *Collector) add(id uint64, records []record) bool {
	// The whole cost is known before anything is added, so that a line counts entirely or not at all.
	var cost int64
	b := c.builds[id]
	if b == nil {
		b = &build{
			functions: map[profile.Layout]*function{},
			targets:   map[uint64]profile.Name{},
			codes:     map[uint64]string{},
		}
		cost = 4 * entryBytes
	}
	for _, r := range records {
		cost += b.cost(r)
	}
	if cost > c.room {
		return false
	}
	c.room -= cost
	c.builds[id] = b
	for _, r := range records {
		b.add(r)
	}
	return true
}

// cost returns the memory that a record would add. What a build has already costs nothing, so the reports of
// a long run need no more room than its first few.
func (b *build) cost(r record) int64 {
	f := b.functions[r.layout]
	switch r.kind {
	case KindFunction:
		if f == nil {
			return entryBytes + int64(r.layout.Bytes())
		}
	case KindSample, KindCodeSample:
		if f == nil || f.samples[r.sample] == 0 {
			return entryBytes
		}
	case KindTarget:
		if _, known := b.targets[r.sample.slot]; !known {
			return entryBytes
		}
	case KindCode:
		if _, known := b.codes[r.sample.codeKey]; !known {
			return entryBytes + profile.CodeBytes
		}
	}
	return 0
}

// add relies on the parser: each count follows the record of its function, and its position is in range.
func (b *build) add(r record) {
	f := b.functions[r.layout]
	switch r.kind {
	case KindFunction:
		if f == nil {
			b.functions[r.layout] = &function{
				edges:   make([]uint64, r.layout.Edges),
				totals:  make([]uint64, r.layout.Sites),
				samples: map[sampleKey]uint64{},
			}
		}
	case KindEdge:
		f.edges[r.position] = profile.Sum(f.edges[r.position], r.count)
	case KindSite:
		f.totals[r.position] = profile.Sum(f.totals[r.position], r.count)
	case KindSample, KindCodeSample:
		f.samples[r.sample] = profile.Sum(f.samples[r.sample], r.count)
	case KindTarget:
		b.targets[r.sample.slot] = r.name
	case KindCode:
		b.codes[r.sample.codeKey] = r.code
	case KindFrame:
		if r.position == FrameBegin {
			b.begun++
		} else {
			b.ended++
		}
	}
}

// Stats returns the totals so far.
func (c *Collector) Stats() Stats {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	stats := Stats{Lines: c.lines, RecordingLines: c.recordingLines, Damaged: c.damaged}
	stats.Unfinished = max(0, c.frames.Begun-c.frames.Ended)
	for _, b := range c.builds {
		stats.Reports += b.ended
		stats.Unfinished += max(0, b.begun-b.ended)
	}
	// An instance that makes both kinds of report makes one of each for a call.
	stats.Reports = max(stats.Reports, c.frames.Ended)
	return stats
}

// Counts returns the sum of all whole lines so far, those of unfinished reports included.
func (c *Collector) Counts() profile.Counts {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return profile.Counts{Specialized: c.specialized(), Recording: c.recorded.Recording()}
}

func (c *Collector) specialized() profile.Profile {
	var all profile.Profile
	for _, b := range c.builds {
		for layout, f := range b.functions {
			resolved := b.resolve(layout.Name, f)
			if resolved.Heat() > 0 {
				all = append(all, resolved)
			}
		}
	}
	// Merging copies the counts, and puts them in an order that does not depend on the maps.
	return profile.Merge(all)
}

// resolve looks up the keys of a function's samples. It leaves out a sample whose definition was on a lost line.
func (b *build) resolve(name profile.Name, f *function) profile.Function {
	sites := make([]profile.Site, len(f.totals))
	for key, count := range f.samples {
		target, known := b.targets[key.slot]
		sample := profile.Sample{Target: target, Paths: key.paths, Count: count}
		if key.hasCode {
			sample.Code = b.codes[key.codeKey]
			known = known && sample.Code != ""
		}
		if known && count > 0 {
			sites[key.site].Samples = append(sites[key.site].Samples, sample)
		}
	}
	for i, total := range f.totals {
		sites[i].Total = total
		sites[i].KeepMostFrequent(maxSamples)
	}
	return profile.Function{Name: name, Edges: f.edges, Sites: sites}
}
