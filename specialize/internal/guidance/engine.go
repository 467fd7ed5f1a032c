package guidance

// A profile may also hold a recording of the module's own functions, which package retrofit then tunes.

import (
	"context"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/install"
	"github.com/futamura/futamura/specialize/internal/retrofit"
)

// These are judgements.
const (
	// The module's own code may grow by one part in engineShare, and a small module's by leastEngineBytes.
	engineShare      = 16
	leastEngineBytes = 64 << 10
)

// TuneEngine tunes the module's own functions, and pays for that from the budget.
func (g *Guidance) TuneEngine(ctx context.Context, budget *install.Budget) (err error) {
	b := g.batch
	if g.run == nil {
		return nil
	}
	options := retrofit.EngineOptions{Config: b.Config, Stack: b.Stages.Program.Stack()}
	tune := retrofit.TuneEngine
	for _, function := range g.profile {
		options.OtherWork = profile.Sum(options.OtherWork, function.Heat())
	}
	if g.Shipped != nil {
		options.OtherWork = g.Shipped.Work
		options.Bytecode = g.Shipped.Bytecode
		tune = retrofit.TuneEngineOnce
	}
	options.Budget = min(engineBytes(b.Module), budget.ForEngine())

	b.Engine, err = tune(ctx, b.Module, *g.run, options)
	if err != nil {
		return err
	}
	budget.Spend(max(0, b.Engine.AddedBytes))
	return nil
}

// findRun returns the user's counts of the module's own functions, or nil.
func (g *Guidance) findRun() *profile.ModuleRun {
	if len(g.recording) == 0 {
		return nil
	}
	digest := profile.EngineDigest(profile.BodyDigests(g.batch.Module))
	at := slices.IndexFunc(g.recording, func(run profile.ModuleRun) bool { return run.Digest == digest })
	if at < 0 {
		return nil
	}
	return &g.recording[at]
}

func engineBytes(m *wasm.Module) int {
	total := 0
	for _, function := range m.Funcs {
		total += len(function.Body)
	}
	return max(total/engineShare, leastEngineBytes)
}
