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

type runFlags struct {
	export string
	dirs   []string
}

func newRunCommand() *cobra.Command {
	var r runFlags
	cmd := &cobra.Command{
		Use:     "run MODULE [--] [ARG...]",
		Short:   "Run a module with WASI preview 1",
		Example: "  futamura run app.wasm --dir . -- --guest-flag\n  futamura run library.wasm --invoke add -- 2 -3",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("no module to run; name one")
			}
			module, err := readModule(args[0], 0)
			if err != nil {
				return err
			}
			err = r.run(cmd.Context(), module, args, cmd.OutOrStdout())
			if exit, ok := errors.AsType[*engine.ExitError](err); ok {
				return statusOf(exit)
			} else if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&r.export, "invoke", "", "call `EXPORT` with the arguments, and print its results (default _start)")
	cmd.Flags().StringArrayVar(&r.dirs, "dir", nil, "let the guest use `DIR` (repeatable)")
	return cmd
}

// statusOf keeps a failure from looking like success where only the low byte of a status survives.
func statusOf(exit *engine.ExitError) exitStatus {
	if exit.Status != 0 && exit.Status%256 == 0 {
		return 1
	}
	return exitStatus(exit.Status)
}

func (r *runFlags) run(ctx context.Context, module []byte, args []string, stdout io.Writer) error {
	m, err := engine.Load(module)
	if err != nil {
		return err
	}
	entry, err := engine.FindEntry(m, r.export, args[1:])
	if err != nil {
		return err
	}
	if _, err := link.StripIntrinsics(m); err != nil {
		return err
	}
	instance, err := engine.Instantiate(ctx, m.Encode(), engine.Options{WASI: true, Args: args, Dirs: r.dirs})
	if err != nil {
		return err
	}
	defer instance.Close()
	results, err := entry.Call(ctx, instance)
	for i, bits := range results {
		say(stdout, "%s", wasm.FormatNumber(entry.Results[i], bits))
	}
	return err
}
