package mach

// Instruction is one row of a target's table. It may encode as several machine instructions.
type Instruction struct {
	// Name is what rules and listings call it. The part before any dot is its chief mnemonic.
	Name string
	// Shape has a letter for each result and argument. Those for operands are in upper case for floats:
	//
	//	d  a result
	//	r  a register
	//	t  a register that is Tied
	//	l  a register that is read Late
	//	a  a register or a slot
	//	k  a register or a slot that is read Late
	//
	// Vectors have letters of their own:
	//
	//	V  a result
	//	X  a register
	//	Y  a register that is Tied
	//	Z  a register that is read Late
	//	M  a register, a slot or a constant in the pool
	//
	// The others are numbers, and differ only in how a listing shows them:
	//
	//	i  a plain number
	//	c  a condition
	//	s  a symbol
	//	b  0, or else the base is added to the register before it, shifted left by one less than this
	//	o  an offset from the register before it
	Shape string
	// Encode finds the operands in [Encoding.Locs] and the numbers in [Encoding.Imm], each counted by themselves.
	Encode func(e *Encoding)
	// Fixed gives the register of each operand, if they have to be in certain ones.
	Fixed []Reg
	// Clobbers has any other allocatable registers that it destroys.
	Clobbers RegSet
	// FoldsLoad says that the next row of the table is the same instruction with an address in place of its M.
	// Selection takes that one where the operand is a load that nothing else uses.
	FoldsLoad bool
	// Commutes says that its last two operands, an X and an M, may be swapped.
	Commutes bool
}

// ShapeLetter decodes one letter of an [Instruction]'s shape. One that is not an operand is a number.
func ShapeLetter(letter byte) (role Role, class Class, isOperand bool) {
	switch letter {
	case 'V':
		return Defined, Vector, true
	case 'X':
		return 0, Vector, true
	case 'Y':
		return Tied, Vector, true
	case 'Z':
		return Late, Vector, true
	case 'M':
		return Anywhere, Vector, true
	}
	// Any other upper-case letter means the same as its lower case, but in a float register.
	if letter < 'a' {
		class = Float
		letter += 'a' - 'A'
	}
	switch letter {
	case 'd':
		return Defined, class, true
	case 'r':
		return 0, class, true
	case 't':
		return Tied, class, true
	case 'l':
		return Late, class, true
	case 'a':
		return Anywhere, class, true
	case 'k':
		return Anywhere | Late, class, true
	}
	return 0, class, false
}

// Table collects a target's instructions.
type Table []Instruction

// Add adds an instruction whose operands may be in any registers.
func (t *Table) Add(name, shape string, encode func(e *Encoding)) {
	*t = append(*t, Instruction{Name: name, Shape: shape, Encode: encode})
}

// AddFixed adds one whose operands have fixed registers.
func (t *Table) AddFixed(name, shape string, fixed []Reg, clobbers RegSet, encode func(e *Encoding)) {
	*t = append(*t, Instruction{Name: name, Shape: shape, Encode: encode, Fixed: fixed, Clobbers: clobbers})
}

// Truth is a condition's value in a rule.
func Truth(holds bool) int64 {
	if holds {
		return 1
	}
	return 0
}

// Fits reports whether a signed number has at most so many bits.
func Fits(number int64, width uint) bool { return SignExtend(number, width) == number }

// SignExtend returns the lowest bits of a number, read as a signed one.
func SignExtend(number int64, width uint) int64 { return number << (64 - width) >> (64 - width) }
