package specialize_test

// Shipped profiles, with one that is made here of a small engine.

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/cache"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/schedule"
	"github.com/futamura/futamura/specialize/internal/shipped"
	"github.com/futamura/futamura/specialize/tune"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// trainShipped returns a shipped profile of testguest.Engine that knows only its first request, and a way to encode it.
func trainShipped(t *testing.T) (p *shipped.Profile, encode func() []byte) {
	source := testguest.Engine(t).Text(false)
	counts := decodeCounts(t, trainOnAll(t, source, tune.Options{}).Profile())
	p = &shipped.Profile{Run: counts.Recording[0]}

	build, err := schedule.Open(t.Context(), source, new(config.Config))
	require.NoError(t, err)
	u := build.Units[0]
	f := new(ssa.Func)
	report, err := u.Stages.NewRunner().Project(t.Context(), u.Jobs[0].Request, false, f)
	require.NoError(t, err)
	name := feedback.Describe(f, u.DataOf(u.Jobs[0], report)).Name
	p.Requests = slices.DeleteFunc(counts.Specialized, func(entry profile.Function) bool { return entry.Name != name })
	require.Len(t, p.Requests, 1)
	return p, func() []byte { return p.Encode(profile.BodyDigests(u.Module)) }
}

func TestAShippedProfileGuidesItsEngineOnly(t *testing.T) {
	g := testguest.Engine(t)
	_, encode := trainShipped(t)
	build := func(g testguest.Guest, options specialize.Options) *specialize.Result {
		return g.Specialize(t, specialize.WithShipped(options, encode()))
	}

	result := build(g, specialize.Options{})
	requireEngineBehaves(t, result.Wasm())
	assert.Positive(t, result.Stats().Recompiled)
	names := functionNames(t, result.Wasm())
	assert.Less(t, slices.Index(names, "interp.specialized.0"), slices.Index(names, "note"))
	assert.Greater(t, slices.Index(names, "interp.specialized.1"), slices.Index(names, "note"))

	// Such a build can still be tuned, and a profile without a recording is used beside the shipped one.
	tuned := trainOnAll(t, result.Wasm(), tune.Options{})
	requireEngineBehaves(t, tuned.Wasm())
	both := build(g, specialize.Options{Profile: decodeCounts(t, tuned.Profile()).Specialized.Encode()})
	requireEngineBehaves(t, both.Wasm())
	assert.Positive(t, both.Stats().ProfileUsed)
	assert.Positive(t, both.Stats().Recompiled)

	for name, options := range map[string]specialize.Options{
		"only requests":  {OnlyRequests: true},
		"for size":       {Passes: specialize.Passes{Level: opt.Small}},
		"instrumented":   {Instrument: true},
		"with recording": {Profile: tuned.Profile()},
	} {
		assert.Equal(t, g.Specialize(t, options).Wasm(), build(g, options).Wasm(), name)
	}
	other := stubGuest()
	assert.Equal(t, other.Specialize(t, specialize.Options{}).Wasm(), build(other, specialize.Options{}).Wasm())
}

func TestTheCacheFollowsAShippedProfile(t *testing.T) {
	g := testguest.Engine(t)
	p, encode := trainShipped(t)
	results := cache.Open(cache.Options{Dir: t.TempDir()})
	defer results.Close()
	build := func() []byte {
		uncached := g.Specialize(t, specialize.WithShipped(specialize.Options{}, encode())).Wasm()
		for range 2 {
			options := specialize.WithShipped(specialize.Options{Cache: results}, encode())
			require.Equal(t, uncached, g.Specialize(t, options).Wasm())
		}
		requireEngineBehaves(t, uncached)
		return uncached
	}
	trained := build()

	// Counts that are all wrong change the code, and not what it does.
	for _, function := range p.Run.Functions {
		slices.Reverse(function.Branches)
	}
	assert.NotEqual(t, trained, build())
}
