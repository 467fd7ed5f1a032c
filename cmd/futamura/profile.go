package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
)

const (
	profileVariable = "FUTAMURA_PROFILE"
	maxProfileBytes = 1 << 32
)

type profileFlags struct {
	runFlags
	output string
	merged []string
}

func newProfileCommand() *cobra.Command {
	var p profileFlags
	cmd := &cobra.Command{
		Use:   "profile [MODULE] -o FILE [--] [ARG...]",
		Short: "Run an instrumented module and write its profile, or merge profiles",
		Example: "  futamura specialize -w --instrument app.wasm -o counting.wasm\n  futamura profile counting.wasm -o app.profile -- typical input\n" +
			"  futamura profile --merge one.profile --merge two.profile -o app.profile",
		RunE: p.record,
	}
	p.register(cmd)
	cmd.Flags().StringVarP(&p.output, "output", "o", "", "write the profile to `FILE`")
	cmd.Flags().StringArrayVar(&p.merged, "merge", nil, "add the profile in `FILE` (repeatable)")
	return cmd
}

func (p *profileFlags) record(cmd *cobra.Command, args []string) error {
	if p.output == "" {
		return errors.New("no output file; name one with -o")
	} else if len(args)+len(p.merged) == 0 {
		return errors.New("nothing to record; name a module that was made with specialize --instrument, or profiles with --merge")
	}
	earlier, err := readProfiles(p.merged, nil)
	if err = cmp.Or(err, atomicfile.Check(p.output)); err != nil {
		return err
	}
	save := func(recorded profile.Profile) error {
		all := profile.Merge(earlier, recorded)
		if err := atomicfile.Write(p.output, all.Encode()); err != nil {
			return err
		}
		say(cmd.ErrOrStderr(), "wrote the profile of %s that ran", count(len(all), "specialized function"))
		return nil
	}
	if len(args) == 0 {
		return save(nil)
	}
	module, err := readModule(args[0], 0)
	if err != nil {
		return err
	}
	m, err := engine.Load(module)
	if err != nil {
		return outcomeOf(args[0], err)
	} else if _, ok := m.Export(profile.AddressExport); !ok {
		return fmt.Errorf("%s counts nothing; make it with specialize --instrument from a module that has requests, or give a profile with --merge", args[0])
	}
	return outcomeOf(args[0], p.run(cmd.Context(), m, args, cmd.OutOrStdout(), func(instance *engine.Instance) error {
		counts, err := instance.Profile(cmd.Context())
		if err != nil {
			return err
		}
		recorded, err := profile.Decode(counts)
		if err != nil {
			return errors.New("the guest has written past the end of its memory, over the counters; no profile was written")
		}
		return save(recorded)
	}))
}

// readProfiles merges files. If warn is set, it skips those that are no sound profiles.
func readProfiles(paths []string, warn func(string)) (all profile.Profile, err error) {
	for _, path := range paths {
		file, err := readStream(path, maxProfileBytes)
		if err != nil {
			return nil, fmt.Errorf("cannot read the profile %s: %w; make one with futamura profile", path, cmp.Or(errors.Unwrap(err), err))
		}
		one, err := profile.Decode(file)
		if err != nil && warn == nil {
			return nil, fmt.Errorf("cannot use %s: %w", path, err)
		} else if err != nil {
			warn(fmt.Sprintf("the profile %s is ignored: %v", path, err))
		}
		all = profile.Merge(all, one)
	}
	return all, nil
}

func (m *moduleFlags) registerGuidance(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&m.profiles, "profile", nil, "be guided by the profile in `FILE` (repeatable; default $"+profileVariable+")")
	sizeFlag(cmd, &m.sizeBudget, "size-budget", 0, "add at most `SIZE` of code, and leave the coldest requests to the interpreter")
}

// readProfile returns nil if there is none to use.
func (m *moduleFlags) readProfile(warn func(string)) ([]byte, error) {
	if path := os.Getenv(profileVariable); m.profiles == nil && path != "" {
		m.profiles = []string{path}
	}
	all, err := readProfiles(m.profiles, warn)
	if len(all) == 0 {
		return nil, err
	}
	return all.Encode(), nil
}
