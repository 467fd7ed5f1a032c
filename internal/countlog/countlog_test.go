package countlog

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/profile"
)

// The tests write lines by the description in docs/profiles.md. The package specialize tests the real writer.

func payloadOf(build uint64, records ...[]byte) []byte {
	return slices.Concat(word(build), slices.Concat(records...))
}

func wrap(payload []byte) string {
	payload = binary.LittleEndian.AppendUint32(slices.Clone(payload), checksum(payload))
	return Opening + encoding.EncodeToString(payload) + ";"
}

func line(build uint64, records ...[]byte) string { return wrap(payloadOf(build, records...)) }

func word(value uint64) []byte { return binary.LittleEndian.AppendUint64(nil, value) }

func varints(values ...uint64) (out []byte) {
	for _, value := range values {
		out = binary.AppendUvarint(out, value)
	}
	return out
}

func head(kind, operand uint64, rest ...uint64) []byte {
	return append(varints(operand<<3|kind), varints(rest...)...)
}

func functionRecord(edges, sites uint64) []byte {
	return slices.Concat(head(4, edges, sites), word(1), word(2))
}

var (
	someCode = strings.Repeat("c", profile.CodeBytes)

	begin       = line(9, head(7, 0))
	end         = line(9, head(7, 1))
	definitions = line(9, head(5, 70), word(3), word(4), head(6, 0), word(99), []byte(someCode))
	counted     = payloadOf(9, functionRecord(4, 2), head(0, 0, 5), head(0, 1, 300), head(0, 2, 1),
		head(1, 1, 12), head(2, 70, 7, 4), head(2, 70, 0, 2), head(3, 70), word(99), varints(6))
	counts = wrap(counted)
	report = []string{begin, counts, definitions, end}
)

// reported is the profile of so many reports.
func reported(times uint64) profile.Profile {
	target := profile.Name{Shape: 3, Content: 4}
	return profile.Profile{{
		Name:  profile.Name{Shape: 1, Content: 2},
		Edges: []uint64{5 * times, 300 * times, 0, times},
		Sites: []profile.Site{{}, {Total: 12 * times, Samples: []profile.Sample{
			{Target: target, Paths: profile.AnyPath, Count: 6 * times, Code: someCode},
			{Target: target, Paths: 6, Count: 4 * times},
			{Target: target, Paths: profile.AnyPath, Count: 2 * times},
		}}},
	}}
}

