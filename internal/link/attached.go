package link

// The outline pass makes new functions while many bodies are being compiled in parallel, and its
// results are cached. So a body cannot know the indices that those functions will have. It calls its
// nth one as wasm.FirstAttached+n, and an Attacher replaces that when the body joins a module.

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// Attached is a function that was generated along with a body. It has no attached functions itself.
type Attached struct {
	Type wasm.FuncType
	Body []byte
}

// Code is a generated body, and the functions that came with it.
type Code struct {
	// Body is left out of the JSON form, because the cache stores it as plain bytes.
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

// Key is equal for equal functions, and only for those.
func (a Attached) Key() string {
	params := typeBytes(a.Type.Params)
	results := typeBytes(a.Type.Results)
	// The lengths say where each part ends.
	// The body may be a whole interpreter that thousands of keys include, so its digest stands for it.
	return fmt.Sprintf("%d %d %s%s%s", len(params), len(results), params, results, sha256.Sum256(a.Body))
}

func typeBytes(types []wasm.ValType) (bytes []byte) {
	for _, typ := range types {
		bytes = append(bytes, byte(typ))
	}
	return bytes
}

// Validate checks the body, which is to have a signature, and its attached functions.
func (c Code) Validate(v *wasm.Validator, signature wasm.FuncType) error {
	var attachedTypes []wasm.FuncType
	for _, a := range c.Attached {
		if err := v.Body(a.Type, a.Body); err != nil {
			return err
		}
		attachedTypes = append(attachedTypes, a.Type)
	}
	return v.Body(signature, c.Body, attachedTypes...)
}

// Attacher adds attached functions to a module. Equal ones are added once, whichever bodies call them.
type Attacher struct {
	m *wasm.Module
	// indices gives the place of each function that was added, by its key.
	indices map[string]uint32
	// Names has a name for each function that was added, and Bytes is the size of their bodies.
	Names []string
	Bytes int
}

// NewAttacher returns an Attacher for a module.
func NewAttacher(m *wasm.Module) *Attacher { return &Attacher{m: m, indices: map[string]uint32{}} }

// Link adds the attached functions that some valid code calls, and returns a body that calls them by
// their places in the module.
func (a *Attacher) Link(c Code) []byte {
	if len(c.Attached) == 0 {
		return c.Body
	}
	// Only the calls are encoded again. copied is how much of the old body is in out.
	out := make([]byte, 0, len(c.Body))
	copied := 0
	reader := wasm.NewCodeReader(c.Body)
	reader.Locals()
	var in wasm.Instr
	for at := reader.Offset(); reader.Next(&in); at = reader.Offset() {
		if in.Op != wasm.Call || in.Imm < wasm.FirstAttached {
			continue
		}
		index := a.add(c.Attached[in.Imm-wasm.FirstAttached])
		out = append(out, c.Body[copied:at]...)
		out = wasm.AppendOp(out, wasm.Call, uint64(index))
		copied = reader.Offset()
	}
	return append(out, c.Body[copied:]...)
}

// add returns a function's index in the module, and puts it there if no equal one is.
func (a *Attacher) add(function Attached) uint32 {
	key := function.Key()
	if index, ok := a.indices[key]; ok {
		return index
	}
	index := a.m.AddFunction(function.Type, function.Body)
	a.indices[key] = index
	a.Names = append(a.Names, fmt.Sprint("outlined.", len(a.Names)))
	a.Bytes += len(function.Body)
	return index
}
