package specialize

import (
	"sync/atomic"

	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/ssa"
)

func init() { defaultHooks.VerifyIR = true }

// WithoutVerifier keeps the verifier out of a measurement.
func WithoutVerifier(opts Options) Options {
	opts.hooks = &config.Hooks{}
	return opts
}

// WithPanic has the projection of the first request to be compiled end in a panic.
func WithPanic(opts Options) Options {
	var done atomic.Bool
	opts.hooks = new(defaultHooks)
	opts.hooks.AfterStage = func(int, string, *ssa.Func) error {
		if !done.Swap(true) {
			panic("injected")
		}
		return nil
	}
	return opts
}

// WithBuildID has the cache take the compiler for another build of itself.
func WithBuildID(opts Options, id string) Options {
	opts.hooks = new(defaultHooks)
	opts.hooks.BuildID = id
	return opts
}

// WithShipped has a build take some files for the shipped profiles.
func WithShipped(opts Options, files ...[]byte) Options {
	opts.hooks = new(defaultHooks)
	opts.hooks.EngineProfiles = files
	return opts
}

// RemarkOnSize returns what a build says when it has added so much code.
func RemarkOnSize(bytes int, opts Options) (said string) {
	opts.Notice = func(text string) { said = text }
	remarkOnSize(Stats{CodeBytes: bytes}, opts.config())
	return said
}
