// Package projection computes the first Futamura projection: given an interpreter and its
// bytecode, it builds the function that runs just that bytecode.
//
// The method is constant propagation with one copy of the interpreter's blocks per context,
// where the interpreter names the context, usually after its PC. A node is a block in a context.
// It holds what is known on entry, and owns the tree of blocks that only it can reach.
//
// Analysis visits nodes until their states stop changing (analysis.go). Then each node that is
// still reachable is visited once more to build the residual function (residual.go). Both use
// the same walk (walk.go), so they cannot disagree on what an instruction means.
package projection

import (
	"context"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/ssa"
)

// Projector specializes one request at a time, and keeps its working storage between them.
type Projector struct {
	ctx     context.Context
	generic *generic
	layout  *layout
	options Options

	// The request.
	globals, params []value
	buffers         []buffer
	frameBuffer     int32
	heap            *snapshot.Heap
	// ranges are those declared constant, and declared gives the buffer of each.
	ranges   []Range
	declared map[Range]int32

	splits   splitSet
	contexts contextTable
	graph    nodeGraph
	// failure is the first reason found why the request cannot be specialized.
	failure error

	walker
	builder
}

// Report describes a finished projection.
type Report struct {
	Contexts int
	Prints   []Print
	// Ranges are the parts of the snapshot that the function may depend on.
	Ranges []Range
	// FollowedFrame says that the request needed its frame followed, and with it more functions inlined.
	FollowedFrame bool
	// MarksCold says that the guest tells which of its paths are cold.
	MarksCold bool
	// With [Options.Explain]: any dispatch that survived, and the PC of each block as projected,
	// which is empty outside all contexts.
	Survivors []Diagnosis
	BlockPCs  []string
}

// Print is one call of the print intrinsic in the residual code.
type Print struct {
	// Message is the address of a C string, if HasMessage.
	Message     uint32
	HasMessage  bool
	Line, Value string
}

// Project replaces out by the residual function of a request.
func (p *Projector) Project(ctx context.Context, program *Program, request snapshot.Request, options Options, out *ssa.Func) (Report, error) {
	p.ctx, p.heap, p.options = ctx, program.heap, options.forRequest(request)
	how := preparation{function: request.Func(), keepLoads: options.KeepLoads}
	p.generic = nil
	err := p.attemptPolicies(program, how, request)
	if err != nil && p.generic != nil && !options.IgnoreFrame && ctx.Err() == nil && p.generic.hasFrame() {
		how.followsFrame = true
		err = p.attemptPolicies(program, how, request)
	}
	if err != nil {
		return Report{}, err
	}
	if err := p.build(out); err != nil {
		return Report{}, err
	}
	report := Report{Contexts: len(p.contexts.all), Prints: p.prints, Ranges: p.ranges, FollowedFrame: how.followsFrame, MarksCold: p.generic.marksCold}
	if options.Explain {
		report.Survivors, report.BlockPCs = p.survivors, p.labelBlocks()
	}
	return report, nil
}

func (p *Projector) attemptPolicies(program *Program, how preparation, request snapshot.Request) error {
	g, err := program.prepare(how)
	if err != nil {
		return err
	}
	if err = p.attempt(g, request); err != nil && g.hasNestedLoop && p.ctx.Err() == nil {
		// The helper may be an interpreter of run-time bytecode, which works as a plain call.
		how.policy = callNestedLoops
		if g, retryErr := program.prepare(how); retryErr == nil && p.attempt(g, request) == nil {
			return nil
		}
	}
	return err
}

// attempt analyses a request, again and again while splitting more paths could make a value known.
func (p *Projector) attempt(g *generic, request snapshot.Request) error {
	p.generic, p.out, p.splits = g, nil, splitSet{}
	if len(p.env) < g.f.NumValues() {
		p.env = dense.Zeroed(p.env, g.f.NumValues())
	}
	p.bind(request)
	for round := 0; ; round++ {
		p.layout = g.layoutFor(&p.splits)
		if err := p.analyze(); err != nil {
			return err
		}
		if round == maxSplitRounds || !p.splits.grantWanted() {
			return p.failure
		}
	}
}

// bind turns a request's arguments into abstract values.
func (p *Projector) bind(request snapshot.Request) {
	p.globals, p.params, p.buffers = p.globals[:0], p.params[:0], p.buffers[:0]
	p.ranges, p.declared = nil, emptied(p.declared)
	for _, arg := range request.Globals() {
		p.globals = append(p.globals, p.valueOf(arg, noAddress))
	}
	for i, param := range p.generic.f.Params(ssa.Entry) {
		if args := request.Params(); i < len(args) && args[i].Kind() != snapshot.RunTime {
			p.params = append(p.params, p.valueOf(args[i], i))
		} else {
			p.params = append(p.params, opaqueFrom(param))
		}
	}
	if p.generic.followsFrame {
		p.frameBuffer, p.buffers = int32(len(p.buffers)), append(p.buffers, buffer{param: inFrame})
	}
}

func (p *Projector) valueOf(arg snapshot.Argument, param int) value {
	switch arg.Kind() {
	case snapshot.RunTime:
		return opaqueFrom(ssa.NoValue)
	case snapshot.Buffer:
		p.buffers = append(p.buffers, buffer{contents: arg.Bytes(), param: param, size: uint32(len(arg.Bytes()))})
		return value{kind: pointer, source: int32(len(p.buffers) - 1)}
	}
	return constantOf(arg.Bits())
}
