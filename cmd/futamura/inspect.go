package main

import (
	"bytes"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/specialize/inspect"
)

type inspectFlags struct {
	moduleFlags
	json     bool
	html     string
	requests []int
}

func newInspectCommand() *cobra.Command {
	var i inspectFlags
	cmd := &cobra.Command{
		Use:     "inspect MODULE",
		Short:   "List a module's requests, and explain those that do not specialize",
		Example: "  futamura inspect -w interpreter.wasm --html report.html",
		RunE:    i.run,
	}
	i.registerRequests(cmd)
	cmd.Flags().BoolVar(&i.json, "json", false, "print JSON")
	cmd.Flags().StringVar(&i.html, "html", "", "also write a page with sizes, graphs and IR to `FILE`")
	cmd.Flags().IntSliceVar(&i.requests, "request", nil, "show only request `N`, and put its IR in the page (repeatable)")
	return cmd
}

func (i *inspectFlags) run(cmd *cobra.Command, args []string) error {
	module, err := i.read(args)
	if err == nil && i.html != "" {
		err = atomicfile.Check(i.html)
	}
	if err != nil {
		return err
	}
	snapshot := i.snapshotOptions(func(text string) { say(cmd.ErrOrStderr(), "note: %s", engine.Escape(text)) })
	if snapshot != nil && i.json {
		snapshot.Stdout = os.DevNull // standard output is for the JSON alone
	}
	report, err := inspect.Module(cmd.Context(), module, inspect.Options{Snapshot: snapshot, Workers: i.workers, Limits: i.limits, Passes: i.passes, Requests: i.requests})
	if err != nil {
		return fmt.Errorf("%s: %w", i.input, err)
	}
	if i.html != "" {
		var page bytes.Buffer
		if err := report.WriteHTML(cmd.Context(), &page); err != nil {
			return err
		}
		if err := atomicfile.Write(i.html, page.Bytes()); err != nil {
			return err
		}
	}
	if i.json {
		return report.WriteJSON(cmd.OutOrStdout())
	}
	return report.WriteText(cmd.OutOrStdout())
}
