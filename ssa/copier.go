package ssa

import "github.com/futamura/futamura/internal/dense"

// Copier duplicates blocks within a function. The zero Copier is ready to use, and keeps its
// storage from one copy to the next.
//
// Within a copy, uses of the block's own values are renamed, and all other operands stay.
// Uses in other blocks still name the originals, so the caller must first see to it that there
// are none, for example by passing those values on as edge arguments.
type Copier struct {
	// renamed gives the copy of each value of the block in hand. Between copies it is all NoValue.
	renamed []Value
	// operands is the buffer that rename returns.
	operands []Value
}

// Copy returns a new block that does what b does, and goes to the same places.
// Its parameters and instructions correspond to those of b by position.
func (c *Copier) Copy(f *Func, b Block) Block {
	first, end := f.Edges(b)
	return c.CopyWithEdges(f, b, first, end)
}

// CopyWithEdges is [Copier.Copy] for only the edges of b from first up to end.
// The caller changes the copy's terminator to suit them.
func (c *Copier) CopyWithEdges(f *Func, b Block, first, end Edge) Block {
	c.renamed = dense.Extended(c.renamed, f.NumValues())

	copied := f.NewBlock()
	for _, param := range f.Params(b) {
		c.renamed[param] = f.NewLike(f, param)
		f.AddParam(copied, c.renamed[param])
	}
	// Within a block a definition comes before its uses, so each operand has been renamed by the time it is needed.
	for _, v := range f.Code(b) {
		c.renamed[v] = f.NewLike(f, v, c.rename(f.Args(v))...)
		f.Append(copied, c.renamed[v])
	}
	edges := f.NewEdges(copied, int(end-first))
	for e := first; e < end; e++ {
		f.SetEdge(edges+e-first, f.Target(e), c.rename(f.EdgeArgs(e))...)
		f.SetCount(edges+e-first, f.Count(e))
	}

	// Clearing only this block's entries keeps the cost of a copy proportional to the block.
	for _, v := range f.Params(b) {
		c.renamed[v] = NoValue
	}
	for _, v := range f.Code(b) {
		c.renamed[v] = NoValue
	}
	return copied
}

// rename returns a list of operands as the copy needs them. The next call overwrites it.
func (c *Copier) rename(values []Value) []Value {
	c.operands = append(c.operands[:0], values...)
	for i, v := range values {
		if c.renamed[v] != NoValue {
			c.operands[i] = c.renamed[v]
		}
	}
	return c.operands
}
