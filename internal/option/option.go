// Package option names the library's options in its messages.
//
// A message that advises a change of option names the field that a Go caller would set. The
// command replaces each name by its flag before it prints the message, so no library package
// knows of flags.
package option

import "fmt"

// Name is an option as a Go caller sees it.
type Name string

// The options that messages mention. The command has a flag for each.
const (
	ModuleBytes Name = "Limits.ModuleBytes"
	MemoryBytes Name = "Limits.MemoryBytes"
	Requests    Name = "Limits.Requests"
	Contexts    Name = "Limits.Contexts"
	Blocks      Name = "Limits.Blocks"
	SplitWidth  Name = "Limits.SplitWidth"

	FunctionBlocks Name = "Limits.FunctionBlocks"

	Snapshot      Name = "Options.Snapshot"
	InitFunc      Name = "Options.InitFunc"
	InitTime      Name = "Options.Timeout"
	Env           Name = "Options.Env"
	NoInherit     Name = "Options.NoInheritEnv"
	Renames       Name = "Options.Renames"
	Preloads      Name = "Options.Preloads"
	AllowWASI     Name = "Options.NoWASI=false"
	WASIp2        Name = "ComponentAccess.WASIp2"
	WASIp3        Name = "ComponentAccess.WASIp3"
	HTTP          Name = "ComponentAccess.HTTP"
	Deterministic Name = "Options.Deterministic"

	Train     Name = "tune.Options.Train"
	Serve     Name = "tune.Options.Serve"
	Ready     Name = "tune.Options.Ready"
	TrainTime Name = "tune.Options.Timeout"

	DisablePass     Name = "Passes.Disabled"
	Instrument      Name = "Options.Instrument"
	LogCounts       Name = "Options.LogCounts"
	Profile         Name = "Options.Profile"
	SizeBudget      Name = "Options.SizeBudget"
	LowerExceptions Name = "Options.LowerExceptions"
	Invoke          Name = "Options.Invoke"
	StubImports     Name = "Options.StubImports"
	EmitObject      Name = "Options.Format=Object"
	NoCache         Name = "Options.Cache=nil"

	// These have no Go option, since only the command makes and runs precompiled modules.
	Precompile  Name = "the command's precompiler"
	Precompiled Name = "the command's runner for precompiled modules"
)

// LimitError says that the input needs more than a limit allows.
type LimitError struct {
	limit   Name
	problem string
}

// Exceeded returns the error for a limit. The arguments describe the problem, as for [fmt.Sprintf].
func Exceeded(limit Name, format string, args ...any) *LimitError {
	return &LimitError{limit: limit, problem: fmt.Sprintf(format, args...)}
}

// Limit names the option to raise, such as "Limits.Requests".
func (e *LimitError) Limit() string { return string(e.limit) }

func (e *LimitError) Error() string {
	return fmt.Sprintf("%s; raise it with %s", e.problem, e.limit)
}
