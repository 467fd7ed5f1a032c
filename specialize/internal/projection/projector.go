package projection

import (
	"cmp"
	"context"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/ssa"
)

// Projector specializes one request at a time, and keeps its working storage between them. Its zero value is ready.
//
// It is always in one of two modes, which [Projector.building] tells apart. They use its parts as follows.
//
//	           while analyzing                      while building
//	inputs     read; constant ranges are added      read
//	splits     read; more may be wanted             read
//	contexts   added to                             looked up
//	graph      states are lowered, nodes added      states are read, and get their residual values
//	walker     what is known on the current path    the same, with the residual value of each unknown
//	builder    unused; out is nil                   the residual function so far
//
// Few methods need to ask which mode it is. [Projector.emit] and the like do nothing while analyzing,
// so the code that evaluates an instruction reads as if it always built.
type Projector struct {
	ctx     context.Context
	options Options
	generic *generic
	// layout is the one of the generic function's two that suits the current splits.
	layout *layout

	inputs
	splits   splitSet
	contexts contextTable
	graph    nodeGraph
	walker
	builder

	// failure is the first reason that this run of the analysis found why the request cannot be specialized.
	failure error
	// growth is what the run has seen of the interpreter's contexts, to explain it if they do not end.
	growth contextGrowth
	// steps measures the time that the current attempt has taken.
	steps int
	clues clues
	loops bytecodeLoops
	// isResumption says that there is no request, and that this is the projector of a resumption; see deoptimize.go.
	isResumption bool
}

// inputs is a request's arguments as abstract values, and the memory that those can point to.
type inputs struct {
	// globals are the specialization globals, and params are the generic function's parameters.
	globals, params []value
	// buffers is indexed by the source of a pointer.
	buffers []buffer
	// frameBuffer is the index of the frame among the buffers, if the frame is followed.
	frameBuffer int32

	heap *snapshot.Heap
	// ranges are the parts of the heap that the guest has declared constant, and rangeBuffers gives each one's buffer.
	ranges       []Range
	rangeBuffers map[Range]int32
	// guessed are the parts of the heap that were read for a guess, and isGuessed is the set of them.
	guessed   []Range
	isGuessed map[Range]bool
	// bytecodeSize is that of all the buffers.
	bytecodeSize int
}

// Report describes a finished projection.
type Report struct {
	// Contexts counts the contexts that were made, the root included.
	Contexts int
	Prints   []Print
	// Ranges are the parts of the snapshot that the function may depend on.
	Ranges []Range
	// Guessed are the parts that it expects to be as in the snapshot, and checks. The guest may change those.
	Guessed []Range
	// FollowedFrame says that an attempt has followed the frame, and with it inlined more functions.
	FollowedFrame bool
	// MarksCold says that the guest tells which of its paths are cold.
	MarksCold bool
	// CallOrigins has the indirect calls. It is of use only with the function itself, so no cache stores it.
	CallOrigins []CallOrigin `json:"-"`

	// Survivors explains any dispatch that is left in the residual function. It needs [Options.Explain].
	Survivors []Diagnosis
	// Notes explains where it checks a guess, or goes back to the interpreter. It needs [Options.Explain].
	Notes []Diagnosis
	// BlockPCs gives the PC of each residual block, which is empty outside all contexts. It needs [Options.Explain].
	BlockPCs []string
}

// CallOrigin says which of the module's instructions an indirect call in the residual function is a copy of.
type CallOrigin struct {
	Call ssa.Value
	// Offset is in the body of Function. It is 0 if it is not known.
	Function, Offset uint32
}

// Print is one call of the print intrinsic in the residual code.
type Print struct {
	// Message is the address of a C string, if HasMessage.
	Message    uint32
	HasMessage bool
	// Line and Value describe what is known of the other two operands.
	Line, Value string
}

// building reports whether the residual function is being written. Otherwise the analysis is running.
func (p *Projector) building() bool { return p.out != nil }

// Project replaces out by the residual function of a request.
// If the interpreter cannot be specialized for the request, the error is a [*Diagnosis].
func (p *Projector) Project(
	ctx context.Context, program *Program, request snapshot.Request, options Options, out *ssa.Func,
) (Report, error) {
	p.ctx = ctx
	p.heap = program.heap
	p.options = options
	p.options.SplitWidth = cmp.Or(options.SplitWidth, limits.SplitWidth)

	if err := p.findAnalysis(program, request); err != nil {
		return Report{}, err
	}
	if err := p.addPhases(); err != nil {
		return Report{}, err
	}
	if err := p.build(out); err != nil {
		return Report{}, err
	}

	report := Report{
		Contexts:      p.contexts.count(),
		Prints:        p.prints,
		CallOrigins:   p.callOrigins,
		Ranges:        p.ranges,
		Guessed:       p.guessed,
		FollowedFrame: p.clues.triedFrame,
		MarksCold:     p.generic.marksCold,
	}
	if options.Explain {
		report.Survivors = p.survivors
		report.Notes = p.notes
		report.BlockPCs = p.labelBlocks()
	}
	return report, nil
}

// begin readies the projector for the analysis of one form of a generic function.
func (p *Projector) begin(g *generic) {
	p.generic = g
	p.out = nil
	p.splits = splitSet{}
	p.steps = 0
	p.loops = bytecodeLoops{}
	if g.usesPhases {
		p.loops.lastOf = map[position]position{}
	}
	// SSA defines each value before its uses, so what an earlier request left in the environment is never read.
	if len(p.env) < g.f.NumValues() {
		p.env = dense.Zeroed(p.env, g.f.NumValues())
	}
}

// bind turns a request's arguments into abstract values.
func (p *Projector) bind(request snapshot.Request) {
	p.globals = p.globals[:0]
	p.params = p.params[:0]
	p.buffers = p.buffers[:0]
	p.ranges = nil // The previous request's report still has that slice.
	p.rangeBuffers = emptied(p.rangeBuffers)
	p.guessed = nil
	p.isGuessed = emptied(p.isGuessed)
	p.bytecodeSize = 0

	for _, arg := range request.Globals() {
		p.globals = append(p.globals, p.valueOf(arg, buffer{kind: inGlobal}, ssa.NoValue))
	}
	args := request.Params()
	for i, param := range p.generic.f.Params(ssa.Entry) {
		known := opaqueFrom(param)
		if i < len(args) {
			known = p.valueOf(args[i], buffer{kind: inParameter, param: i}, param)
		}
		p.params = append(p.params, known)
	}
	if p.generic.followsFrame {
		p.frameBuffer = p.addBuffer(buffer{kind: inFrame})
	}
}

// valueOf returns what an argument says. A buffer is placed as given, and a run-time value gets the given source.
func (p *Projector) valueOf(arg snapshot.Argument, place buffer, source ssa.Value) value {
	switch arg.Kind() {
	case snapshot.RunTime:
		return opaqueFrom(source)
	case snapshot.Buffer:
		place.contents = arg.Bytes()
		place.size = uint32(len(place.contents))
		return value{kind: pointer, source: p.addBuffer(place)}
	}
	return constantOf(arg.Bits())
}

// maxClearedEntries is the size past which a map is replaced, not cleared. It was chosen by judgement, not measured.
const maxClearedEntries = 1024

// emptied returns an empty map, which is m itself if that is small. Clearing a map takes time in proportion to the
// most that it ever held, so keeping a large one would slow down every small request after it.
func emptied[K comparable, V any](m map[K]V) map[K]V {
	if m == nil || len(m) > maxClearedEntries {
		return map[K]V{}
	}
	clear(m)
	return m
}
