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

const (
	commandExport = "_start"
	reactorExport = "_initialize"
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
			module, err := readModule(args[0])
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
	if r.export == "" {
		r.export = commandExport
	}
	signature, ok := exportedFunction(m, r.export)
	if !ok {
		return fmt.Errorf("the module exports no function named %q; choose one with --invoke", r.export)
	}
	var operands []uint64
	if len(signature.Params) > 0 {
		if operands, err = parseValues(signature.Params, args[1:]); err != nil {
			return fmt.Errorf("cannot call %q: %w", r.export, err)
		}
	}
	if _, err := link.StripIntrinsics(m); err != nil {
		return err
	}
	instance, err := engine.Instantiate(ctx, m.Encode(), engine.Options{WASI: true, Args: args, Dirs: r.dirs})
	if err != nil {
		return err
	}
	defer instance.Close()
	if _, isReactor := exportedFunction(m, reactorExport); isReactor && r.export != reactorExport {
		if _, err := instance.Call(ctx, reactorExport); err != nil {
			return err
		}
	}
	results, err := instance.Call(ctx, r.export, operands...)
	for i, bits := range results {
		say(stdout, "%s", wasm.FormatNumber(signature.Results[i], bits))
	}
	return err
}

func exportedFunction(m *wasm.Module, name string) (wasm.FuncType, bool) {
	export, ok := m.Export(name)
	if !ok || export.Kind != wasm.KindFunc {
		return wasm.FuncType{}, false
	}
	return m.FuncType(export.Index), true
}

func parseValues(types []wasm.ValType, texts []string) (values []uint64, err error) {
	if len(texts) != len(types) {
		return nil, fmt.Errorf("it takes %s %v, but got %d", count(len(types), "argument"), types, len(texts))
	}
	for i, typ := range types {
		bits, ok := wasm.ParseNumber(typ, texts[i])
		if !ok {
			return nil, fmt.Errorf("argument %d is %q, which is not an %v", i+1, texts[i], typ)
		}
		values = append(values, bits)
	}
	return values, nil
}
