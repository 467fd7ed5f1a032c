package pass

// Every sequence of passes that the compiler runs. A test checks each against the rules in order.go.

import "slices"

// Levels gives the pipeline of each optimization level, in the order of opt.Level: Fast, Small, Quick and Minimal.
var Levels = [...]Sequence{Thorough, Thorough, Quick, Minimal}

// Thorough is the pipeline of the levels -O2 and -Os.
var Thorough = Sequence{
	Name:  "thorough",
	Steps: slices.Concat(BeforeGuard.Steps, []Step{{Pass: Guard}}, AfterGuard.Steps),
}

// BeforeGuard is the part of [Thorough] that simplifies a function as it was lifted or projected.
var BeforeGuard = Sequence{Name: "before-guard", Steps: []Step{
	{Pass: Params}, // The projection passes every live value across a change of context.
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Inline},
	{Pass: Switches},
	{Pass: Params}, // Inlining leaves parameters with one argument each.
	{Pass: Fold},   // A frame address must be the stack pointer plus one constant to be recognized.
	{Pass: Mem2Reg},
	{Pass: Memory},
	{Pass: Params},
	{Pass: Egraph},
	{Pass: Facts},
	{Pass: Thread},
	{Pass: Params},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Memory}, // Threading has removed joins, at which the contents of memory were forgotten.
	{Pass: Egraph},
	{Pass: Stores},
	{Pass: DeadCode},
	{Pass: Frame},
	{Pass: Blocks},
}}

// GuardCleanup follows the insertion of guards, and folds the arguments of the callees that were inlined under them.
var GuardCleanup = Sequence{Name: "guard", Steps: []Step{
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
}}

// AfterGuard is the part of [Thorough] that separates hot code from cold, and then makes the code small.
var AfterGuard = Sequence{Name: "after-guard", Steps: []Step{
	{Pass: Unroll},
	{Pass: Version},
	{Pass: Split},
	{Pass: Peel},
	{Pass: Refine},
	{Pass: DeadCode},
	{Pass: Tails},
	{Pass: Blocks},
	{Pass: Outline},
	{Pass: Blocks},
	{Pass: DeadCode},
	{Pass: Address},
	{Pass: DeadCode},
}}

// Refinement is the work of the refine pass. Its passes feed one another: a forwarded load decides a branch, and
// without that branch a join goes, so that more loads can be forwarded. The number of rounds is a judgement.
var Refinement = Sequence{Name: "refine", Steps: slices.Concat(refinementRound, refinementRound, lastRefinementRound)}

var refinementRound = []Step{
	{Pass: Memory},
	{Pass: Params},
	{Pass: Egraph},
	{Pass: Facts},
	{Pass: Thread},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Thread},
	{Pass: Params},
	{Pass: DeadCode},
	{Pass: Blocks},
}

var lastRefinementRound = []Step{
	{Pass: Memory},
	{Pass: Params},
	{Pass: Egraph},
	{Pass: Facts},
	{Pass: Stores},
	{Pass: DeadCode},
	{Pass: Blocks},
}

// Quick is the pipeline of the level -O1.
var Quick = Sequence{Name: "quick", Steps: []Step{
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Frame},
	{Pass: Blocks},
	{Pass: DeadCode},
	{Pass: Address},
	{Pass: DeadCode},
}}

// Minimal is the pipeline of the level -O0.
var Minimal = Sequence{Name: "minimal", Steps: []Step{
	{Pass: Params},
	{Pass: DeadCode},
}}

// Callee prepares a small function for the inline pass, which judges it by its size after these steps.
var Callee = Sequence{Name: "callee", Steps: []Step{
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Orient},
	{Pass: DeadCode},
}}

// Generic prepares an interpreter for the projection. The required steps decide which values the projection has
// to track, and with that whether a request succeeds.
var Generic = Sequence{Name: "generic", Steps: []Step{
	{Pass: Params, Required: true},
	{Pass: Switches},
	{Pass: Orient},
	{Pass: DeadCode, Required: true},
}}

// TraceInterpreter prepares a function for the test of whether it is an interpreter that can be traced. That test
// takes the parameters of the dispatch loop for its state, so redundant ones must go.
var TraceInterpreter = Sequence{Name: "trace-interpreter", Steps: []Step{
	{Pass: Params, Required: true},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Params, Required: true},
	{Pass: Fold},
	{Pass: DeadCode},
}}

// Dispatch prepares a function for the search for a dispatch loop. A recording numbers the edges of the result, so no
// step can be left out.
var Dispatch = Sequence{Name: "dispatch", Steps: []Step{
	{Pass: Params, Required: true},
	{Pass: Fold, Required: true},
	{Pass: DeadCode, Required: true},
	{Pass: Blocks, Required: true},
	{Pass: Undispatch, Required: true}, // LLVM hides a loop with several entries behind a table of its own.
	{Pass: Params, Required: true},
	{Pass: Memory, Required: true}, // Without optimization, the opcode reaches the table through the frame.
	{Pass: Params, Required: true},
	{Pass: Fold, Required: true},
	{Pass: DeadCode, Required: true},
	{Pass: Blocks, Required: true},
}}

