package main

// Taking the training programs out of their profile. What stays is counts, and bytes that a bare engine has too.

import (
	"context"
	"errors"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/retrofit"
	"github.com/futamura/futamura/specialize/internal/shipped"
	"github.com/futamura/futamura/ssa"
)

func prune(ctx context.Context, counts profile.Counts, digest uint64, bare *compile.Batch) (*shipped.Profile, error) {
	at := slices.IndexFunc(counts.Recording, func(run profile.ModuleRun) bool { return run.Digest == digest })
	if at < 0 {
		return nil, errors.New("the logs are not of the trained module")
	}
	p := &shipped.Profile{Run: counts.Recording[at]}
	for i := range p.Run.Interpreters {
		keepOwnBytecode(&p.Run.Interpreters[i], bare.Module)
	}

	isOwn := namesOfJobs(ctx, bare)
	for _, function := range counts.Specialized {
		p.Work = profile.Sum(p.Work, function.Heat())
		if isOwn[function.Name] {
			// The targets of calls differ from program to program, and may come with bytes of memory.
			function.Sites = make([]profile.Site, len(function.Sites))
			p.Requests = append(p.Requests, function)
		}
	}
	return p, nil
}

// namesOfJobs passes over the jobs that cannot be projected.
func namesOfJobs(ctx context.Context, b *compile.Batch) map[profile.Name]bool {
	names := map[profile.Name]bool{}
	runner := b.Stages.NewRunner()
	f := new(ssa.Func)
	for _, j := range b.Jobs {
		if report, err := runner.Project(ctx, j.Request, false, f); err == nil {
			names[feedback.Describe(f, b.DataOf(j, report)).Name] = true
		}
	}
	return names
}

// keepOwnBytecode keeps the instructions whose bytes never changed, and are in the memory of the bare engine.
func keepOwnBytecode(loop *profile.InterpreterRun, bare *wasm.Module) {
	if !retrofit.Confirms(loop) {
		loop.Instructions = nil
	}
	// The windows at all addresses would take far more memory than those that are looked for.
	isOwn := map[[profile.WindowBytes]byte]bool{}
	for _, in := range loop.Instructions {
		isOwn[in.Bytes] = false
	}
	for _, segment := range bare.Data {
		for rest := segment.Bytes; len(isOwn) > 0 && len(rest) >= profile.WindowBytes; rest = rest[1:] {
			window := [profile.WindowBytes]byte(rest)
			if _, isWanted := isOwn[window]; isWanted {
				isOwn[window] = true
			}
		}
	}
	loop.Instructions = slices.DeleteFunc(loop.Instructions, func(in profile.Instruction) bool {
		return !isOwn[in.Bytes] || in.Changed != [profile.WindowBytes]byte{}
	})

	isKept := map[profile.InstructionKey]bool{}
	for _, in := range loop.Instructions {
		isKept[in.InstructionKey] = true
	}
	for i := range loop.Instructions {
		in := &loop.Instructions[i]
		in.Next = slices.DeleteFunc(in.Next, func(next profile.Successor) bool { return !isKept[next.InstructionKey] })
	}
}
