package link

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// Attached is a function that generated code calls by an index from [wasm.FirstAttached] on.
type Attached struct {
	Type wasm.FuncType
	Body []byte
}

// Code is a generated body, and the functions that came with it.
type Code struct {
	Body     []byte `json:"-"`
	Attached []Attached
}

// Key is equal for equal code.
func (c Code) Key() string {
	key := slices.Clone(c.Body)
	for _, a := range c.Attached {
		key = append(key, a.Key()...)
	}
	return string(key)
}

// Key is equal for equal functions.
func (a Attached) Key() string {
	return fmt.Sprintf("%d %d %d %s%s%s", len(a.Type.Params), len(a.Type.Results), len(a.Body), typeBytes(a.Type.Params), typeBytes(a.Type.Results), a.Body)
}

func typeBytes(types []wasm.ValType) (bytes []byte) {
	for _, typ := range types {
		bytes = append(bytes, byte(typ))
	}
	return bytes
}

// Validate checks all of the code.
func (c Code) Validate(v *wasm.Validator, signature wasm.FuncType) error {
	var types []wasm.FuncType
	for _, a := range c.Attached {
		if err := v.Body(a.Type, a.Body); err != nil {
			return err
		}
		types = append(types, a.Type)
	}
	return v.Body(signature, c.Body, types...)
}

// Attacher adds attached functions to a module, one copy of each.
type Attacher struct {
	m       *wasm.Module
	indices map[string]uint32
	// Names has a name for each function that was added, and Bytes is the size of their bodies.
	Names []string
	Bytes int
}

// NewAttacher returns an Attacher for a module.
func NewAttacher(m *wasm.Module) *Attacher { return &Attacher{m: m, indices: map[string]uint32{}} }

// Link returns a body that calls its attached functions by their places in the module.
func (a *Attacher) Link(c Code) []byte {
	if len(c.Attached) == 0 {
		return c.Body
	}
	reader, out, copied := wasm.NewCodeReader(c.Body), make([]byte, 0, len(c.Body)), 0
	reader.Locals()
	var in wasm.Instr
	for at := reader.Offset(); reader.Next(&in); at = reader.Offset() {
		if in.Op == wasm.Call && in.Imm >= wasm.FirstAttached {
			out = wasm.AppendOp(append(out, c.Body[copied:at]...), wasm.Call, uint64(a.add(c.Attached[in.Imm-wasm.FirstAttached])))
			copied = reader.Offset()
		}
	}
	return append(out, c.Body[copied:]...)
}

func (a *Attacher) add(function Attached) uint32 {
	key := function.Key()
	index, ok := a.indices[key]
	if !ok {
		index = a.m.AddFunction(function.Type, function.Body)
		a.indices[key], a.Names, a.Bytes = index, append(a.Names, fmt.Sprint("outlined.", len(a.Names))), a.Bytes+len(function.Body)
	}
	return index
}
