package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
)

// runFlags are the flags of the commands that run a guest on the built-in engine.
type runFlags struct {
	export      string
	mounts      []engine.Mount
	stubImports bool
	caches      cacheFlags
}

func newRunCommand() *cobra.Command {
	var r runFlags
	var precompiled bool
	cmd := &cobra.Command{
		Use:   "run MODULE [--] [ARG...]",
		Short: "Run a module with WASI preview 1",
		Example: "  futamura run app.wasm --dir . -- --guest-flag\n" +
			"  futamura run library.wasm --invoke add -- 2 -3",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("no module to run; name one")
			}
			module, err := readModule(args[0], 0)
			if err != nil {
				return err
			}
			if precompiled {
				return outcomeOf(args[0], r.runPrecompiled(cmd.Context(), module, args, cmd.OutOrStdout()))
			}
			m, err := engine.Load(module)
			if err != nil {
				return outcomeOf(args[0], err)
			}
			return outcomeOf(args[0], r.run(cmd, m, args, nil))
		},
	}
	r.register(cmd)
	r.caches.register(cmd)
	cmd.Flags().BoolVar(&precompiled, "precompiled", false,
		"run what compile --emit cwasm wrote; it is machine code, and no sandbox holds it")
	return cmd
}

func (r *runFlags) register(cmd *cobra.Command) {
	cmd.Annotations = map[string]string{guestArguments: ""}
	cmd.Flags().StringVar(&r.export, "invoke", "",
		"call `EXPORT` with the arguments, and print its results (default _start)")
	dirFlag(cmd, &r.mounts)
	stubFlag(cmd, &r.stubImports)
}

// outcomeOf returns the error with which the command ends after a guest has run.
func outcomeOf(path string, err error) error {
	if err == nil {
		return nil
	}
	if exit, ok := errors.AsType[*engine.ExitError](err); ok {
		return statusOf(exit)
	}
	return fmt.Errorf("%s: %w", path, err)
}

// statusOf keeps a failure from looking like success where only the low byte of a status survives.
func statusOf(exit *engine.ExitError) exitStatus {
	if exit.Status != 0 && exit.Status%256 == 0 {
		return 1
	}
	return exitStatus(exit.Status)
}

func (r *runFlags) options(args []string) engine.Options {
	return engine.Options{WASI: true, Args: args, Mounts: r.mounts, StubImports: r.stubImports}
}

// run calls ended, if it is set, once the guest has returned, exited or trapped.
func (r *runFlags) run(cmd *cobra.Command, m *wasm.Module, args []string, ended func(*engine.Instance) error) error {
	// A mistake in the call is reported before the compilation, which may be long.
	entry, err := engine.FindEntry(m, r.export, args[1:])
	if err != nil {
		return err
	}
	if _, err := link.StripIntrinsics(m); err != nil {
		return err
	}
	instance, err := r.instantiate(cmd, m, args)
	if err != nil {
		return err
	}
	defer instance.Close()

	outcome := invoke(cmd.Context(), instance, entry, cmd.OutOrStdout())
	guestEnded := outcome == nil || engine.IsGuestError(outcome)
	if ended != nil && guestEnded {
		if err := ended(instance); err != nil {
			return err
		}
	}
	return outcome
}

// instantiate has the cache open only until the guest is ready, since that may run for days.
func (r *runFlags) instantiate(cmd *cobra.Command, m *wasm.Module, args []string) (*engine.Instance, error) {
	store, closeCache := r.caches.open(func(text string) { sayNotice(cmd.ErrOrStderr(), warningPrefix+text) })
	defer closeCache()
	options := r.options(args)
	// A nil pointer must not become an interface that is not nil.
	if store != nil {
		options.CodeCache = store
	}
	return engine.Instantiate(cmd.Context(), m.Encode(), options)
}

func (r *runFlags) runPrecompiled(ctx context.Context, code []byte, args []string, stdout io.Writer) error {
	instance, err := engine.InstantiatePrecompiled(ctx, code, r.options(args))
	if err != nil {
		return err
	}
	defer instance.Close()
	entry, err := instance.FindEntry(r.export, args[1:])
	if err != nil {
		return err
	}
	return invoke(ctx, instance, entry, stdout)
}

func invoke(ctx context.Context, instance *engine.Instance, entry engine.Entry, stdout io.Writer) error {
	results, err := entry.Call(ctx, instance)
	for i, bits := range results {
		say(stdout, "%s", wasm.FormatNumber(entry.Results[i], bits))
	}
	return err
}
