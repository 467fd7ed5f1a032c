package specialize

import (
	"runtime"

	"github.com/futamura/futamura/snapshot"
)

// Options adjust [Module]. The zero value specializes an existing snapshot on every core.
// The callbacks are never called concurrently.
type Options struct {
	// Snapshot, if set, has the module initialized and snapshotted first.
	Snapshot *snapshot.Options
	// Workers is how many requests are specialized at once. It does not affect the output.
	Workers int
	// Strict makes any fallback a [*StrictError].
	Strict bool
	// Progress is called as each stage begins, and as requests finish.
	Progress func(Progress)
	// Notice receives remarks that are not failures. They may quote text from the guest.
	Notice func(string)
	// DumpIR receives each specialized function's final IR, under a name that suits a file.
	// An error from it ends the run.
	DumpIR func(name, text string) error
}

// Progress says how far [Module] has come.
type Progress struct {
	// Stage is "snapshot", "specialize" or "write".
	Stage string
	// Done and Total count requests, and are zero in stages that have no measure.
	Done, Total int
}

const (
	stageSnapshot   = "snapshot"
	stageSpecialize = "specialize"
	stageWrite      = "write"
)

func (o Options) withDefaults() Options {
	if o.Workers <= 0 {
		o.Workers = runtime.GOMAXPROCS(0)
	}
	if o.Progress == nil {
		o.Progress = func(Progress) {}
	}
	if o.Notice == nil {
		o.Notice = func(string) {}
	}
	return o
}
