package codecheck

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// In these tests a marker is a call of function 0, with the root and then the offset of the one byte that it checks.
// The offset -1 stands for none, -2 for the head of a loop that repeats, and one from 100 on is tentative.
type callsAsMarkers struct{ f *ssa.Func }

func (m callsAsMarkers) Check(v ssa.Value) *Check {
	if m.f.Op(v) != wasm.Call || m.f.Imm(v) != 0 {
		return nil
	}
	offset := int64(int32(m.f.Imm(m.f.Args(v)[1])))
	if offset < 0 {
		return &Check{IsLoopHead: offset == -2, Repeats: offset == -2}
	}
	return &Check{Bytes: []Byte{{Location: Location{Offset: offset}, Value: 7, IsTentative: offset >= 100}}}
}

func (m callsAsMarkers) Leave(ssa.Value) ssa.Block {
	b := m.f.NewBlock()
	m.f.Terminate(b, wasm.Return, 0)
	return b
}

// place takes statements of the IR, in which "check N" is a marker. It returns the code of each block.
func place(t *testing.T, options Options, statements string) []string {
	t.Helper()
	return placeWith(t, "(memory 1)", options, statements)
}

func placeWith(t *testing.T, memories string, options Options, statements string) []string {
	t.Helper()
	m, err := engine.Load([]byte("(module " + memories + " (func (param i32 i32)) (func))"))
	require.NoError(t, err)
	var text strings.Builder
	text.WriteString("func\nb0(root: i32, sp: i32, x: i32):\n")
	for i, line := range strings.Split("check -1;"+statements, ";") {
		line = strings.TrimSpace(line)
		if offset, isMarker := strings.CutPrefix(line, "check "); isMarker {
			name := "c" + strings.Repeat("x", i)
			line = name + ": i32 = i32.const " + offset + "\ncall 0 root, " + name
		}
		text.WriteString(line + "\n")
	}
	f, err := ssa.Parse(m, text.String())
	require.NoError(t, err)
	Place(f, callsAsMarkers{f}, options)
	require.NoError(t, f.Verify())
	return strings.Split(f.String(), "\nb")
}

func count(blocks []string, text string) int { return strings.Count(strings.Join(blocks, "\n"), text) }

func TestWhatHasToBeCompared(t *testing.T) {
	const manyStores = "i32.store sp, x; i32.store offset=4 sp, x; i32.store offset=8 sp, x; i32.store offset=12 sp, x"
	trusts := Options{TrustsCode: true}
	for name, c := range map[string]struct {
		code              string
		options           Options
		loads, rangeTests int
	}{
		"adjacent bytes share a load":       {code: "check 0; check 1; check 2; check 3", loads: 1},
		"a gap parts two loads":             {code: "check 0; check 2", loads: 2},
		"a tentative byte is never joined":  {code: "check 99; check 100", loads: 2},
		"a call forgets":                    {code: "check 0; call 1; check 0", loads: 2},
		"so does a bulk write":              {code: "check 0; memory.fill 0 x, x, x; check 0", loads: 2},
		"and a lone store":                  {code: "check 0; i32.store x, x; check 0", loads: 2},
		"many stores share a test":          {code: "check 0;" + manyStores + "; check 0", loads: 1, rangeTests: 1},
		"a store beside the code is free":   {code: "check 0; i32.store8 offset=1 root, x; check 0", loads: 1},
		"a store into the code is not":      {code: "check 1; i32.store16 root, x; check 1", loads: 2},
		"trusted code survives a call":      {code: "check 0; call 1; check 0", options: trusts, loads: 1},
		"unless it was seen to be modified": {code: "check 100; call 1; check 100", options: trusts, loads: 2},
	} {
		blocks := place(t, c.options, c.code+"; return")
		assert.Equal(t, c.loads, count(blocks, ".load"), name)
		assert.Equal(t, c.rangeTests, count(blocks, "i32.lt_u"), name)
		assert.Equal(t, 1, count(blocks, "memory.size"), name)
	}
}

func TestALoopComparesItsBytesOnceAndAgainAfterARareCall(t *testing.T) {
	const loop = `br -> head; head:; check -2; check 0; i32.store sp, x; check 8;
		br_if HINT x -> rare, next; next:; br_if sp -> head, done; rare:; call 1; br -> head; done:; return`
	holdsStore := func(block string) bool { return strings.Contains(block, "i32.store") }

	hoisted := place(t, Options{}, strings.Replace(loop, "HINT", "unlikely", 1))
	assert.Equal(t, 4, count(hoisted, ".load"), "two on entry, and two in the repair")
	assert.Equal(t, 1, count(hoisted, "i32.lt_u"), "the store's base is tested on entry")
	for _, block := range hoisted {
		assert.False(t, holdsStore(block) && strings.Contains(block, ".load"), block)
	}

	// If the call is usual, each round compares what it needs.
	inPlace := place(t, Options{}, strings.Replace(loop, "HINT", "", 1))
	assert.Equal(t, 2, count(inPlace, ".load"))
	assert.Zero(t, count(inPlace, "i32.lt_u"))
}

func TestTwoImportedMemoriesMayBeOne(t *testing.T) {
	const imported = `(import "host" "memory" (memory 1))`
	const code = "check 0; i32.store memory=1 root, x; check 0; return"
	assert.Equal(t, 2, count(placeWith(t, imported+imported, Options{}, code), ".load"))
	assert.Equal(t, 1, count(placeWith(t, imported+"(memory 1)", Options{}, code), ".load"))
}

func TestTheFirstMarkerMustDominateTheOthers(t *testing.T) {
	m, err := engine.Load([]byte(`(module (memory 1) (func (param i32 i32)))`))
	require.NoError(t, err)
	f, err := ssa.Parse(m, `func
		b0(root: i32):
			none: i32 = i32.const -1
			br_if root -> left, right
		left:
			call 0 root, none
			return
		right:
			call 0 root, none
			return`)
	require.NoError(t, err)
	assert.Panics(t, func() { Place(f, callsAsMarkers{f}, Options{}) })
}

func TestALoopWithinAHandlerKeepsOnlyWhatItCannotSpoil(t *testing.T) {
	const loop = `check 0; br -> head; head:; check 0; BODY; br_if sp -> head, done; done:; return`
	for body, loads := range map[string]int{"y: i32 = i32.eqz x": 1, "call 1": 2, "i32.store x, x": 2} {
		assert.Equal(t, loads, count(place(t, Options{}, strings.Replace(loop, "BODY", body, 1)), ".load"), body)
	}
}
