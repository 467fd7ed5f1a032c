package shipped

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
)

const testFunctions = 128

// moduleOf has one function for each number, which it returns.
func moduleOf(numbers ...[]uint64) *wasm.Module {
	m := new(wasm.Module)
	for _, part := range numbers {
		for _, number := range part {
			body := wasm.Code{}.Op(wasm.I32Const, number).Body()
			m.AddFunction(wasm.FuncType{Results: []wasm.ValType{wasm.I32}}, body)
		}
	}
	return m
}

func from(first uint64, length int) (numbers []uint64) {
	for i := range length {
		numbers = append(numbers, first+uint64(i))
	}
	return numbers
}

// testProfile says that every second function ran, once more than its position.
func testProfile() (*Profile, [][]byte) {
	p := &Profile{Work: 77}
	p.Requests = profile.Profile{{Name: profile.Name{Shape: 1, Content: 2}, Edges: []uint64{3}}}
	p.Bytecode = []profile.Bytecode{{Function: 0, Code: "gone", Count: 9}, {Function: 5, Code: "code", Count: 8}}
	site := profile.Site{Total: 7, Samples: []profile.Sample{{Target: p.Requests[0].Name, Count: 6}}}
	p.Expected = []profile.Expectation{{GenericSite: profile.GenericSite{Function: 7, Call: 4}, Site: site}}
	for position := uint32(0); position < testFunctions; position += 2 {
		p.Run.Functions = append(p.Run.Functions, profile.FunctionRun{Index: position, Calls: uint64(position) + 1})
	}
	return p, [][]byte{p.Encode(profile.BodyDigests(moduleOf(from(0, testFunctions))))}
}

func TestAnEngineIsFoundAmongAToolchainsFunctions(t *testing.T) {
	stored, files := testProfile()
	// Three functions come first, one of which equals one of the engine's. The engine's first function has changed.
	found, err := Find(moduleOf([]uint64{900, 901, 8, 902}, from(1, testFunctions-1), from(1000, 50)), files)
	require.NoError(t, err)
	require.NotNil(t, found)

	require.Len(t, found.Run.Functions, len(stored.Run.Functions)-1)
	for _, function := range found.Run.Functions {
		assert.EqualValues(t, function.Calls-1+3, function.Index)
	}
	assert.Equal(t, []profile.Bytecode{{Function: 5 + 3, Code: "code", Count: 8}}, found.Bytecode)
	stored.Expected[0].Function += 3
	assert.Equal(t, stored.Expected, found.Expected)
	assert.Equal(t, stored.Work, found.Work)
	assert.Equal(t, stored.Requests[0].Edges, found.Requests[0].Edges)
}

func TestOtherModulesAreNotTakenForAnEngine(t *testing.T) {
	_, files := testProfile()
	for name, m := range map[string]*wasm.Module{
		"empty":            moduleOf(),
		"a part":           moduleOf(from(0, testFunctions/2)),
		"another":          moduleOf(from(500, testFunctions)),
		"a tenth changed":  moduleOf(from(500, 12), from(12, testFunctions-12)),
		"split in two":     moduleOf(from(0, 64), from(500, 1), from(64, 64)),
		"in another order": moduleOf(from(64, 64), from(0, 64)),
	} {
		found, err := Find(m, files)
		require.NoError(t, err, name)
		assert.Nil(t, found, name)
	}
}

func TestADamagedFileSaysHowToMakeItAgain(t *testing.T) {
	_, files := testProfile()
	m := moduleOf(from(0, testFunctions))
	for length := 0; length < len(files[0])-8; length += 7 {
		_, err := Find(m, [][]byte{files[0][:length]})
		require.ErrorContains(t, err, "train-engines", "%d bytes", length)
	}
}

func TestTheFilesAreSmallAndHoldNoSamples(t *testing.T) {
	require.Len(t, Files(), 2)
	for _, file := range Files() {
		assert.Less(t, len(file), 500_000)
		_, packed, err := decodeIdentity(file)
		require.NoError(t, err)
		p, err := decodeProfile(packed)
		require.NoError(t, err)
		require.NotEmpty(t, p.Requests)
		// A sample may hold bytes of the training's memory.
		for _, request := range p.Requests {
			for _, site := range request.Sites {
				assert.Empty(t, site.Samples)
			}
		}
	}
}
