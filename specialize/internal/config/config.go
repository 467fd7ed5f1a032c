// Package config declares the settings of a build, once for the packages specialize, inspect and lockstep.
package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/futamura/futamura/cache"
	"github.com/futamura/futamura/internal/buildid"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// The names of the stages that are not passes, as dumps, timings and reports give them.
const (
	Projection = "projection"
	BackEnd    = "back end"
	// Final stands for the IR after whichever pass is last.
	Final = "final"
)

// Limits declares the fields of specialize.Limits, which documents them. They are released.
type Limits struct {
	ModuleBytes, MemoryBytes               int64
	Requests, Contexts, Blocks, SplitWidth int
	// The section for tune holds these as JSON, and has this one only if it is set.
	FunctionBlocks int `json:",omitempty"`
}

// Passes declares the fields of specialize.Passes, which documents them. They are released.
type Passes struct {
	Level    opt.Level
	Disabled []string
}

// Shared holds the options that all three public packages take. Their own structs cannot embed it,
// because a caller's composite literal could then no longer name these fields. So each copies them
// here, and a test checks that none is missing.
type Shared struct {
	// Snapshot, if set, has the input initialized first.
	Snapshot *snapshot.Options
	// Workers is how many requests are compiled at once. Zero means one for each core.
	Workers int
	Limits  Limits
	Passes  Passes
}

// Config is all that a build depends on, apart from its input. The zero value is usable.
type Config struct {
	Shared
	Cache *cache.Cache
	// Notice, if set, receives remarks and warnings. Use [Config.Notify] to call it.
	Notice func(string)

	// Instrument has the new code count what it does.
	Instrument bool
	// LogCounts has an instrumented module write its counts to its standard error.
	LogCounts bool
	// Profile, unless nil, is the file of a profile that guides the build.
	Profile []byte
	// SizeBudget, if positive, bounds the bytes of code that are added.
	SizeBudget int
	// OnlyRequests leaves the module's own functions as they are, and in their order.
	OnlyRequests bool
	// TrustsCode has compiled bytecode that comes with no promise take it that running code does not change.
	TrustsCode bool
	// BranchHints has the output tell an engine which branches were seldom taken. No tool may edit it afterwards.
	BranchHints bool
	// Native prepares the code for the native back end.
	Native bool

	// Reopens has a finished module taken back to its snapshot first, with the settings of its build.
	Reopens bool
	// Explain has each outcome describe its contexts, and any dispatch that survived.
	Explain bool
	// Dump names the stages after which each job's IR is kept as text.
	Dump []string
	// RestoreFrames has inlined functions reserve the shadow-stack frames that they do not need.
	// It is for lockstep verification, and is the only setting of its that changes the code.
	RestoreFrames bool

	Hooks Hooks
}

// Hooks let tests look into a build. No public option sets them.
type Hooks struct {
	// VerifyIR runs the verifier after the projection and after every pass, wherever that runs.
	VerifyIR bool
	// AfterStage, if set, may inspect or damage a request's IR. It is called after the projection,
	// after each pass, and with the name [BackEnd] just before the back end.
	AfterStage func(request int, stage string, f *ssa.Func) error
	// BuildID, if set, stands for the compiler's own identity in the keys of the cache.
	BuildID string
	// EngineProfiles, unless nil, stands for the files of package shipped.
	EngineProfiles [][]byte
}

// Notify passes a remark to Notice, if that is set.
func (c *Config) Notify(text string) {
	if c.Notice != nil {
		c.Notice(text)
	}
}

// BuildID returns the compiler's identity, for the keys of the cache. It fails if the compiler cannot identify itself.
func (c *Config) BuildID() (id string, ok bool) {
	if c.Hooks.BuildID != "" {
		return c.Hooks.BuildID, true
	}
	return buildid.Get()
}

// Pipeline returns the passes that each function goes through.
func (c *Config) Pipeline() (pass.Sequence, error) {
	return driver.Pipeline(c.Passes.Level, c.Passes.Disabled)
}

// FollowsFrames reports whether the projection may keep the slots of a shadow-stack frame in values.
// That rests on the same assumption as the pass mem2reg: no pointer from elsewhere leads into the frame.
// So one switch turns off both, for a guest that breaks the assumption. specialize.Passes says so.
func (c *Config) FollowsFrames() bool {
	return !slices.Contains(c.Passes.Disabled, pass.Mem2Reg.String())
}

// Check finds the settings that are wrong whatever the input is, before any long work starts.
func (c *Config) Check() error {
	if c.Instrument && c.Profile != nil {
		return errors.New("a module cannot be both instrumented and guided by a profile; choose one")
	}
	if c.LogCounts && !c.Instrument {
		return fmt.Errorf("%s needs counts to write; add %s", option.LogCounts, option.Instrument)
	}
	pipeline, err := c.Pipeline()
	if err != nil {
		return err
	}
	var running []string
	for id := range pass.Count {
		if pipeline.Runs(id) && !slices.Contains(c.Passes.Disabled, id.String()) {
			running = append(running, id.String())
		}
	}
	for _, stage := range c.Dump {
		if stage != Projection && stage != Final && !slices.Contains(running, stage) {
			return fmt.Errorf("no pass named %q runs, so there is nothing to dump; choose %s or one of %s",
				stage, Projection, strings.Join(running, ", "))
		}
	}
	return nil
}
