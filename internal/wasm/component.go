package wasm

import (
	"bytes"
	"slices"

	"github.com/futamura/futamura/internal/dense"
)

// The sections of a component that hold a whole binary.
const (
	componentSectionModule    = 1
	componentSectionComponent = 4
	headerSize                = len(magic + version)
)

// IsComponent reports whether a binary has the header of a component, of any version.
func IsComponent(binary []byte) bool {
	return len(binary) >= headerSize && bytes.HasPrefix(binary, []byte(magic)) && binary[6] == 1 && binary[7] == 0
}

// Component is the core modules of a component, at any depth and in the order of their bytes.
// The rest of it is neither decoded nor validated.
type Component struct {
	// Modules may be replaced before Encode.
	Modules [][]byte

	binary []byte
	nested []nestedBinary
}

// nestedBinary is a section that holds a module or a component.
type nestedBinary struct {
	sizeAt, start, end int
	// parent is the component that holds it, and module its place among the modules. Either may be -1.
	parent, module int
}

// DecodeComponent finds the modules of a component, which go on to alias it.
func DecodeComponent(binary []byte) (*Component, error) {
	c, open := &Component{binary: binary}, []int{-1}
	r := reader{data: binary, at: headerSize}
	for len(open) > 0 && r.err == nil {
		parent := open[len(open)-1]
		if r.data = binary; parent >= 0 {
			r.data = binary[:c.nested[parent].end]
		}
		if !r.more() {
			dense.Pop(&open)
			continue
		}
		id, sizeAt := r.byte(), r.at
		contents := r.bytes(r.u32())
		section := nestedBinary{sizeAt, r.at - len(contents), r.at, parent, -1}
		switch {
		case id == componentSectionModule && bytes.HasPrefix(contents, []byte(magic+version)):
			section.module, c.Modules = len(c.Modules), append(c.Modules, contents)
			c.nested = append(c.nested, section)
		case id == componentSectionComponent && IsComponent(contents):
			open, r.at = append(open, len(c.nested)), section.start+headerSize
			c.nested = append(c.nested, section)
		case id == componentSectionModule || id == componentSectionComponent:
			r.malformed("a section does not hold the module or component that it should")
		}
	}
	return c, r.err
}

// Encode returns the component with its modules as they now are. All other bytes stay, but for the sizes around a change.
func (c *Component) Encode() []byte {
	growth, sizes := make([]int, len(c.nested)), make([][]byte, len(c.nested))
	for i, n := range slices.Backward(c.nested) {
		if n.module >= 0 {
			growth[i] = len(c.Modules[n.module]) - (n.end - n.start)
		}
		if sizes[i] = c.binary[n.sizeAt:n.start]; growth[i] != 0 {
			sizes[i] = AppendU32(nil, uint32(n.end-n.start+growth[i]))
		}
		if n.parent >= 0 {
			growth[n.parent] += growth[i] + len(sizes[i]) - (n.start - n.sizeAt)
		}
	}
	var out []byte
	copied := 0
	for i, n := range c.nested {
		out, copied = append(append(out, c.binary[copied:n.sizeAt]...), sizes[i]...), n.start
		if n.module >= 0 {
			out, copied = append(out, c.Modules[n.module]...), n.end
		}
	}
	return append(out, c.binary[copied:]...)
}

// HasExport looks at a module's exports alone, so the module may use any proposal.
func HasExport(module []byte, name string) (found bool) {
	for file := (reader{data: module, at: headerSize}); file.more(); {
		id := file.byte()
		if r := (reader{data: file.bytes(file.u32())}); id == sectionExport {
			r.each(func() {
				found = r.name() == name || found
				r.byte()
				r.u32()
			})
		}
	}
	return found
}
