package wasm

import "sync"

//go:generate go run ./opgen

// Op is a dense operator number. It covers every supported instruction, and the few
// operators that only the IR has. The constants and their table come from opcodes.txt.
type Op uint16

// ImmKind says which immediates follow an opcode, and where an [Instr] keeps them.
type ImmKind uint8

// The kinds of immediates.
const (
	ImmNone      ImmKind = iota
	ImmBlockType         // Imm: the signed 33-bit block type, sign-extended
	ImmLabel             // Imm: the depth
	ImmLabels            // Labels: the depths, with the default last
	ImmIndex             // Imm: a function, local, global, table, memory or segment
	ImmIndexPair         // Imm, Aux: two indices in binary order, such as a type and a table
	ImmMemArg            // Imm: the offset; Aux: the memory; Align
	ImmMemLane           // as ImmMemArg, and Lane
	ImmLane              // Lane
	ImmI32               // Imm: the bits, zero-extended
	ImmI64               // Imm: the bits
	ImmF32               // Imm: the bits, zero-extended
	ImmF64               // Imm: the bits
	ImmWide              // Wide: a vector constant or a shuffle mask
	ImmClauses           // Imm: as ImmBlockType; Clauses
	ImmValType           // Imm: the ValType of a typed select or of ref.null
	ImmOrdering          // nothing: a fence has one ordering to choose from, which is encoded as a zero
)

// Effects is the set of things that an operator may do besides computing its result.
type Effects uint8

// The effects. An operator with none is pure.
const (
	MayTrap Effects = 1 << iota
	Reads           // memory, a table or a global
	Writes          // the same, or a segment
	Control         // structured control, branches, returns and tail calls
)

// NoEncoding is the prefix of the operators that only the IR has.
const NoEncoding = 0xff

// OpInfo is one row of the opcode table.
type OpInfo struct {
	// Name is as in the text format.
	Name string
	// Prefix is 0xfc, 0xfd, 0xfe, 0 for a one-byte opcode, or NoEncoding.
	Prefix uint8
	// Code is the opcode, or the number that follows the prefix.
	Code    uint32
	Imm     ImmKind
	Effects Effects
	// Fixed says that Params and Result give the type. The type of any other operator
	// depends on its immediates or operands.
	Fixed  bool
	Params []ValType
	Result ValType
	// Size is the number of bytes that a load, a store or an atomic operator accesses, and otherwise 0.
	Size uint8
	// Lanes bounds a lane immediate.
	Lanes uint8
}

// Info returns the operator's row of the table.
func (op Op) Info() *OpInfo { return &opTable[op] }

func (op Op) String() string { return opTable[op].Name }

// Opens reports whether an operator begins a construct.
func (op Op) Opens() bool {
	return op == Block || op == Loop || op == If || op == Try || op == TryTable
}

// Closes reports whether an operator ends a construct.
func (op Op) Closes() bool { return op == End || op == Delegate }

// OpByName finds an operator by its name in the text format.
func OpByName(name string) (Op, bool) {
	op, ok := opsByName()[name]
	return op, ok
}

var opsByName = sync.OnceValue(func() map[string]Op {
	ops := map[string]Op{}
	for op := Invalid + 1; op < NumOps; op++ {
		ops[op.String()] = op
	}
	return ops
})

// Immediates are the scalar immediates of an instruction; see [ImmKind].
type Immediates struct {
	Imm         uint64
	Aux         uint32
	Align, Lane uint8
}

// Instr is one decoded instruction.
type Instr struct {
	Op Op
	Immediates
	// Each of these is set only by an operator that has it, and is otherwise left from an earlier instruction.
	Wide    [16]byte
	Labels  []uint32
	Clauses []Clause
}

// Clause says which exceptions a handler takes, and what it is given.
type Clause struct {
	// Tag is the tag that it takes, with its payload, unless it takes All.
	Tag uint32
	All bool
	// Ref says that the exception itself follows any payload.
	Ref bool
	// Label is the depth of the handler, in a try_table.
	Label uint32
}

// The bits of an encoded clause's kind.
const (
	clauseRef = 1
	clauseAll = 2
)

// NamesFunction reports whether an operator's immediate is the index of a function. It is no method, because
// those of Op are part of the public API.
func NamesFunction(op Op) bool { return op == Call || op == ReturnCall || op == RefFunc }

// IsRelaxed reports whether an operator is a relaxed vector one, whose result on some operands is the engine's choice.
// Nothing may compute it ahead of time.
func IsRelaxed(op Op) bool { return I8x16RelaxedSwizzle <= op && op <= I32x4RelaxedDotI8x16I7x16AddS }
