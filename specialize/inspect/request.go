package inspect

// These types are the report's JSON form, which is released, and from which the text and the page are also made.
// A list that JSON always has is made empty and not nil, so that it is written as [] and not as null.

import (
	"errors"
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/projection"
)

type request struct {
	Index int `json:"request"`
	// Module is the place of its core module in a component, and otherwise 0.
	Module int `json:"module"`
	// Name is what the guest calls it, if anything.
	Name string `json:"name,omitempty"`
	// Function names the generic function.
	Function string     `json:"function"`
	Globals  []argument `json:"globals"`
	Params   []argument `json:"params"`
	Outcome  string     `json:"outcome"`
	// SameAs is the first request that is equal to this one, which may be itself.
	SameAs int `json:"same_as"`
	// Bytes, Blocks and Contexts measure the specialized function.
	Bytes    int `json:"bytes"`
	Blocks   int `json:"blocks"`
	Contexts int `json:"contexts"`
	// Diagnoses has the reason for a failure or, after a success, each dispatch that is still done at run time.
	Diagnoses []diagnosis `json:"diagnoses"`
	// Notes has the places where the function checks a guess, or goes back to the interpreter.
	Notes []diagnosis `json:"notes,omitempty"`

	// The page compiles the job again, to see its IR.
	batch *compile.Batch
	job   *compile.Job
}

const (
	outcomeSpecialized = "specialized"
	outcomeFailed      = "failed"
)

func (r request) isRepeat() bool { return r.SameAs != r.Index }

type argument struct {
	// Kind is the type of a number, kindBuffer or kindRunTime.
	Kind string `json:"kind"`
	// Value is a number, or the first bytes of a buffer in hexadecimal.
	Value string `json:"value,omitempty"`
	// Length is the size of the whole buffer.
	Length int `json:"length,omitempty"`
}

const (
	kindBuffer  = "buffer"
	kindRunTime = "run-time"
)

// previewBytes is how much of a buffer is shown.
const previewBytes = 16

type diagnosis struct {
	Problem string `json:"problem"`
	Advice  string `json:"advice,omitempty"`
	// Trail starts at the instruction that needed a known value, and follows that value back to where it was lost.
	Trail []step `json:"trail,omitempty"`
}

type step struct {
	What     string `json:"what"`
	Function string `json:"function"`
	// Offset is that of the instruction in its function's body.
	Offset uint32 `json:"offset"`
	// File and Line are known if the module has debug information.
	File string `json:"file,omitempty"`
	Line int    `json:"line,omitempty"`
}

func describe(index int, b *compile.Batch, j *compile.Job, lines *lineTable) request {
	described := request{
		Index:     index,
		Module:    b.Place,
		Name:      b.Heap.Requests()[index-b.FirstRequest].Name(),
		Function:  b.GenericName(j),
		Globals:   describeArguments(j.Request.Globals()),
		Params:    describeArguments(j.Request.Params()),
		Outcome:   outcomeSpecialized,
		SameAs:    b.FirstRequest + j.First,
		Bytes:     len(j.Body),
		Blocks:    j.Blocks,
		Contexts:  j.Contexts,
		Diagnoses: describeDiagnoses(diagnosesOf(j), b, lines),
		Notes:     describeDiagnoses(j.Notes, b, lines),
		batch:     b,
		job:       j,
	}
	if j.Err != nil {
		described.Outcome = outcomeFailed
	}
	return described
}

func describeDiagnoses(diagnoses []projection.Diagnosis, b *compile.Batch, lines *lineTable) []diagnosis {
	described := []diagnosis{}
	for _, d := range diagnoses {
		explained := diagnosis{Problem: d.Problem, Advice: d.Advice}
		for _, s := range d.Trail {
			file, line := lines.find(s.Function, s.Offset)
			explained.Trail = append(explained.Trail, step{
				What:     s.What,
				Function: b.Stages.Program.FunctionName(s.Function),
				Offset:   s.Offset,
				File:     file,
				Line:     line,
			})
		}
		described = append(described, explained)
	}
	return described
}

func diagnosesOf(j *compile.Job) []projection.Diagnosis {
	if j.Err == nil {
		return j.Survivors
	}
	if failure, ok := errors.AsType[*projection.Diagnosis](j.Err); ok {
		return []projection.Diagnosis{*failure}
	}
	// A malformed request, or a failure in a later stage, has a message but no trail.
	return []projection.Diagnosis{{Problem: j.Err.Error()}}
}

func describeArguments(arguments []snapshot.Argument) []argument {
	described := []argument{}
	for _, arg := range arguments {
		described = append(described, describeArgument(arg))
	}
	return described
}

var numberTypes = map[snapshot.ArgumentKind]wasm.ValType{
	snapshot.I32: wasm.I32,
	snapshot.I64: wasm.I64,
	snapshot.F32: wasm.F32,
	snapshot.F64: wasm.F64,
}

func describeArgument(arg snapshot.Argument) argument {
	if typ, ok := numberTypes[arg.Kind()]; ok {
		return argument{Kind: typ.String(), Value: wasm.FormatNumber(typ, arg.Bits())}
	}
	if arg.Kind() != snapshot.Buffer {
		return argument{Kind: kindRunTime}
	}
	contents := arg.Bytes()
	preview := contents[:min(len(contents), previewBytes)]
	return argument{Kind: kindBuffer, Value: fmt.Sprintf("% x", preview), Length: len(contents)}
}
