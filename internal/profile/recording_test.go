package profile

import (
	"bytes"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// exampleRecording has every kind of count. Its instruction's first byte is given.
func exampleRecording(first byte) Recording {
	return Recording{{
		Digest:  0xfedcba9876543210,
		Reports: 2,
		Functions: []FunctionRun{
			{Index: 1, Calls: 3},
			{Index: 9, Calls: 1, Branches: []uint64{0, 7, 1 << 40},
				Targets: []ValueCount{{Site: 1, Value: 5, Count: 7}}},
		},
		Interpreters: []InterpreterRun{{
			Function:   4,
			Shape:      0x0123456789abcdef,
			Dispatches: 100,
			Prologue:   []EdgeCount{{Edge: 2, Count: 1}},
			Instructions: []Instruction{{
				InstructionKey: InstructionKey{Address: 0xfffffff0, Opcode: 300},
				Count:          90,
				Entered:        1,
				Bytes:          [WindowBytes]byte{first, 31: 9},
				Changed:        [WindowBytes]byte{1: 0x80},
				Edges:          []EdgeCount{{Edge: 0, Count: 90}, {Edge: 17, Count: 3}},
				Next:           []Successor{{InstructionKey: InstructionKey{Address: 64, Opcode: 1}, Count: 89}},
				Values:         []ValueCount{{Site: 0, Value: 8, Count: 80}, {Site: 0, Value: OtherValues, Count: 10}},
			}},
		}},
	}}
}

func exampleCounts() Counts { return Counts{Specialized: example(), Recording: exampleRecording(1)} }

// Every later version must read this file.
func TestFormat2(t *testing.T) {
	stored, err := os.ReadFile("../../testdata/profiles/format-2.profile")
	require.NoError(t, err)
	counts, err := DecodeCounts(stored)
	require.NoError(t, err)
	assert.Equal(t, exampleCounts(), counts)
	assert.Equal(t, stored, counts.Encode())

	specialized, err := Decode(stored)
	require.NoError(t, err)
	assert.Equal(t, example(), specialized)
}

func TestAFileWithoutARecordingKeepsFormat1(t *testing.T) {
	assert.Equal(t, example().Encode(), Counts{Specialized: example()}.Encode())
}

func TestRecordingsMergeInAnyOrder(t *testing.T) {
	a, b, c := exampleRecording(0b0110), exampleRecording(0b0011), exampleRecording(0b1010)
	c[0].Interpreters = append(c[0].Interpreters, InterpreterRun{Function: 4, Shape: 1, Dispatches: 5})
	merged := MergeRecordings(a, b, c)
	assert.Equal(t, merged, MergeRecordings(c, MergeRecordings(b, a)))
	assert.Equal(t, merged, MergeRecordings(MergeRecordings(a, c), b))

	require.Len(t, merged[0].Interpreters, 2, "counts of different shapes stay apart")
	in := merged[0].Interpreters[1].Instructions[0]
	assert.EqualValues(t, 3*90, in.Count)
	assert.Equal(t, [WindowBytes]byte{0b0011, 31: 9}, in.Bytes)
	assert.Equal(t, [WindowBytes]byte{0b1101, 0x80}, in.Changed)
	assert.Equal(t, []uint64{0, 21, 3 << 40}, merged[0].Functions[1].Branches)
}

func TestAnyDamageToFormat2IsNoticed(t *testing.T) {
	file := exampleCounts().Encode()
	for at := range file {
		_, err := DecodeCounts(file[:at])
		require.Error(t, err, at)
		damaged := bytes.Clone(file)
		damaged[at] ^= 0x10
		_, err = DecodeCounts(damaged)
		require.Error(t, err, at)
	}
}

func TestRecordsCountEntirelyOrNotAtAll(t *testing.T) {
	for name, spoil := range map[string]func(s *stream){
		"a branch that the function lacks": func(s *stream) { s.put(RecordEdge, 2, 1) },
		"a successor of a function":        func(s *stream) { s.put(RecordNext, 0, 0, 1) },
		"an instruction of a function":     func(s *stream) { s.put(RecordInstruction, 0, 0) },
		"a value of over 32 bits":          func(s *stream) { s.put(RecordValue, 0, 1<<32, 1) },
		"an unknown kind":                  func(s *stream) { s.put(1<<RecordBits-1, 0, 1) },
		"a record that is cut short":       func(s *stream) { s.put(RecordTotal, 0) },
		"more memory than a reader gives": func(s *stream) {
			for index := range uint32(100) {
				s.put(RecordFunction, index, maxBranches)
				s.put(RecordTotal, 0, 1)
			}
		},
	} {
		var s stream
		s.put(RecordFunction, 0, 2)
		s.put(RecordTotal, 0, 1)
		spoil(&s)
		var tally Tally
		_, ok := tally.Add(1, s)
		assert.False(t, ok, name)
		assert.Empty(t, tally.Recording(), name)
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(exampleRecording(1)[0].records())
	f.Fuzz(func(t *testing.T, records []byte) {
		var tally Tally
		tally.Add(1, records)
		file := Counts{Recording: tally.Recording()}.Encode()
		counts, err := DecodeCounts(file)
		require.NoError(t, err)
		require.Equal(t, file, counts.Encode())
	})
}
