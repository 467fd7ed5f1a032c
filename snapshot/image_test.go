package snapshot

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestImageAgreesWithAFlatMemory(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		flat := make([]byte, 200)
		img := image{size: 200}
		for range 2 {
			writes := make([]extent, random.IntN(12))
			for n := range writes {
				writes[n] = extent{random.Uint64N(180), make([]byte, random.IntN(20))}
				for i := range writes[n].bytes {
					writes[n].bytes[i] = byte(random.IntN(4))
				}
				copy(flat[writes[n].start:], writes[n].bytes)
			}
			img = img.with(writes)
		}
		for range 20 {
			at, got := random.IntN(170), make([]byte, random.IntN(30))
			img.read(uint64(at), got)
			require.Equal(t, flat[at:at+len(got)], got)
		}
	}
}

func TestReadImage(t *testing.T) {
	img, err := readImage(load(t, `(memory 65536) (memory $other 1)
	  (data (offset (i32.mul (i32.const 4) (i32.const 25))) "abcd") (data (i32.const 101) "\00X")
	  (data (memory $other) (i32.const 100) "....") (data "passive") (data (i32.const -4) "last")`), 0)
	require.NoError(t, err)
	assert.Equal(t, image{size: 1 << 32, extents: []extent{{100, []byte("a\x00Xd")}, {1<<32 - 4, []byte("last")}}}, img)
	assert.True(t, img.contains(1<<32-4, 4))
	assert.False(t, img.contains(1<<32-3, 4))
}

func TestReadImageErrors(t *testing.T) {
	for source, want := range map[string]string{
		`(memory 1) (data (i32.const 65535) "ab")`:                                "outside its memory",
		`(import "env" "base" (global i32)) (memory 1) (data (global.get 0) "a")`: "placed by an imported global",
	} {
		_, err := readImage(load(t, source), 0)
		assert.ErrorContains(t, err, want)
	}
}
