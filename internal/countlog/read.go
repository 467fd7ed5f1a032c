package countlog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/profile"
)

// ErrNoCounts says that a file has no trace of a line of counts.
var ErrNoCounts = errors.New("it has no counts; save, as plain text, the standard error of a module that was built " +
	"with " + string(option.LogCounts) + " or instrumented by tune, from a run that reaches its interpreter")

// chunkBytes is how much of a log is read at once.
const chunkBytes = 64 << 10

// Read adds up the whole lines of a saved log, and counts the damaged ones. It is an error if none is whole.
func Read(log io.Reader) (profile.Counts, Stats, error) {
	s := scanner{collector: NewCollector()}
	if err := s.scan(log); err != nil {
		return profile.Counts{}, Stats{}, err
	}
	stats := s.collector.Stats()
	switch {
	case stats.Lines > 0:
		return s.collector.Counts(), stats, nil
	case s.otherVersion != "":
		return profile.Counts{}, stats, fmt.Errorf("its counts have format %s, and this futamura reads "+
			"formats 1 and 2; upgrade, or instrument the module again", s.otherVersion)
	case stats.Damaged > 0:
		return profile.Counts{}, stats, fmt.Errorf("every line of counts in it is cut short or damaged (%d in all); "+
			"save the log again, with lines of up to %d characters kept whole", stats.Damaged, MaxLineBytes)
	}
	return profile.Counts{}, stats, ErrNoCounts
}

// scanner finds lines in a stream, and holds no more of it than a chunk and a line.
type scanner struct {
	collector *Collector
	// text is what has been cleaned and not yet searched.
	text   []byte
	escape escapeState
	// otherVersion is a version that some line had, and that this package does not read.
	otherVersion string
}

// escapeState says how far into a terminal's control sequence the scanner is.
type escapeState int

const (
	outsideEscape escapeState = iota
	afterEscape
	insideSequence
)

func (s *scanner) scan(log io.Reader) error {
	chunk := make([]byte, chunkBytes)
	for {
		length, err := log.Read(chunk)
		s.clean(chunk[:length])
		if errors.Is(err, io.EOF) {
			s.search(0)
			return nil
		}
		if err != nil {
			return err
		}
		s.search(MaxLineBytes)
	}
}

// clean appends a chunk to the text, without the bytes that saving a log may put inside a line.
//
// Our lines are ASCII, so without its zero bytes UTF-16 of either order reads as they do. Nothing has to be
// guessed, and a log may change its encoding halfway. Line ends go too: a line has its own end mark, and
// a console may have wrapped it.
func (s *scanner) clean(chunk []byte) {
	const escape = 0x1b
	for _, b := range chunk {
		switch {
		case b == 0:
		case b == '\r' || b == '\n':
			s.escape = outsideEscape
		case b == escape:
			s.escape = afterEscape
		case s.escape == afterEscape && b == '[':
			s.escape = insideSequence
		case s.escape == insideSequence:
			// A colour code, like any control sequence, ends at its first byte in this range.
			if '@' <= b && b <= '~' {
				s.escape = outsideEscape
			}
		default:
			s.escape = outsideEscape
			s.text = append(s.text, b)
		}
	}
}

var versioned = regexp.MustCompile("^" + marker + "([0-9]{1,4}):")

// search takes each line that starts before the last bytes of the text. Those are kept, as more may follow.
func (s *scanner) search(kept int) {
	rest := s.text
	for len(rest) > kept {
		at := bytes.Index(rest, []byte(marker))
		if at < 0 || at >= len(rest)-kept {
			// No marker starts early enough. The tail stays, since it may hold the start of a line.
			rest = rest[len(rest)-kept:]
			break
		}
		rest = rest[at:]
		if !isKnownFormat(rest) {
			if match := versioned.FindSubmatch(rest); match != nil {
				s.otherVersion = string(match[1])
			}
		}
		// The next line may start anywhere in a damaged one.
		rest = rest[max(s.collector.take(rest), len(marker)):]
	}
	s.text = append(s.text[:0], rest...)
}

// Decode reads a file that is either a profile or a log. For a profile, the stats are zero.
func Decode(file []byte) (profile.Counts, Stats, error) {
	p, err := profile.DecodeCounts(file)
	// A module that logs has the marker in its data, and is no log for that.
	if !errors.Is(err, profile.ErrNotAProfile) || bytes.HasPrefix(file, []byte("\x00asm")) {
		return p, Stats{}, err
	}
	p, stats, err := Read(bytes.NewReader(file))
	if errors.Is(err, ErrNoCounts) {
		err = profile.ErrNotAProfile
	}
	return p, stats, err
}