// decorated returns a report with each line put in a format, which is given the line and its number.
func decorated(format string) string {
	var text strings.Builder
	for i, line := range report {
		text.WriteString(strings.NewReplacer("LINE", line, "NUMBER", fmt.Sprint(8+i)).Replace(format))
	}
	return text.String()
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func savedLogs() map[string]string {
	plain := "héllo ☃\n" + decorated("LINE\n")
	inJSON, _ := json.Marshal(map[string]string{"log": plain})
	var wrapped string
	for piece := range slices.Chunk([]byte(decorated("LINE")), 80) {
		wrapped += string(piece) + "\r\n"
	}
	return map[string]string{
		"plain":           plain,
		"CRLF":            decorated("LINE\r\n"),
		"no line ends":    decorated("LINE"),
		"wrapped":         wrapped,
		"byte-order mark": "\ufeff" + decorated("LINE\n"),
		"UTF-16LE":        inUTF16(binary.LittleEndian, plain),
		"UTF-16BE":        inUTF16(binary.BigEndian, plain),
		"marked UTF-16LE": inUTF16(binary.LittleEndian, "\ufeff"+plain),
		"marked UTF-16BE": inUTF16(binary.BigEndian, "\ufeff"+plain),
		"prefixes":        decorated("stderr [NUMBER] :: LINE\n"),
		"colours":         strings.ReplaceAll(plain, "futamura", "\x1b[01;31m\x1b[Kfutamura\x1b[m"),
		"JSON":            string(inJSON),
		"across a chunk":  strings.Repeat("x", chunkBytes-100) + plain + strings.Repeat("x", chunkBytes),
	}
}

func TestALogIsReadHoweverItWasSaved(t *testing.T) {
	for name, log := range savedLogs() {
		for _, reader := range []io.Reader{strings.NewReader(log), iotest.HalfReader(strings.NewReader(log))} {
			got, stats, err := Read(reader)
			require.NoError(t, err, name)
			assert.Equal(t, reported(1), got.Specialized, name)
			assert.Equal(t, Stats{Reports: 1, Lines: 4}, stats, name)
		}
	}
}

func TestALogThatIsCutShortGivesItsWholeLines(t *testing.T) {
	log := decorated("LINE\n")
	for length := range len(log) {
		whole := strings.Count(log[:length], ";")
		want := Stats{Lines: whole, Damaged: strings.Count(log[:length], marker) - whole}
		if whole == len(report) {
			want.Reports = 1
		} else if whole > 0 {
			want.Unfinished = 1
		}
		_, stats, err := Read(strings.NewReader(log[:length]))
		assert.Equal(t, want, stats, length)
		assert.Equal(t, whole == 0, err != nil, length)

		// A later run may append to the same file.
		_, stats, err = Read(strings.NewReader(log[:length] + log))
		require.NoError(t, err)
		assert.Equal(t, whole+len(report), stats.Lines, length)
	}
}

func TestADamagedLineCountsForNothing(t *testing.T) {
	damaged := []string{
		line(9, head(0, 0, 1)),
		line(9, functionRecord(4, 2), head(0, 0, 1), head(0, 4, 1)),
		line(9, functionRecord(4, 2), head(1, 2, 1)),
		line(9, functionRecord(4, 2), head(2, 70, 0, 1)),
		line(9, functionRecord(4, 2), head(0, 0)),
		line(9, functionRecord(0, 0)),
		line(9, functionRecord(1<<60, 0)),
		line(9, functionRecord(1, 1<<63)),
		line(9, functionRecord(100_000_000, 0)),
		line(9, head(6, 0), word(99)),
		line(9, head(7, 2)),
		wrap(nil),
	}
	for i := len(marker); i < len(counts); i++ {
		changed := []byte(counts)
		changed[i] ^= 1
		damaged = append(damaged, string(changed))
	}
	for _, text := range damaged {
		got, stats, err := Read(strings.NewReader(text + "\n" + decorated("LINE\n")))
		require.NoError(t, err)
		assert.Equal(t, reported(1), got.Specialized, text)
		assert.Equal(t, Stats{Reports: 1, Lines: 4, Damaged: 1}, stats, text)
	}
}

func TestAUselessLogGetsAMessage(t *testing.T) {
	for log, message := range map[string]string{
		"":                   "it has no counts",
		"hello\n":            "it has no counts",
		counts[:40]:          "cut short or damaged (1 in all)",
		marker + "3:AAAAAA;": "its counts have format 3",
	} {
		_, _, err := Read(strings.NewReader(log))
		require.ErrorContains(t, err, message)
	}
	_, _, err := Read(iotest.ErrReader(io.ErrClosedPipe))
	require.ErrorIs(t, err, io.ErrClosedPipe)
}

func TestEachBuildHasItsOwnKeys(t *testing.T) {
	otherBuild := line(10, head(5, 70), word(5), word(6))
	got, _, err := Read(strings.NewReader(decorated("LINE") + otherBuild))
	require.NoError(t, err)
	assert.Equal(t, reported(1), got.Specialized)

	got, _, err = Read(strings.NewReader(counts + otherBuild))
	require.NoError(t, err)
	assert.Equal(t, profile.Site{Total: 12}, got.Specialized[0].Sites[1], "a sample without its definition is left out")
}

func TestRepeatedReportsTakeNoMoreRoom(t *testing.T) {
	c := NewCollector()
	c.room = 4096
	log := strings.Repeat(decorated("LINE\n"), 100)
	for edges := range uint64(100) {
		log += line(9, functionRecord(100+edges, 0)) + "\n"
	}
	_, err := io.WriteString(c.Filter(io.Discard), log)
	require.NoError(t, err)
	assert.Equal(t, reported(100), c.Counts().Specialized)
	assert.Equal(t, Stats{Reports: 100, Lines: 402, Damaged: 98}, c.Stats())
}

func TestTheStoredLogIsStillRead(t *testing.T) {
	log, err := os.ReadFile("../../testdata/profiles/format-1.log")
	require.NoError(t, err)
	got, stats, err := Decode(log)
	require.NoError(t, err)
	assert.Equal(t, Stats{Reports: 1, Lines: 3}, stats)
	require.Len(t, got.Specialized, 1)
	assert.Equal(t, []uint64{1, 30, 314, 127, 187, 21, 9, 1, 29}, got.Specialized[0].Edges)
}

func TestAFilterPassesOnAllButCounts(t *testing.T) {
	plain := decorated("LINE\n")
	served := decorated("stderr [NUMBER] :: LINE\n")
	long := strings.Repeat("x", maxHeldBytes-30)
	for name, c := range map[string]struct{ output, want string }{
		"whole lines":        {output: "a\n\n" + plain + "\x00\xff\r\nb", want: "a\n\n\x00\xff\r\nb"},
		"CRLF":               {output: decorated("LINE\r\n") + "b\r\n", want: "b\r\n"},
		"an unfinished line": {output: "50%" + plain + " done\n", want: "50% done\n"},
		"a long line":        {output: long + plain + long + long, want: long + long + long},
		"a damaged line":     {output: counts[:30] + "\n" + plain, want: counts[:30] + "\n"},
		"a prefix":           {output: "stderr [0] :: a\n" + served + "b\n", want: "stderr [0] :: a\nb\n"},
		"a prefix and an unfinished line": {
			output: strings.Replace(served, ":: ", ":: 50%", 1), want: "stderr [8] :: 50%\n",
		},
		"times and colours": {output: decorated("\x1b[2m12:00:NUMBERZ\x1b[0m \x1b[31mLINE\x1b[0m\n")},
		"JSON":              {output: decorated(`{"at":NUMBER,"log":"LINE\n"}` + "\n")},
		"two instances on one line": {
			output: "[1] " + begin + "\n[1] " + counts + "\n[1] [2] " + definitions + end + "\n\nb\n", want: "b\n",
		},
	} {
		for _, size := range []int{1, 7, 1 << 20} {
			// The clock stands still in the bubble, so no text is shown for having waited.
			synctest.Test(t, func(t *testing.T) {
				var passed bytes.Buffer
				collector := NewCollector()
				filter := collector.Filter(&passed)
				for piece := range slices.Chunk([]byte(c.output), size) {
					_, err := filter.Write(piece)
					require.NoError(t, err)
				}
				require.NoError(t, filter.Close())
				assert.Equal(t, c.want, passed.String(), "%s, in pieces of %d", name, size)
				assert.Equal(t, reported(1), collector.Counts().Specialized, name)
			})
		}
	}
}

func TestAFilterDoesNotHoldTextBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var passed bytes.Buffer
		collector := NewCollector()
		filter := collector.Filter(&passed)
		write := func(text string, pause time.Duration) string {
			_, err := io.WriteString(filter, text)
			require.NoError(t, err)
			time.Sleep(pause)
			synctest.Wait()
			return string(passed.Next(passed.Len()))
		}
		assert.Equal(t, "ready\n", write("ready\n", 0))
		assert.Equal(t, "name? ", write("name? ", patience))
		assert.Empty(t, write(begin[:20], patience))
		assert.Empty(t, write(begin[20:]+"\n", patience))
		assert.Equal(t, "...", write("..."+counts+"\n", patience))
		assert.Equal(t, end[:5], write(end[:5], patience))
		assert.Equal(t, "x\n", write(end[5:]+"\nx\n", 0))
		assert.Equal(t, Stats{Reports: 1, Lines: 3}, collector.Stats())
	})
}

