package retrofit

// Report says what tuning did to the core modules of one artifact.
type Report struct {
	// Interpreters has each dispatch loop that ran in the training, the busiest first.
	Interpreters []Interpreter
	// TunedFunctions counts the ordinary functions that were compiled again by their counts.
	TunedFunctions int
	// AddedBytes is how much the code has grown.
	AddedBytes int
}

// Interpreter describes one dispatch loop. Its counts are of instructions that ran in the training.
type Interpreter struct {
	// Module is the position of its core module in a component, and 0 in a module that stands alone.
	Module   int
	Function uint32
	// Name is the function's, or one made from its index. It is the guest's text, and may hold anything.
	Name string
	// Refusal says why nothing of it was compiled. It is empty if something was.
	Refusal string

	// Dispatches counts all instructions, and Compiled estimates how many of them now run as compiled code.
	Dispatches, Compiled uint64
	// Interpreted accounts for the rest, the largest share first.
	Interpreted []Share
	// Regions counts the functions that were added for it, and Bytes is their size.
	Regions, Bytes int
}

// Share is the instructions that stay interpreted for one reason.
type Share struct {
	Reason     string
	Dispatches uint64
}
