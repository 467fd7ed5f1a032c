// Package compile takes one request to one function body.
//
// It also defines what the phases of a build hand to one another: a [Job] for each distinct request,
// and a [Batch] of them for each core module. In what order the jobs are compiled, whether the cache
// has them, and where their code goes are the business of other packages.
package compile

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/specialize/internal/projection"
	"github.com/futamura/futamura/specialize/internal/retrofit"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/ssa/opt"
)

// Batch is the jobs of one core module. A worker writes only to the job that it was given, and the jobs
// stay in the order of the guest's list, so nothing depends on which worker finishes first.
type Batch struct {
	*input.Core
	Config *config.Config
	// Stages is nil if there are no jobs, so that such a module is left as it is.
	Stages *stage.Setup
	Jobs   []*Job
	// JobOf gives the job of each request.
	JobOf []*Job

	// At most one of these is set, before the jobs that it concerns are compiled.
	// Plan says how to guide the hot jobs, and Counters where instrumented jobs count.
	Plan     *feedback.Plan
	Counters *feedback.Counters
	// Forecast, unless nil, has likely targets for the calls of every job. The cache can hold what it has guided.
	Forecast *feedback.Forecast
	// Engine is set before any job is compiled, if there are counts for the module's own functions.
	Engine *retrofit.Engine
}

// Job is a set of equal requests, and what became of them.
type Job struct {
	Request snapshot.Request
	// Position is the job's index in its batch.
	Position int
	// First is the index of its first request in the module's list, and Requests is how many it has.
	First, Requests int
	// DataBytes is the size of its constant buffers. It predicts the work of compiling it.
	DataBytes int
	// Level is that of the build, unless a profile says that the job never ran.
	Level opt.Level
	// Reserved is the job's place in the module, if it needed one before it was compiled.
	Reserved *Place

	Outcome
	// Cached says that the outcome came from the cache.
	Cached bool
}

// Place is a slot of table 0, and the index of the function in it.
type Place struct {
	Slot, Function uint32
	// Position is its index among the places that were reserved together.
	Position int
}

// Outcome is a body, or the reason why there is none. The cache stores it as JSON.
type Outcome struct {
	// Err says why the request stays with the interpreter. If it is set, nothing else is.
	Err error `json:"-"`
	stage.Lowered
	projection.Report
	opt.Liberties
	feedback.Guarded
	// UsedParams marks the parameters that the code may read. It is nil unless a profile has guided it.
	UsedParams []bool `json:"-"`
	// ConstantCalls are the indirect calls whose targets the snapshot may show.
	ConstantCalls []feedback.ConstantCall
	// OutgrowsForecast says that the forecast's guards made the function too large, so that it does without them.
	OutgrowsForecast bool
}

// ReserveHeadroom gives a module the headroom in its memory, if the code relies on that.
func (o *Outcome) ReserveHeadroom(m *wasm.Module) {
	if o.NeedsHeadroom {
		link.ReserveHeadroom(m)
	}
}

// NewBatch makes one job for each distinct request of a module.
func NewBatch(core *input.Core, c *config.Config) (*Batch, error) {
	b := &Batch{Core: core, Config: c}
	byKey := map[string]*Job{}
	for i, request := range core.Heap.Requests() {
		key := request.Key()
		j := byKey[key]
		if j == nil {
			j = &Job{Request: request, Position: len(b.Jobs), First: i, Level: c.Passes.Level}
			for _, arg := range slices.Concat(request.Globals(), request.Params()) {
				j.DataBytes += len(arg.Bytes())
			}
			byKey[key] = j
			b.Jobs = append(b.Jobs, j)
		}
		j.Requests++
		b.JobOf = append(b.JobOf, j)
	}
	if len(b.Jobs) == 0 {
		return b, nil
	}

	var err error
	b.Stages, err = stage.NewSetup(core.Module, c)
	if err != nil {
		return nil, err
	}
	if err := b.Stages.PrepareProjection(core.Heap); err != nil {
		return nil, err
	}
	return b, nil
}

// DataOf returns all that a job was specialized on: its arguments, and the constant memory that it read.
func (b *Batch) DataOf(j *Job, report projection.Report) []byte {
	var data []byte
	for _, arg := range slices.Concat(j.Request.Globals(), j.Request.Params()) {
		data = binary.AppendUvarint(data, arg.Bits())
		data = append(data, arg.Bytes()...)
	}
	for _, r := range report.Ranges {
		data = append(data, b.Heap.Bytes(r.Address, r.Size)...)
	}
	return data
}

// Advice returns what is known of how a job runs, or nil.
func (b *Batch) Advice(j *Job) *feedback.Advice {
	if b.Plan == nil {
		return nil
	}
	return b.Plan.Functions[j.Position].Advice
}

// IsGuided reports whether a job is instrumented or compiled by advice of its own, which a forecast is not.
// Its code then depends on other jobs of this program, so the cache cannot hold it.
func (b *Batch) IsGuided(j *Job) bool {
	if b.Counters != nil {
		return j.Reserved != nil
	}
	advice := b.Advice(j)
	return advice != nil && advice.Hot
}

// GenericName names a job's generic function. It is empty if the request is malformed.
func (b *Batch) GenericName(j *Job) string {
	if j.Request.Err() != nil {
		return ""
	}
	return b.Stages.Program.FunctionName(j.Request.Func())
}

// FunctionName names the function that fulfils a job: after its request, if the guest has named that.
func (b *Batch) FunctionName(j *Job) string {
	return fmt.Sprintf("%s.specialized.%d", cmp.Or(j.Request.Name(), b.GenericName(j)), b.FirstRequest+j.First)
}

// TypeIndex returns the index of the type that a job's function has, which is that of its generic function.
func (b *Batch) TypeIndex(j *Job) uint32 { return b.Module.Funcs[j.Request.Func()].Type }