// Trace optimizes an interpreter that was unrolled for one piece of code.
var Trace = Sequence{Name: "trace", Steps: []Step{
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Switches},
	{Pass: Params},
	{Pass: Fold},
	{Pass: Memory},
	{Pass: Params},
	{Pass: Egraph},
	{Pass: Facts},
	{Pass: Thread},
	{Pass: Params},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Memory},
	{Pass: Egraph},
	{Pass: Stores},
	{Pass: DeadCode},
	{Pass: Blocks},
}}

// Resumption tidies the copy of an interpreter in which a trace goes on when it cannot finish.
var Resumption = Sequence{Name: "resumption", Steps: []Step{
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
}}

// HotPath simplifies the hot paths of an ordinary function, before they are weighed for inlining.
var HotPath = Sequence{Name: "hot-path", Steps: []Step{
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Switches},
	{Pass: Params},
	{Pass: Memory},
	{Pass: Egraph},
	{Pass: Facts},
	{Pass: Thread},
	{Pass: Params},
	{Pass: DeadCode},
	{Pass: Blocks},
}}

// HotFunction finishes the same paths as a function of their own.
var HotFunction = Sequence{Name: "hot-function", Steps: []Step{
	{Pass: Params},
	{Pass: Blocks},
	{Pass: DeadCode},
	{Pass: Address},
	{Pass: DeadCode},
}}

// MarkedRegion runs on a region while it has markers in place of its checks. It gives the operand stack's pointer the
// form of a base plus constants, and keeps cold paths from spoiling what the checks on hot ones have shown.
var MarkedRegion = Sequence{Name: "marked-region", Steps: []Step{
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Params},
	{Pass: Fold},
	{Pass: Split},
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
}}

// Region optimizes a region once its checks are placed.
var Region = Sequence{Name: "region", Steps: []Step{
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Peel},
	{Pass: Refine},
	{Pass: DeadCode},
	{Pass: Tails},
	{Pass: Blocks},
	{Pass: DeadCode},
	{Pass: Address},
	{Pass: DeadCode},
}}

// Part tidies the functions that tie the regions of an interpreter together, which are mostly copies of its own code.
var Part = Sequence{Name: "part", Steps: []Step{
	{Pass: Params},
	{Pass: Fold},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Address},
	{Pass: DeadCode},
}}

// LegacyTry runs before the Wasm back end writes try and catch. That form has no value for an exception, so the
// back end refuses a function in which needless parameters carry one to a place that it cannot reach.
var LegacyTry = Sequence{Name: "legacy-try", Steps: []Step{
	{Pass: Params, Required: true},
	{Pass: DeadCode, Required: true},
}}

// Reducible runs after the Wasm back end has given each loop a single entry. To do that it passes every live value
// as a parameter, and the required steps undo this, so that the function stays within the limit on locals.
var Reducible = Sequence{Name: "reducible", Steps: []Step{
	{Pass: Params, Required: true},
	{Pass: DeadCode, Required: true},
	{Pass: Blocks},
}}

// NativeThorough follows [NativeQuick] and the back end's own inliner at -O2 and -Os. The code has been through a
// compiler already, so these steps are for what that compiler could not do in WebAssembly.
var NativeThorough = Sequence{Name: "native", Steps: []Step{
	{Pass: Inline},
	{Pass: Switches},
	{Pass: Params},
	{Pass: Memory},
	{Pass: Egraph},
	{Pass: Facts},
	{Pass: Thread},
	{Pass: Params},
	{Pass: DeadCode},
	{Pass: Blocks},
	{Pass: Address},
	{Pass: DeadCode},
}}

// NativeQuick is the first for native code at any level, and the only one at -O1 and -O0.
var NativeQuick = Sequence{Name: "native-quick", Steps: []Step{
	{Pass: Params},
	{Pass: Blocks},
	{Pass: Undispatch},
	{Pass: DeadCode},
}}

// NativePairs runs at -O2 and -Os on 32-bit targets, after each i64 has become a pair of values.
var NativePairs = Sequence{Name: "native-pairs", Steps: []Step{
	{Pass: Params},
	{Pass: Egraph},
	{Pass: DeadCode},
}}

// UndispatchCleanup follows the removal of a dispatcher, and merges the blocks that only led to it.
var UndispatchCleanup = Sequence{Name: "undispatch", Steps: []Step{
	{Pass: Blocks},
}}

// All lists every sequence.
var All = []Sequence{
	Thorough,
	BeforeGuard,
	GuardCleanup,
	AfterGuard,
	Refinement,
	Quick,
	Minimal,
	Callee,
	Generic,
	TraceInterpreter,
	Dispatch,
	Trace,
	Resumption,
	HotPath,
	HotFunction,
	MarkedRegion,
	Region,
	Part,
	LegacyTry,
	Reducible,
	NativeThorough,
	NativeQuick,
	NativePairs,
	UndispatchCleanup,
}
