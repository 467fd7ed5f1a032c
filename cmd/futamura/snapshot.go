package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
)

func newSnapshotCommand() *cobra.Command {
	var m moduleFlags
	cmd := &cobra.Command{
		Use:   "snapshot [MODULE] -o FILE",
		Short: "Initialize a module ahead of time, leaving its requests pending",
		RunE:  m.takeSnapshot,
	}
	m.register(cmd)
	return cmd
}

func (m *moduleFlags) takeSnapshot(cmd *cobra.Command, args []string) error {
	start := time.Now()
	module, err := m.read(args)
	if err != nil {
		return err
	}
	progress := newProgress(cmd.ErrOrStderr())
	progress.update(specialize.Progress{Stage: "snapshot"})
	m.snapshot.Notice = progress.notice
	taken, err := snapshot.Take(cmd.Context(), module, m.snapshot)
	progress.finish()
	if err != nil {
		return fmt.Errorf("%s: %w", m.input, err)
	}
	if err := atomicfile.Write(m.output, taken); err != nil {
		return err
	}
	say(cmd.ErrOrStderr(), "wrote a snapshot of %s; took %.2f s", count(len(taken), "byte"), time.Since(start).Seconds())
	return nil
}
