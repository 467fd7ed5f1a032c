package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/tune"
)

const (
	profileVariable = "FUTAMURA_PROFILE"
	// maxProfileBytes is the most that the format's 32-bit size field can describe.
	maxProfileBytes = 1 << 32
)

type profileFlags struct {
	runFlags
	output string
	merged []string
	logs   []string
}

func newProfileCommand() *cobra.Command {
	var p profileFlags
	cmd := &cobra.Command{
		Use:   "profile [MODULE] -o FILE [--] [ARG...]",
		Short: "Run an instrumented module and write its profile, or merge profiles and logs",
		Example: "  futamura specialize -w --instrument app.wasm -o counting.wasm\n" +
			"  futamura profile counting.wasm -o app.profile -- typical input\n" +
			"  futamura profile --log server.log -o app.profile\n" +
			"  futamura profile --merge one.profile --merge two.profile -o app.profile",
		RunE: p.record,
	}
	p.register(cmd)
	p.caches.register(cmd)
	cmd.Flags().StringVarP(&p.output, "output", "o", "", "write the profile to `FILE`")
	cmd.Flags().StringArrayVar(&p.merged, "merge", nil, "add the profile in `FILE` (repeatable)")
	cmd.Flags().StringArrayVar(&p.logs, "log", nil,
		"add the counts in `FILE`, the standard error of an instrumented module (repeatable; - is stdin)")
	return cmd
}

func (p *profileFlags) record(cmd *cobra.Command, args []string) error {
	if p.output == "" {
		return errors.New("no output file; name one with -o")
	}
	if len(args)+len(p.merged)+len(p.logs) == 0 {
		return errors.New("nothing to record; " +
			"name a module that was made with specialize --instrument, logs with --log, or profiles with --merge")
	}
	// Whatever can fail is tried before the run, which may be long.
	stderr := cmd.ErrOrStderr()
	earlier, err := p.readMerged(stderr)
	if err != nil {
		return err
	}
	if err := atomicfile.Check(p.output); err != nil {
		return err
	}
	logged, err := readLogs(p.logs, cmd.InOrStdin(), stderr)
	if err != nil {
		return err
	}
	earlier = earlier.Plus(logged)
	if len(args) == 0 {
		return p.save(stderr, earlier)
	}

	module, err := readModule(args[0], 0)
	if err != nil {
		return err
	}
	m, err := engine.Load(module)
	if err != nil && isLog(module) {
		// No guest runs, so the other arguments can only be more logs.
		logged, err := readLogs(args, cmd.InOrStdin(), stderr)
		if err != nil {
			return err
		}
		return p.save(stderr, earlier.Plus(logged))
	}
	if err != nil {
		return outcomeOf(args[0], err)
	}
	if countlog.Logs(m) {
		return fmt.Errorf("%s writes its counts to its standard error; run it on any host with 2> FILE, "+
			"and give that file with --log", args[0])
	}
	if _, ok := m.Export(profile.AddressExport); !ok {
		return fmt.Errorf("%s counts nothing; make it with specialize --instrument from a module that has requests, "+
			"or give a profile with --merge", args[0])
	}
	collect := func(instance *engine.Instance) error {
		counts, err := instance.Profile(cmd.Context())
		if err != nil {
			return err
		}
		recorded, err := profile.Decode(counts)
		if err != nil {
			return errors.New("the guest has written past the end of its memory, over the counters; " +
				"no profile was written")
		}
		if len(recorded) == 0 && !earlier.IsEmpty() {
			say(stderr, "warning: the run reached no specialized function, so it adds nothing; %s", reachAdvice)
		}
		return p.save(stderr, earlier.Plus(profile.Counts{Specialized: recorded}))
	}
	return outcomeOf(args[0], p.run(cmd, m, args, collect))
}

const reachAdvice = "give the guest arguments, or an --invoke, that make it run its interpreter"

// readMerged adds up the profiles to merge. A damaged one is an error, since its counts would be lost.
func (p *profileFlags) readMerged(stderr io.Writer) (profile.Counts, error) {
	var all profile.Counts
	for _, path := range p.merged {
		file, err := readProfileFile(path)
		if err != nil {
			return profile.Counts{}, err
		}
		one, stats, err := countlog.Decode(file)
		if err != nil && len(file) > 0 {
			return profile.Counts{}, fmt.Errorf("cannot use %s: %w", path, err)
		}
		reportLog(stderr, path, stats)
		if one.IsEmpty() {
			say(stderr, "warning: %s", engine.Escape(emptyProfile(path)))
		}
		all = all.Plus(one)
	}
	return all, nil
}

func (p *profileFlags) save(stderr io.Writer, all profile.Counts) error {
	file, err := tune.Redact(all.Encode())
	if err != nil {
		return err
	}
	if err := atomicfile.Write(p.output, file); err != nil {
		return err
	}
	if len(all.Specialized) > 0 || all.IsEmpty() {
		say(stderr, "wrote the profile of %s that ran", count(len(all.Specialized), "specialized function"))
	}
	if len(all.Recording) > 0 {
		var functions, loops int
		for _, module := range all.Recording {
			functions += len(module.Functions)
			loops += len(module.Interpreters)
		}
		say(stderr, "wrote the recording of %s and %s that ran",
			count(loops, "dispatch loop"), count(functions, "other function"))
	}
	if all.IsEmpty() {
		say(stderr, "warning: the profile is empty, so a build would gain nothing from it; %s", reachAdvice)
	}
	return nil
}

func readProfileFile(path string) ([]byte, error) {
	file, err := readStream(path, maxProfileBytes)
	err = withoutPath(err)
	if err != nil {
		return nil, fmt.Errorf("cannot read the profile %s: %w; make one with futamura profile", path, err)
	}
	return file, nil
}

func emptyProfile(path string) string {
	return fmt.Sprintf("the profile %s is empty, so it changes nothing; "+
		"record it again with futamura profile, from a run that reaches the specialized code", path)
}

func (m *moduleFlags) registerGuidance(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&m.profiles, "profile", nil,
		"be guided by the profile in `FILE` (repeatable; default $"+profileVariable+")")
	sizeFlag(cmd, &m.sizeBudget, "size-budget", 0,
		"add at most `SIZE` of code, and leave the coldest requests to the interpreter")
}

// registerEngine is for the commands that compile requests.
func (m *moduleFlags) registerEngine(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&m.onlyRequests, "only-requests", false,
		"if the module makes requests, leave its own functions as they are")
}

// readProfile merges the profiles that guide a build, and returns nil if there is none to use.
// It warns of each damaged or empty file by name, which the library cannot do once they are merged.
func (m *moduleFlags) readProfile(warn func(string)) ([]byte, error) {
	paths := m.profiles
	if path := os.Getenv(profileVariable); paths == nil && path != "" {
		paths = []string{path}
	}
	var all profile.Counts
	for _, path := range paths {
		file, err := readProfileFile(path)
		if err != nil {
			return nil, err
		}
		one, stats, err := countlog.Decode(file)
		switch {
		case err != nil && len(file) > 0:
			warn(fmt.Sprintf("the profile %s is ignored: %v", path, err))
		case one.IsEmpty():
			warn(emptyProfile(path))
		case isIncomplete(stats):
			warn(incompleteLog(path, stats))
		}
		all = all.Plus(one)
	}
	if all.IsEmpty() {
		return nil, nil
	}
	return all.Encode(), nil
}
