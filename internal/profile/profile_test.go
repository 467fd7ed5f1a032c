package profile

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	code = strings.Repeat("op", CodeBytes/2)

	caller      = Name{Shape: 1, Content: 2}
	stub        = Name{Shape: 3, Content: 4}
	interpreter = Name{Shape: 7, Content: 8}

	stubCalls = Sample{Target: stub, Paths: 6, Count: 4}
)

func interpreterCalls(count uint64) Sample {
	return Sample{Target: interpreter, Paths: AnyPath, Count: count, Code: code}
}

func oneSite(total uint64, samples ...Sample) []Site { return []Site{{Total: total, Samples: samples}} }

func example() Profile {
	return Profile{
		{Name: caller, Edges: []uint64{5, 0, 5}, Sites: oneSite(5, stubCalls, interpreterCalls(1))},
		{Name: stub, Edges: []uint64{4}, Sites: []Site{}},
	}
}

// Every later version must read this file.
func TestFormat1(t *testing.T) {
	stored, err := os.ReadFile("../../testdata/profiles/format-1.profile")
	require.NoError(t, err)
	p, err := Decode(stored)
	require.NoError(t, err)
	assert.Equal(t, example(), p)
	assert.Equal(t, stored, p.Encode())
}

func TestMergeAddsInAnyOrder(t *testing.T) {
	other := Profile{
		{Name: caller, Edges: []uint64{1, 1 << 63, 1<<64 - 1}, Sites: oneSite(9, interpreterCalls(9))},
		{Name: caller, Edges: []uint64{2}, Sites: []Site{}},
	}
	merged := Merge(example(), other)
	assert.Equal(t, merged, Merge(other, example()))
	require.Len(t, merged, 3)
	want := Function{
		Name:  caller,
		Edges: []uint64{6, 1 << 63, 1<<64 - 1},
		Sites: oneSite(14, interpreterCalls(10), stubCalls),
	}
	assert.Equal(t, want, merged[1])
}

func TestDecodeRefusesWhatItCannotRead(t *testing.T) {
	file := example().Encode()
	for length := range len(file) {
		_, err := Decode(file[:length])
		require.Error(t, err, length)
	}
	file[len(magic)] = 3
	_, err := Decode(file)
	assert.ErrorContains(t, err, "format 3")
}

func FuzzDecode(f *testing.F) {
	f.Add(example().Encode())
	f.Fuzz(func(t *testing.T, file []byte) {
		if p, err := Decode(file); err == nil {
			again, err := Decode(p.Encode())
			require.NoError(t, err)
			require.Len(t, again, len(p))
		}
	})
}
