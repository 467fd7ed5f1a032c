package arm64

import "github.com/futamura/futamura/backend/internal/mach"

// addHighHalves adds the instructions for the high halves of wide arithmetic.
func addHighHalves(t *mach.Table) {
	addWord(t, "smulh.64", "drr", 0x9b407c00)
	addWord(t, "umulh.64", "drr", 0x9bc07c00)

	// These take two low halves and then two high ones. The flags cannot stay live from one instruction of the table to
	// the next, so each first compares the low halves for the carry.
	const opCmn, opCmp, opAdc, opSbc = 0xab00001f, 0xeb00001f, 0x9a000000, 0xda000000
	withCarry := func(name string, setCarry, opcode uint32) {
		t.Add(name, "drrrr", func(e *mach.Encoding) {
			e.Word(setCarry | e.Reg(1)<<fieldN | e.Reg(2)<<fieldM)
			e.Word(opcode | e.Reg(0)<<fieldD | e.Reg(3)<<fieldN | e.Reg(4)<<fieldM)
		})
	}
	withCarry("adc.high.64", opCmn, opAdc)
	withCarry("sbc.high.64", opCmp, opSbc)
}
