package snapshot

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
)

// Request is a guest's wish for one function specialized on some of its arguments.
// If Err is not nil, only Address is sure to be known.
type Request struct {
	address, slot   uint32
	function        uint32
	globals, params []Argument
	name            string
	err             error
}

// Func returns the index of the generic function, as functions were numbered at [OpenHeap].
func (r Request) Func() uint32 { return r.function }

// Globals returns the specialization globals.
func (r Request) Globals() []Argument { return r.globals }

// Params returns the arguments for the function's leading parameters, whose types they fit.
// Any parameters after them are run-time.
func (r Request) Params() []Argument { return r.params }

// Address returns where the request is in the guest's memory.
func (r Request) Address() uint32 { return r.address }

// AnswerAddress returns where in memory 0 the answer goes.
func (r Request) AnswerAddress() uint32 { return r.slot }

// Err says why the request cannot be fulfilled, or is nil if it is well formed.
func (r Request) Err() error { return r.err }

// Key returns a digest that two requests of a heap share exactly when they ask for the same
// function. A request with an error shares it with no other.
func (r Request) Key() string {
	if r.err != nil {
		return fmt.Sprintf("malformed at %#x", r.address)
	}
	// Run-time arguments at the end mean the same as none.
	params := r.params
	for len(params) > 0 && params[len(params)-1].kind == RunTime {
		params = params[:len(params)-1]
	}
	digest := sha256.New()
	var word [8]byte
	put := func(value uint64) { digest.Write(binary.LittleEndian.AppendUint64(word[:0], value)) }
	put(uint64(r.function))
	for _, arguments := range [][]Argument{r.globals, params} {
		put(uint64(len(arguments)))
		for _, argument := range arguments {
			put(uint64(argument.kind))
			put(argument.bits)
			put(uint64(argument.length))
			digest.Write(argument.Bytes())
		}
	}
	return string(digest.Sum(nil))
}

// requestReader decodes requests from a memory.
type requestReader struct {
	module *wasm.Module
	memory image
	table  tableImage
	// decoded lets requests that point at the same bytes share one copy of them.
	decoded map[[2]uint32][]Argument
}

func newRequestReader(m *wasm.Module, memory image) requestReader {
	return requestReader{module: m, memory: memory, table: readTable(m, 0), decoded: map[[2]uint32][]Argument{}}
}

func (r requestReader) read(address uint32) Request {
	field := func(offset uint64) uint32 { return r.memory.u32(uint64(address) + offset) }
	request := Request{address: address, slot: field(slotField), name: readName(r.memory, address)}
	request.function, request.err = r.genericFunction(field(functionField))
	if request.err != nil {
		return request
	}
	arguments, err := r.arguments(field(argumentsField), field(argumentsLength))
	globals := field(globalsField)
	switch {
	case err != nil:
		request.err = err
	case uint64(globals) > uint64(len(arguments)):
		request.err = fmt.Errorf("the request has %d specialization globals but only %d arguments",
			globals, len(arguments))
	default:
		request.globals = arguments[:globals:globals]
		request.params = arguments[globals:]
		request.err = checkParams(request.params, r.module.FuncType(request.function).Params)
	}
	return request
}

func (r requestReader) arguments(address, length uint32) ([]Argument, error) {
	key := [2]uint32{address, length}
	if arguments := r.decoded[key]; arguments != nil {
		return arguments, nil
	}
	arguments, err := readArguments(r.memory, address, length)
	r.decoded[key] = arguments
	return arguments, err
}

func (r requestReader) genericFunction(slot uint32) (uint32, error) {
	function, err := r.table.function(slot)
	if err != nil {
		return 0, fmt.Errorf("the request names no generic function: %w", err)
	}
	if r.module.Funcs[function].Imported {
		return function, fmt.Errorf("the generic function at table index %d is imported, "+
			"so it has no code to specialize", slot)
	}
	return function, nil
}

func checkParams(arguments []Argument, params []wasm.ValType) error {
	if len(arguments) > len(params) {
		return fmt.Errorf("the request has arguments for %d parameters, but the generic function takes %d",
			len(arguments), len(params))
	}
	for n, argument := range arguments {
		if !argument.kind.fits(params[n]) {
			return fmt.Errorf("the argument for parameter %d has type %v, but the generic function takes %v there",
				n, argument.kind, params[n])
		}
	}
	return nil
}
