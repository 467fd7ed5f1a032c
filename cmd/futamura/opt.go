package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/specialize"
)

func newOptCommand() *cobra.Command {
	var m moduleFlags
	var lower bool
	cmd := &cobra.Command{
		Use:   "opt MODULE -o FILE",
		Short: "Send every function through the optimizer, keeping all traps",
		RunE: func(cmd *cobra.Command, args []string) error {
			return m.transform(cmd, args, "optimize", func(module []byte, progress *progress) ([]byte, error) {
				return specialize.Optimize(cmd.Context(), module, specialize.OptimizeOptions{Passes: m.passes, LowerExceptions: lower, Notice: progress.notice})
			})
		},
	}
	m.registerInput(cmd)
	m.registerOutput(cmd)
	m.registerPasses(cmd)
	lowerFlag(cmd, &lower)
	return cmd
}

// transform runs a command that makes one module from another in a single stage.
func (m *moduleFlags) transform(cmd *cobra.Command, args []string, stage string, work func([]byte, *progress) ([]byte, error)) error {
	start := time.Now()
	module, err := m.read(args)
	if err != nil {
		return err
	}
	progress := newProgress(cmd.ErrOrStderr())
	progress.update(specialize.Progress{Stage: stage})
	result, err := work(module, progress)
	progress.finish()
	if err != nil {
		return fmt.Errorf("%s: %w", m.input, err)
	}
	if err := atomicfile.Write(m.output, result); err != nil {
		return err
	}
	say(cmd.ErrOrStderr(), "read %s and wrote %d; took %.2f s", count(len(module), "byte"), len(result), time.Since(start).Seconds())
	return nil
}
