package countlog

import (
	"math"

	"github.com/futamura/futamura/internal/profile"
)

// record is one part of a line. Its kind says which of the other fields count.
type record struct {
	kind int
	// layout is the function that an edge, a site or a sample belongs to.
	layout profile.Layout
	// position is that of an edge or a site in its function. In a frame it is FrameBegin or FrameEnd.
	position int
	count    uint64
	// sample has all of a sample but its count. A target uses only its slot, and a code only its key.
	sample sampleKey
	// name and code are what a target and a code define.
	name profile.Name
	code string
}

// sampleKey is a sample as a line gives it, before its target and its code have been looked up.
type sampleKey struct {
	site    int
	slot    uint64
	paths   uint64
	hasCode bool
	codeKey uint64
}

// parser reads the records of one line. After an error it returns zeros, so only its caller's loop checks.
type parser struct {
	profile.Cursor
	// layout, edge and site are the latest that the line has named. The records that follow are relative to them.
	layout profile.Layout
	edge   int
	site   int
}

const noSite = -1

// parse reads a whole payload before any of it is used, so that a line counts entirely or not at all.
func parse(payload []byte) (build uint64, records []record, ok bool) {
	p := parser{Cursor: profile.Cursor{Rest: payload}, site: noSite}
	build = p.Word()
	for len(p.Rest) > 0 && !p.Failed {
		records = append(records, p.record())
	}
	return build, records, !p.Failed
}

func (p *parser) record() record {
	head := p.Varint()
	operand := head >> KindBits
	r := record{kind: int(head & (1<<KindBits - 1))}
	switch r.kind {
	case KindFunction:
		p.function(operand)
	case KindEdge:
		// The operand is a distance, which must not lead past the function's last edge.
		p.edge += p.below(operand, p.layout.Edges-p.edge)
		r.position = p.edge
		r.count = p.Varint()
	case KindSite:
		p.site = p.below(operand, p.layout.Sites)
		r.position = p.site
		r.count = p.Varint()
	case KindSample, KindCodeSample:
		r.sample = p.sample(operand, r.kind == KindCodeSample)
		r.count = p.Varint()
	case KindTarget:
		r.sample.slot = operand
		r.name = p.name()
	case KindCode:
		r.sample.codeKey = p.Word()
		r.code = string(p.Bytes(profile.CodeBytes))
	case KindFrame:
		r.position = p.below(operand, FrameEnd+1)
	}
	r.layout = p.layout
	return r
}

func (p *parser) function(edges uint64) {
	// No function's counts take over 2 GiB. The collector has the tighter bound, on all of them together.
	p.layout.Edges = p.below(edges, math.MaxInt32/2/profile.WordBytes)
	p.layout.Sites = p.below(p.Varint(), math.MaxInt32/2/profile.SiteBytes)
	p.layout.Name = p.name()
	p.edge = 0
	p.site = noSite
	// Every function has one edge, which counts its calls.
	p.Require(p.layout.Edges > 0)
}

func (p *parser) sample(slot uint64, hasCode bool) sampleKey {
	p.Require(p.site != noSite)
	key := sampleKey{site: p.site, slot: slot, paths: profile.AnyPath, hasCode: hasCode}
	if hasCode {
		key.codeKey = p.Word()
	} else {
		// The writer adds one, which turns the common AnyPath into a zero of one byte.
		key.paths = (p.Varint() - 1) & profile.AnyPath
	}
	return key
}

// below returns a number that must be less than a limit.
func (p *parser) below(number uint64, limit int) int {
	if number >= uint64(limit) {
		p.Failed = true
		return 0
	}
	return int(number)
}

func (p *parser) name() profile.Name { return profile.Name{Shape: p.Word(), Content: p.Word()} }
