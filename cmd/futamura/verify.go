package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/specialize/lockstep"
)

type verifyFlags struct {
	moduleFlags
	options lockstep.Options
}

func newVerifyCommand() *cobra.Command {
	var v verifyFlags
	cmd := &cobra.Command{
		Use:   "verify MODULE [-- ARG...]",
		Short: "Run the interpreter and the specialized program side by side",
		Example: "  futamura verify -w interpreter.wasm --invoke run -- 30\n" +
			"  futamura verify app.wasm --profile app.profile -- typical input",
		RunE:        v.run,
		Annotations: map[string]string{guestArguments: ""},
	}
	v.registerRequests(cmd)
	v.registerGuidance(cmd)
	v.registerEngine(cmd)
	cmd.Flags().StringVar(&v.options.Invoke, "invoke", "", "call `EXPORT` with the arguments (default _start)")
	cmd.Flags().BoolVar(&v.options.TrustCode, "trust-code", false, "check the code that tune --trust-code makes")
	countFlag(cmd, &v.options.Interval, "interval", lockstep.DefaultInterval,
		"compare globals and memory every `N` specialized calls and returns")
	return cmd
}

func (v *verifyFlags) run(cmd *cobra.Command, args []string) error {
	module, guestArgs, err := v.readWithGuestArguments(args)
	if err != nil {
		return err
	}
	stderr := cmd.ErrOrStderr()
	options, err := v.lockstepOptions(guestArgs, stderr)
	if err != nil {
		return err
	}
	report, err := lockstep.Verify(cmd.Context(), module, options)
	if err != nil {
		return fmt.Errorf("%s: %w", v.input, err)
	}

	if report.IsUnannotated {
		return judgeTuned(stderr, report)
	}
	if report.Divergence != nil {
		// The divergence itself was printed when it was found.
		reportCause(stderr, report.Divergence)
	}
	say(stderr, "specialized %d of %s; the run reached %d of %s in %s",
		report.Specialized, count(report.Requests, "request"),
		report.Reached, count(report.Functions, "specialized function"), count(int(report.Calls), "call"))
	say(stderr, "compared every call, %s, and globals and memory %s "+
		"(every %d calls and returns, and at the end) in %.2f s",
		count(int(report.HostCalls), "host call"), count(int(report.Checkpoints), "time"),
		options.Interval, report.RunTime.Seconds())
	switch {
	case report.Divergence != nil:
		return errors.New("the specialized program diverges from the interpreter")
	case report.Reached == 0:
		return fmt.Errorf("the run reached no specialized function, so nothing was verified (%s); "+
			"add -w if the module makes its requests while it initializes, "+
			"give the --profile that tune saved if it makes none, "+
			"or choose other arguments or another --invoke", engine.Escape(report.Ending))
	}
	say(stderr, "no divergence: %s", engine.Escape(report.Ending))
	return nil
}

// judgeTuned ends the verification of a module without requests.
func judgeTuned(w io.Writer, report *lockstep.Report) error {
	if report.Functions == 0 {
		return errors.New("tune changes nothing by this profile, so there is nothing to verify; " +
			"futamura inspect with the same profile says why")
	}
	say(w, "tune added or changed %s; the run reached %d in %s",
		count(report.Functions, "function"), report.Reached, count(int(report.Calls), "call"))
	say(w, "compared globals and memory at %s and at the end in %.2f s",
		count(int(report.HostCalls), "host call"), report.RunTime.Seconds())
	if d := report.Divergence; d != nil {
		say(w, "first divergence, after %s: %s", count(int(report.HostCalls), "host call"), engine.Escape(d.What))
		say(w, "  original:  %s", engine.Escape(d.Reference))
		say(w, "  tuned:     %s", engine.Escape(d.Specialized))
		return errors.New("the tuned module diverges from the original; this is a fault in futamura, " +
			"so please report it with the module and the profile")
	}
	if report.Reached == 0 {
		return fmt.Errorf("the run reached no code that tune changed, so nothing was verified (%s); "+
			"choose other arguments or another --invoke", engine.Escape(report.Ending))
	}
	say(w, "no divergence: %s", engine.Escape(report.Ending))
	return nil
}

func (v *verifyFlags) lockstepOptions(guestArgs []string, stderr io.Writer) (lockstep.Options, error) {
	// Most of these notices only say which phase has begun, so they are not marked as notes.
	notice := func(text string) {
		if strings.HasPrefix(text, warningPrefix) {
			sayNotice(stderr, text)
			return
		}
		say(stderr, "%s", engine.Escape(text))
	}
	profile, err := v.readProfile(func(text string) { notice(warningPrefix + text) })
	if err != nil {
		return lockstep.Options{}, err
	}
	options := v.options
	options.Snapshot = v.snapshotOptions(notice)
	options.Workers = v.workers
	options.Limits = v.limits
	options.Passes = v.passes
	options.Profile = profile
	options.SizeBudget = int(v.sizeBudget)
	options.OnlyRequests = v.onlyRequests
	options.Args = append([]string{v.input}, guestArgs...)
	options.Mounts = v.snapshot.Mounts
	options.StubImports = v.snapshot.StubImports
	options.Notice = notice
	options.Diverged = func(d lockstep.Divergence) { reportDivergence(stderr, d) }
	return options, nil
}

func reportDivergence(w io.Writer, d lockstep.Divergence) {
	subject := d.Function
	if d.Name != "" {
		subject = d.Name + " = " + subject
	}
	if d.Request < 0 {
		say(w, "first divergence, before any specialized call: %s", engine.Escape(d.What))
	} else {
		say(w, "first divergence, in request %d for %s, call %d: %s",
			d.Request, engine.Escape(subject), d.Call, engine.Escape(d.What))
	}
	say(w, "  reference:    %s", engine.Escape(d.Reference))
	say(w, "  specialized:  %s", engine.Escape(d.Specialized))
}

func reportCause(w io.Writer, d *lockstep.Divergence) {
	switch d.Pass {
	case "":
		say(w, "  no one pass causes it: the request does not go wrong when it is the only one specialized")
	case "projection":
		say(w, "  caused by: projection; check that buffers and constant ranges do not change,")
		say(w, "  that values stay within the range of specialize.value,")
		say(w, "  and that sync.stack comes before other code uses the stack or locals")
	default:
		say(w, "  caused by: %s; this is a fault in futamura, so please report it with the module", d.Pass)
	}
}
