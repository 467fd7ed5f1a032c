package projection

// Options adjust the work on one request. A limit of zero takes its default.
type Options struct {
	// Contexts bounds the contexts. Its default grows with the bytecode, and so does that of Blocks.
	Contexts int
	// Blocks bounds the nodes of the analysis, the blocks of the residual function, and with those the time.
	Blocks int
	// SplitWidth is the most copies that one specialize.value may make.
	SplitWidth int
	// KeepLoads keeps the generic function's unused loads.
	KeepLoads bool
	// IgnoreFrame lets a request fail where following the frame might have saved it.
	IgnoreFrame bool
	// Explain fills in the parts of a [Report] that only people read.
	Explain bool
}
