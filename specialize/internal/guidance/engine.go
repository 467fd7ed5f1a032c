package guidance

// A profile may also hold a recording of the module's own functions, which package retrofit then tunes.

import (
	"context"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/install"
	"github.com/futamura/futamura/specialize/internal/retrofit"
	"github.com/futamura/futamura/ssa/opt"
)

// The module's own code may grow by one part in engineShare, and a small module's by leastEngineBytes.
const (
	engineShare      = 16
	leastEngineBytes = 64 << 10
)

// TuneEngine tunes the module's own functions, and pays for that from the budget.
func (g *Guidance) TuneEngine(ctx context.Context, budget *install.Budget) (err error) {
	b := g.batch
	c := b.Config
	if len(b.Jobs) == 0 || c.Instrument || c.OnlyRequests || c.Passes.Level != opt.Fast {
		return nil
	}
	run, found := g.findRun()
	if !found {
		return nil
	}

	options := retrofit.EngineOptions{Config: c, Budget: min(engineBytes(b.Module), budget.ForEngine())}
	for _, function := range g.profile {
		options.OtherWork = profile.Sum(options.OtherWork, function.Heat())
	}
	b.Engine, err = retrofit.TuneEngine(ctx, b.Module, run, options)
	if err != nil {
		return err
	}
	budget.Spend(max(0, b.Engine.AddedBytes))
	return nil
}

// findRun returns the counts of the module's own functions, if there are any.
func (g *Guidance) findRun() (run profile.ModuleRun, found bool) {
	if len(g.recording) == 0 {
		return run, false
	}
	digest := profile.EngineDigest(profile.BodyDigests(g.batch.Module))
	at := slices.IndexFunc(g.recording, func(run profile.ModuleRun) bool { return run.Digest == digest })
	if at < 0 {
		return run, false
	}
	return g.recording[at], true
}

func engineBytes(m *wasm.Module) int {
	total := 0
	for _, function := range m.Funcs {
		total += len(function.Body)
	}
	return max(total/engineShare, leastEngineBytes)
}
