package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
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
		Use:   "inspect MODULE",
		Short: "List a module's requests or interpreters, and explain what is not compiled",
		Example: "  futamura inspect -w interpreter.wasm --html report.html\n" +
			"  futamura inspect app.wasm --profile app.profile",
		RunE: i.run,
	}
	i.registerRequests(cmd)
	i.registerGuidance(cmd)
	cmd.Flags().Lookup("profile").Usage = "say what tune would compile by the profile in `FILE` (repeatable)"
	cmd.Flags().BoolVar(&i.json, "json", false, "print JSON")
	cmd.Flags().StringVar(&i.html, "html", "", "also write a page with sizes, graphs and IR to `FILE`")
	cmd.Flags().IntSliceVar(&i.requests, "request", nil,
		"show only request `N`, and put its IR in the page (repeatable)")
	return cmd
}

func (i *inspectFlags) run(cmd *cobra.Command, args []string) error {
	module, err := i.read(args)
	if err != nil {
		return err
	}
	if i.html != "" {
		if err := atomicfile.Check(i.html); err != nil {
			return err
		}
	}
	notice := func(text string) { sayNotice(cmd.ErrOrStderr(), text) }
	options := inspect.Options{
		Snapshot:   i.snapshotOptions(notice),
		Workers:    i.workers,
		Limits:     i.limits,
		Passes:     i.passes,
		Requests:   i.requests,
		SizeBudget: int(i.sizeBudget),
		Notice:     notice,
	}
	// $FUTAMURA_PROFILE is not read, since it is set for builds that make requests.
	if i.profiles != nil {
		options.Profile, err = i.readProfile(func(text string) { notice(warningPrefix + text) })
		if err != nil {
			return err
		}
	}
	if options.Snapshot != nil && i.json {
		options.Snapshot.Stdout = os.DevNull // standard output is for the JSON alone
	}
	report, err := inspect.Module(cmd.Context(), module, options)
	if err != nil {
		return fmt.Errorf("%s: %w", i.input, err)
	}

	// Each form is gathered first, so that its advice can name flags.
	if i.html != "" {
		var page strings.Builder
		if err := report.WriteHTML(cmd.Context(), &page); err != nil {
			return err
		}
		if err := atomicfile.Write(i.html, []byte(withFlags(page.String()))); err != nil {
			return err
		}
	}
	write := report.WriteText
	if i.json {
		write = report.WriteJSON
	}
	var listing strings.Builder
	if err := write(&listing); err != nil {
		return err
	}
	_, err = io.WriteString(cmd.OutOrStdout(), withFlags(listing.String()))
	return err
}
