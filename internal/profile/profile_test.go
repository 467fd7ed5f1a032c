package profile

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var code = strings.Repeat("op", CodeBytes/2)

func example() Profile {
	return Profile{
		{Name{1, 2}, []uint64{5, 0, 5}, []Site{{5, []Sample{{Name{3, 4}, 6, 4, ""}, {Name{7, 8}, AnyPath, 1, code}}}}},
		{Name{3, 4}, []uint64{4}, []Site{}},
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
	other := Profile{{Name{1, 2}, []uint64{1, 1 << 63, 1<<64 - 1}, []Site{{9, []Sample{{Name{7, 8}, AnyPath, 9, code}}}}}, {Name{1, 2}, []uint64{2}, []Site{}}}
	merged := Merge(example(), other)
	assert.Equal(t, merged, Merge(other, example()))
	require.Len(t, merged, 3)
	assert.Equal(t, Function{Name{1, 2}, []uint64{6, 1 << 63, 1<<64 - 1}, []Site{{14, []Sample{{Name{7, 8}, AnyPath, 10, code}, {Name{3, 4}, 6, 4, ""}}}}}, merged[1])
}

func TestDecodeRefusesWhatItCannotRead(t *testing.T) {
	file := example().Encode()
	for length := range len(file) {
		_, err := Decode(file[:length])
		require.Error(t, err, length)
	}
	file[len(magic)] = 2
	_, err := Decode(file)
	assert.ErrorContains(t, err, "format 2")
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
