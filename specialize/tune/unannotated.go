package tune

// An input that makes no requests has no snapshot to go back to. Its interpreters are found by their shape, the
// training records the code that they run, and the hot part of that is compiled into the module as it stands.

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/specialize/internal/retrofit"
)

// Redact returns a profile without the bytes that were recorded by loops which the profile does not show to be
// interpreters. A lexer has an interpreter's shape, and what it reads is its users' data.
// Of the other loops it clears the bits that were seen to change, since those are data too.
// [Module] does this to every profile that it hands out.
func Redact(file []byte) ([]byte, error) {
	counts, err := profile.DecodeCounts(file)
	if err != nil {
		return nil, fmt.Errorf("the profile cannot be used: %w", err)
	}
	redact(counts.Recording)
	return counts.Encode(), nil
}

func redact(recording profile.Recording) {
	for _, module := range recording {
		for i := range module.Interpreters {
			run := &module.Interpreters[i]
			if !retrofit.Confirms(run) {
				run.Instructions = nil
			}
			for n := range run.Instructions {
				clearChanged(&run.Instructions[n])
			}
		}
	}
}

func clearChanged(in *profile.Instruction) {
	for i, changed := range in.Changed {
		in.Bytes[i] &^= changed
	}
}

// compileRecording completes the result for such an input. With an empty recording, that is the input itself.
func (t *tuner) compileRecording(ctx context.Context, recording profile.Recording, result *Result) error {
	result.Result = new(specialize.Result)
	result.recorded = &recorded{wasm: t.snapshot}
	if len(recording) == 0 {
		return nil
	}
	if !t.isRecordedIn(recording) {
		t.notify("warning: the profile matches nothing in this module, so it changes nothing; " +
			"record it again, from an instrumented build of this program")
		return nil
	}

	t.begin(stageCompile)
	c := &config.Config{
		Shared: config.Shared{
			Workers: t.build.Workers,
			Limits:  config.Limits(t.build.Limits),
			Passes:  config.Passes(t.build.Passes),
		},
		Notice:      t.build.Notice,
		SizeBudget:  t.build.SizeBudget,
		TrustsCode:  t.opts.TrustCode,
		BranchHints: true,
	}
	tuned, report, err := retrofit.Artifact(ctx, t.snapshot, recording, c)
	if err != nil {
		return err
	}
	result.recorded = &recorded{wasm: tuned, isChanged: !bytes.Equal(tuned, t.snapshot)}
	result.recorded.describe(report)
	return nil
}

func (t *tuner) isRecordedIn(recording profile.Recording) bool {
	for _, m := range input.CoreModules(t.snapshot) {
		digest := profile.CodeDigest(m)
		if slices.ContainsFunc(recording, func(run profile.ModuleRun) bool { return run.Digest == digest }) {
			return true
		}
	}
	return false
}

// recorded is the part of a [Result] that only such an input has.
type recorded struct {
	wasm         []byte
	isChanged    bool
	stats        specialize.Stats
	interpreters []Interpreter
}

func (r *recorded) describe(report *retrofit.Report) {
	r.stats.CodeBytes = report.AddedBytes
	r.stats.Recompiled = report.TunedFunctions
	for _, found := range report.Interpreters {
		r.stats.Functions += found.Regions
		// The list is not nil, so that JSON never has it as null.
		shares := []Share{}
		for _, share := range found.Interpreted {
			shares = append(shares, Share{Reason: share.Reason, Instructions: share.Dispatches})
		}
		r.interpreters = append(r.interpreters, Interpreter{
			Module:       found.Module,
			Index:        int(found.Function),
			Name:         found.Name,
			Instructions: found.Dispatches,
			Compiled:     found.Compiled,
			Interpreted:  shares,
			Refusal:      found.Refusal,
			Functions:    found.Regions,
			Bytes:        found.Bytes,
		})
	}
}

// Interpreter describes a dispatch loop of an input that makes no requests. Its counts are of the training.
// As JSON it has the form that the commands tune and inspect give it.
type Interpreter struct {
	// Module is the position of its core module in a component, from 0, and Index is that of its function.
	Module int `json:"module"`
	Index  int `json:"index"`
	// Name is the function's. It is the guest's text, and may hold anything.
	Name string `json:"function"`
	// Instructions counts all that it ran, and Compiled estimates how many of those now run as compiled code.
	Instructions uint64 `json:"instructions"`
	Compiled     uint64 `json:"compiled"`
	// Interpreted accounts for the rest, the largest share first.
	Interpreted []Share `json:"interpreted"`
	// Refusal says why nothing of it was compiled. It is empty if something was.
	Refusal string `json:"refusal"`
	// Functions is how many were added for it, and Bytes is their size.
	Functions int `json:"functions"`
	Bytes     int `json:"code_bytes"`
}

// Share is the instructions that stay interpreted for one reason.
type Share struct {
	Reason       string `json:"reason"`
	Instructions uint64 `json:"instructions"`
}

// String describes it in a line for a terminal. Text from the guest is escaped.
func (in Interpreter) String() string {
	outcome := fmt.Sprintf("%.1f%% now compiled, in %d bytes", in.Percent(in.Compiled), in.Bytes)
	if in.Refusal != "" {
		outcome = "not compiled: " + in.Refusal
	}
	return engine.Escape(fmt.Sprintf("%s: instructions run: %d; %s", in.Name, in.Instructions, outcome))
}

// Percent returns some of its instructions as a part of all.
func (in Interpreter) Percent(instructions uint64) float64 {
	return 100 * float64(instructions) / float64(max(in.Instructions, 1))
}

// errNoRecording is for a profile that has the counts of specialized functions, and no recording of the input.
var errNoRecording = fmt.Errorf("the module makes no requests, and the profile is of one that does; "+
	"record one of this module with %s", option.Train)
