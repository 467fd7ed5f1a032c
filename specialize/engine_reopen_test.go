package specialize_test

// A build that has tuned the engine has replaced some of its functions and moved others. Reopening must undo both.

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/reopen"
	"github.com/futamura/futamura/specialize/tune"
)

// withTunedEngine returns a build that can be reopened, and its options.
func withTunedEngine(t *testing.T, g testguest.Guest, options specialize.Options) ([]byte, specialize.Options) {
	options.Profile = trainOnAll(t, finished(t, g.Text(false), options), tune.Options{}).Profile()
	result := g.Specialize(t, options)
	require.NotZero(t, result.Stats().Recompiled)
	return result.Wasm(), options
}

func tuneSection(t *testing.T, m *wasm.Module) *[]byte {
	at := slices.IndexFunc(m.Customs, func(c wasm.Custom) bool { return c.Name == reopen.SectionName })
	require.GreaterOrEqual(t, at, 0)
	return &m.Customs[at].Bytes
}

func requireTunedAgain(t *testing.T, artifact []byte) {
	var notices []string
	again := trainOnAll(t, artifact, tune.Options{Notice: func(text string) { notices = append(notices, text) }})
	// A module that cannot be reopened would be tuned as one without requests.
	require.Equal(t, 3, again.Stats().ProfileUsed, notices)
	require.NotZero(t, again.Recompiled())
	requireEngineBehaves(t, again.Wasm())
}

func TestATunedEngineIsReopened(t *testing.T) {
	for _, lowers := range []bool{false, true} {
		g := testguest.Engine(t)
		if lowers {
			// Lowering changes each function that this can be thrown through, which leaves $lookup as it is.
			g.Source = replaceOnce(t, g.Source, "(i32.rotl (i32.const 5))", "(i32.rotl (i32.const 5)) (call $check)")
			g.Source += `(tag $failure)
				(func $check (if (i32.load (i32.const 2100)) (then (throw $failure))))`
		}
		artifact, options := withTunedEngine(t, g, specialize.Options{LowerExceptions: lowers})
		assert.EqualValues(t, 2, (*tuneSection(t, loadModule(t, artifact)))[0])
		requireEngineBehaves(t, artifact)
		requireRoundTrip(t, g.Text(false), options)
		requireTunedAgain(t, artifact)

		// The first profile still matches.
		again, err := tune.Module(t.Context(), artifact, tune.Options{Profile: options.Profile})
		require.NoError(t, err)
		assert.Equal(t, g.Specialize(t, options).Stats().Recompiled, again.Recompiled())
	}
}

func TestAToolchainMayRenumberATunedEngine(t *testing.T) {
	artifact, _ := withTunedEngine(t, testguest.Engine(t), specialize.Options{})
	m := loadModule(t, artifact)
	m.AddFunction(wasm.FuncType{}, wasm.Code{}.Body())
	link.AddImport(m, "host", "unused", m.AddType(wasm.FuncType{}))
	_, err := link.StripIntrinsics(m)
	require.NoError(t, err)

	slices.Reverse(m.Types)
	last := uint64(len(m.Types) - 1)
	for index, function := range m.Funcs {
		m.Funcs[index].Type = uint32(last) - function.Type
		if function.Imported {
			continue
		}
		m.Funcs[index].Body = wasm.Rewrite(function.Body, func(in *wasm.Instr) {
			if wasm.NamesType(in.Op) && in.Imm <= last {
				in.Imm = last - in.Imm
			}
		})
	}
	require.NoError(t, m.Validate())
	requireTunedAgain(t, m.Encode())
}

// Deflate has no checksum, so a damaged section may well inflate.
func TestADamagedRecordOfTuningIsRefused(t *testing.T) {
	artifact, _ := withTunedEngine(t, testguest.Engine(t), specialize.Options{})
	m := loadModule(t, artifact)
	section := tuneSection(t, m)
	record, err := io.ReadAll(flate.NewReader(bytes.NewReader((*section)[1:])))
	require.NoError(t, err)
	reopenWith := func(record []byte) error {
		deflated := bytes.NewBuffer([]byte{2})
		deflater, err := flate.NewWriter(deflated, flate.NoCompression)
		require.NoError(t, err)
		_, err = deflater.Write(record)
		require.NoError(t, err)
		require.NoError(t, deflater.Close())
		*section = deflated.Bytes()
		_, err = reopen.Artifact(t.Context(), m.Encode())
		return err
	}
	require.NoError(t, reopenWith(record))

	// Of the JSON, only the fields from this one on are about tuning.
	first := bytes.Index(record, []byte(`"Replaced"`))
	require.Positive(t, first)
	end := len(record) - crc32.Size
	for at := first; at < end; at++ {
		damaged := slices.Clone(record)
		damaged[at] ^= 1 << (at % 4)
		require.ErrorContains(t, reopenWith(damaged), "section is damaged", "byte %d", at)
		require.ErrorContains(t, reopenWith(record[:at]), "section is damaged", "the first %d bytes", at)

		// With a checksum that fits, the record may be accepted, but nothing in it may cause a panic.
		binary.LittleEndian.PutUint32(damaged[end:], crc32.ChecksumIEEE(damaged[:end]))
		require.NotErrorIs(t, reopenWith(damaged), fault.ErrInternal, "byte %d", at)
	}
}

// The stored module is a build of testguest.Engine by a profile. Every later version must be able to tune it.
func TestAStoredModuleOfFormat2IsTuned(t *testing.T) {
	stored, err := os.ReadFile("../testdata/tune/format-2.wasm")
	require.NoError(t, err)
	require.EqualValues(t, 2, (*tuneSection(t, loadModule(t, stored)))[0])
	requireTunedAgain(t, stored)
}