type failingWriter struct{}

func (failingWriter) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

func TestFiltersShareACollectorAndOutliveTheirOutput(t *testing.T) {
	collector := NewCollector()
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			filter := collector.Filter(failingWriter{})
			_, err := io.WriteString(filter, strings.Repeat("text\n"+decorated("LINE\n"), 10))
			assert.NoError(t, err)
			assert.NotEmpty(t, collector.Counts().Specialized)
			assert.ErrorIs(t, filter.Close(), io.ErrClosedPipe)
		})
	}
	group.Wait()
	assert.Equal(t, reported(80), collector.Counts().Specialized)
}

// FuzzLog gives its input to the readers as a log, and as a payload, since a fuzzer cannot guess a checksum.
func FuzzLog(f *testing.F) {
	for _, log := range savedLogs() {
		if len(log) < chunkBytes {
			f.Add([]byte(log), uint8(7))
		}
	}
	f.Add(counted, uint8(1))
	f.Add(payloadOf(9, functionRecord(1<<40, 1<<20)), uint8(200))
	f.Fuzz(func(t *testing.T, input []byte, size uint8) {
		for _, log := range []string{string(input), definitions + wrap(input)} {
			// The real bound would let one input take a long time.
			read := scanner{collector: NewCollector()}
			read.collector.room = 1 << 20
			require.NoError(t, read.scan(strings.NewReader(log)))
			_, err := profile.Decode(read.collector.Counts().Specialized.Encode())
			require.NoError(t, err)

			var passed bytes.Buffer
			collector := NewCollector()
			collector.room = 1 << 20
			filter := collector.Filter(&passed)
			for piece := range slices.Chunk([]byte(log), 1+int(size)) {
				_, failure := filter.Write(piece)
				err = errors.Join(err, failure)
			}
			require.NoError(t, errors.Join(err, filter.Close()))
			if collector.Stats().Lines == 0 {
				require.Equal(t, log, passed.String())
			}
		}
	})
}

// Every later version must read this file. It is from ten rounds of a loop in testdata/tune/unannotated.wat.
func TestTheStoredRecordingIsStillReadBesideOtherCounts(t *testing.T) {
	log, err := os.ReadFile("../../testdata/profiles/format-2.log")
	require.NoError(t, err)
	got, stats, err := Read(strings.NewReader(string(log) + decorated("LINE\n") + string(log)))
	require.NoError(t, err)
	// The report of the other kind may be of one of the same two calls.
	assert.Equal(t, Stats{Reports: 2, Lines: 10, RecordingLines: 6}, stats)
	assert.Equal(t, reported(1), got.Specialized)

	require.Len(t, got.Recording, 1)
	module := got.Recording[0]
	assert.EqualValues(t, 2, module.Reports)
	assert.EqualValues(t, 2*10, module.Functions[0].Calls)
	run := module.Interpreters[0]
	assert.EqualValues(t, 2*51, run.Dispatches)
	require.Len(t, run.Instructions, 5)
	assert.Equal(t, []byte{1, 3, 2, 5}, run.Instructions[0].Bytes[:4])
}
