package randomvm

// An interpreter's text is module.wat and the bodies of its operations, with each word in capitals replaced by what it
// means in the design. A meaning may have such words too.

import (
	_ "embed"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

//go:embed module.wat
var moduleText string

// words gives the meanings of some words in capitals.
type words map[string]string

var capitals = regexp.MustCompile(`\b[A-Z][A-Z_]*\b`)

// expand leaves alone the words that have no meaning here.
func (w words) expand(text string) string {
	return capitals.ReplaceAllStringFunc(text, func(word string) string {
		if meaning, ok := w[word]; ok {
			return w.expand(meaning)
		}
		return word
	})
}

func constant(n int) string { return fmt.Sprintf("(i32.const %d)", n) }

func plus(expression string, n int) string {
	if n == 0 {
		return expression
	}
	return fmt.Sprintf("(i32.add %s %s)", expression, constant(n))
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

// Text returns the module.
func (d *Design) Text() []byte {
	all := words{"X": "(local.get $x)", "Y": "(local.get $y)"}
	parts := []words{d.placeWords(), d.pcWords(), d.slotWords(), d.callWords(), d.exceptionWords(), d.loopWords()}
	for _, part := range parts {
		maps.Copy(all, part)
	}
	return []byte(all.expand(moduleText))
}

// requestFields ask for slot 5 of the table to be specialized. They use 0x1f000 and the bytes after it: the head of the
// list, the flag, the answer, from 0x1f010 the request, and from 0x1f030 its argument.
const requestFields = `
	(elem (i32.const 5) $digits)
	(func (export "weval.pending.head") (result i32) (i32.const 0x1f000))
	(func (export "weval.is.wevaled") (result i32) (i32.const 0x1f004))
	(data (i32.const 0x1f000) "\10\f0\01\00")
	(data (i32.const 0x1f020) "\05\00\00\00" "\30\f0\01\00" "\10\00\00\00" "\08\f0\01\00")
	(data (i32.const 0x1f030) "\01\00\00\00" "\00\00\00\00" "\07\00\00\00" "\00\00\00\00")`

// placeWords has what the module declares, and the addresses of its data.
func (d *Design) placeWords() words {
	w := words{
		"DECLARATIONS": fmt.Sprintf("(memory %d) (table 5 funcref) (global $stack (mut i32) STACK_TOP)", memoryPages),
		"STACK_TOP":    constant(StackTop),
		"HEAP":         constant(heapAt),
		"OFF_HEAP":     "(i32.ne (i32.shr_u X (i32.const 12)) (i32.shr_u HEAP (i32.const 12)))",
		"RARELY":       "(i32.or OFF_HEAP (i32.eqz (i32.rem_u (i32.load TICK) (i32.const 199))))",
		"CALLEE":       "(i32.load8_u " + plus("MOODS", moodCallee) + ")",
	}
	if d.MakesRequest {
		w["DECLARATIONS"] = strings.Replace(w["DECLARATIONS"], "table 5", "table 6", 1) + requestFields
	}
	if d.Imported {
		w["DECLARATIONS"] = fmt.Sprintf(`(import "env" "memory" (memory %d)) (import "env" "table" (table 5 funcref))
			(import "env" "__stack_pointer" (global $stack (mut i32)))
			(import "env" "__memory_base" (global $base i32))`, memoryPages)
	}
	statics := map[string]int{
		"LABELS": labelsAt, "FUNCTIONS": functionsAt, "MOODS": moodsAt, "TICK": tickAt, "RESULT_CELL": resultAt,
		"ARMED": armedAt, "FRAME_CELL": frameAt, "COUNTER": counterAt, "SCRIPT": scriptAt, "TURNS": turnsAt,
		"ENTRY_CELL": entryAt,
	}
	for word, address := range statics {
		w[word] = constant(address)
		if d.Imported {
			w[word] = plus("(global.get $base)", address)
		}
	}
	return w
}

// bias is how far the PC is past the start of an instruction while its handler runs.
func (d *Design) bias() int {
	if d.StepsAtFetch {
		return d.Unit
	}
	return 0
}

func (d *Design) setPC(value string) string {
	switch d.Home {
	case "local":
		return "(local.set $pc " + value + ")"
	case "field":
		return "(i32.store (local.get $record) " + value + ")"
	}
	return fmt.Sprintf("(i32.store offset=%d (local.get $frame) %s)", framePC, value)
}

// pcWords has the ways to read and move the PC.
func (d *Design) pcWords() words {
	w := words{
		"PC":          "(local.get $pc)",
		"ADDRESS":     "PC",
		"HERE":        plus("ADDRESS", -d.bias()),
		"GO_TO_START": d.setPC("(local.get $code)"),
		"GO_TO_X":     d.setPC("X"),
		"SAVE_PC":     when(d.Home != "field", "(i32.store (local.get $record) PC)"),
		"LOAD_PC":     when(d.Home != "field", d.setPC("(i32.load (local.get $record))")),
		"OPEN_FRAME":  "(local.set $frame (global.get $stack))",
		"CLOSE_FRAME": "",
	}
	switch d.Home {
	case "field":
		w["PC"] = "(i32.load (local.get $record))"
	case "frame", "published":
		w["PC"] = fmt.Sprintf("(i32.load offset=%d (local.get $frame))", framePC)
		w["OPEN_FRAME"] = fmt.Sprintf("(global.set $stack (local.tee $frame (i32.sub (global.get $stack) %s)))",
			constant(frameBytes)) + when(d.Home == "published", "(i32.store FRAME_CELL (local.get $frame))")
		w["CLOSE_FRAME"] = "(global.set $stack " + plus("(local.get $frame)", frameBytes) + ")"
	}
	if d.PC != "pointer" {
		w["ADDRESS"] = fmt.Sprintf("(i32.add (local.get $code) (i32.shl PC %s))", constant(d.scale()/2))
		w["GO_TO_START"] = d.setPC(constant(0))
	}
	return w
}

func (d *Design) register(number string) string {
	return fmt.Sprintf("(i32.add (local.get $registers) (i32.mul %s %s))", number, constant(d.slotBytes()))
}

// stackStart is the slot that the first push fills, and stackStep is the distance to the next.
func (d *Design) stackStart() int {
	if d.Operands == "falling" {
		return frameSlots - 1
	}
	return frameSlots - stackSlots
}

func (d *Design) stackStep() int {
	if d.Operands == "falling" {
		return -d.slotBytes()
	}
	return d.slotBytes()
}

// slotWords has the ways to use the slot whose address is in $at, and to find that for the stack.
func (d *Design) slotWords() words {
	w := words{
		"VALUE":  "(i32.load (local.get $at))",
		"READ_X": "(local.set $x VALUE)",
		"WRITE":  "(i32.store (local.get $at) X)",
		"POP":    "(local.set $at (local.tee $sp " + plus("(local.get $sp)", -d.stackStep()) + "))",
		"RESULT": "(local.set $at " + d.register("(local.get $destination)") + ") WRITE",
	}
	if d.Tagged {
		w["VALUE"] = `(if (result i32) (i32.eq (i32.load offset=4 (local.get $at)) (i32.const 1))
			(then (i32.load (local.get $at))) (else (call $coerce (local.get $at))))`
		w["WRITE"] += "(i32.store offset=4 (local.get $at) (i32.const 1))"
	}
	if d.hasStack() {
		w["RESULT"] = "(local.set $at (local.get $sp)) WRITE (local.set $sp " +
			plus("(local.get $sp)", d.stackStep()) + ")"
	}
	return w
}

// callWords has calls and returns, both of the interpreter's function and inside its loop.
func (d *Design) callWords() words {
	frame := frameSlots * d.slotBytes()
	w := words{
		"BURN": `(br_if $exit (i32.eqz (global.get $fuel)))
			(global.set $fuel (i32.sub (global.get $fuel) (i32.const 1)))`,
		"CHECK_DEPTH": `(if (i32.gt_u (i32.sub (local.get $record) (global.get $records)) (i32.const 320))
			(then (unreachable)))`,
		"NEXT_RECORD":    plus("(local.get $record)", recordBytes),
		"NEXT_REGISTERS": plus("(local.get $registers)", frame),
		"BEGIN_FUNCTION": "GO_TO_START (local.set $at (local.get $registers)) WRITE" +
			when(d.hasStack(), "(local.set $sp "+d.register(constant(d.stackStart()))+")"),
		"POP_CALL": fmt.Sprintf(`(local.set $record %s) (local.set $registers %s) LOAD_PC
			(local.set $code (i32.load offset=4 (local.get $record)))
			(local.set $destination (i32.load offset=8 (local.get $record)))
			(local.set $sp (i32.load offset=12 (local.get $record))) RESULT`,
			plus("(local.get $record)", -recordBytes), plus("(local.get $registers)", -frame)),
	}
	switch d.Results {
	case 0:
		w["RESULT_TYPES"] = ""
		w["GIVE_RESULTS"] = "(i32.store RESULT_CELL X)"
		w["TAKE_RESULT"] = "(local.set $x (i32.load RESULT_CELL))"
	case 1:
		w["RESULT_TYPES"] = "(result i32)"
		w["GIVE_RESULTS"] = "X"
		w["TAKE_RESULT"] = "(local.set $x)"
	default:
		w["RESULT_TYPES"] = "(result i32 i64 f64)"
		w["GIVE_RESULTS"] = "X (local.get $long) (local.get $real)"
		w["TAKE_RESULT"] = "(drop) (drop) (local.set $x)"
	}
	return w
}

// throwing has the helper that throws. It does so from inside a frame, which the catcher has to release.
const throwing = `(tag $error (param i32))
  (func $risk (param $x i32) (result i32) (local $frame i32)
    (global.set $stack (local.tee $frame (i32.sub (global.get $stack) (i32.const 16))))
    (i32.store (local.get $frame) X)
    (if (i32.and (i32.eqz (i32.and X (i32.const 7))) (i32.ne (i32.or (i32.load ARMED) THROW_MOOD) (i32.const 0)))
      (then (throw $error (i32.load (local.get $frame)))))
    (global.set $stack (i32.add (local.get $frame) (i32.const 16)))
    (i32.add X (i32.const 3)))`

// catching goes back to the state that a try has saved, or passes the exception on if there is none.
const catching = `(loop $restart
    (block $caught (result i32) BEFORE_LOOP LOOP AFTER_LOOP (unreachable))
    (local.set $x)
    (if (i32.eqz (local.get $catch_record)) (then (throw $error X)))
    (global.set $stack (local.get $frame))
    (local.set $record (local.get $catch_record))
    (local.set $registers (local.get $catch_registers))
    (local.set $code (local.get $catch_code))
    (local.set $sp (local.get $catch_sp))
    (local.set $at (local.get $registers)) WRITE
    (local.set $x (local.get $catch_pc)) GO_TO_X
    CLOSE_TRY BURN
    (br $restart))`

func (d *Design) exceptionWords() words {
	if !d.throws() {
		return words{"THROWING": "", "TRY": "", "END_TRY": "", "INTERPRETER": "LOOP"}
	}
	opening := "(try_table (catch $error $caught) "
	closing := ")"
	if d.Exceptions == "legacy" {
		// Wasmtime's assembler reads no folded try.
		opening = "(block try "
		closing = " catch $error br $caught end)"
	}
	return words{
		"THROWING":    throwing,
		"THROW_MOOD":  "(i32.load8_u " + plus("MOODS", moodThrow) + ")",
		"INTERPRETER": catching,
		"BEFORE_LOOP": when(d.CatchesAroundLoop, opening),
		"AFTER_LOOP":  when(d.CatchesAroundLoop, closing),
		"TRY":         when(!d.CatchesAroundLoop, opening),
		"END_TRY":     when(!d.CatchesAroundLoop, closing),
		"CLOSE_TRY":   "(local.set $catch_record (i32.const 0)) (i32.store ARMED (i32.const 0))",
	}
}

// loopWords has the fetch, the dispatch and the handlers.
func (d *Design) loopWords() words {
	load := map[int]string{1: "i32.load8_u", 2: "i32.load16_u", 4: "i32.load"}[d.Unit]
	opcode := "(i32.and (local.get $word) (i32.const 255))"
	if d.JumpTable {
		opcode = "(i32.load (i32.add LABELS (i32.shl " + opcode + " (i32.const 2))))"
	}

	// The table's last label is its default. In a jump table the opcodes come in falling order, down to the invalid 0.
	labels := []string{"$invalid"}
	for _, op := range d.operations {
		labels = append(labels, "$do_"+op.name)
	}
	if d.JumpTable {
		slices.Reverse(labels)
	}
	loop := when(!d.Threaded, "FETCH ") + "(br_table " + strings.Join(labels, " ") + " $invalid (local.get $opcode))"
	if d.Irreducible {
		loop = "(block $usual (br_table $usual $do_branch $do_const (local.get $entry)))\n" + loop
	}
	for _, op := range d.operations {
		loop = fmt.Sprintf("(block $do_%s %s)\n;; %s\n%s", op.name, loop, op.name, d.handler(op))
	}

	return words{
		"FETCH": fmt.Sprintf("(local.set $word (%s ADDRESS)) (local.set $opcode %s)", load, opcode) +
			when(d.StepsAtFetch, d.setPC(plus("PC", d.Unit/d.scale()))),
		"TO_USUAL": when(d.Threaded, "FETCH ") + when(d.Irreducible, "(local.set $entry (i32.const 0))"),
		"NEXT":     "TO_USUAL (br $dispatch)",
		"LOOP": "(block $begun " + d.predict("const", 2, "$begun") + " TO_USUAL)\n" +
			"(loop $dispatch (block $invalid " + loop + ")\n(local.set $x (i32.const -1)) (br $exit))",
	}
}

// predict goes straight to a handler, by its entry of the extra dispatcher, if the next instruction is for it.
func (d *Design) predict(name string, entry int, label string) string {
	return when(d.Irreducible, fmt.Sprintf(
		"(if (i32.eq (i32.load8_u ADDRESS) %s) (then FETCH (local.set $entry %s) (br %s)))",
		constant(d.opcode(name)), constant(entry), label))
}

// operand reads one byte of an instruction, or two as a signed number. It takes them from the fetch if it can.
func (d *Design) operand(offset, bytes int) string {
	shift := "i32.shr_u"
	load := "i32.load8_u"
	if bytes == 2 {
		shift = "i32.shr_s"
		load = "i32.load16_s"
	}
	if offset+bytes > d.Unit {
		return fmt.Sprintf("(%s %s)", load, plus("ADDRESS", offset-d.bias()))
	}
	return fmt.Sprintf("(%s (i32.shl (local.get $word) %s) %s)", shift, constant(32-8*(offset+bytes)),
		constant(32-8*bytes))
}

// handler surrounds an operation's body with the taking of its inputs and the giving of its result.
func (d *Design) handler(op *operation) string {
	at := d.immediateAt(op)
	decode := when(!d.hasStack() && !op.hasNoResult, "(local.set $destination "+d.operand(1, 1)+")")
	isLate := d.DecodesLate && !op.transfers

	text := when(!isLate, decode)
	for i := op.inputs - 1; i >= 0; i-- {
		find := "POP"
		if !d.hasStack() {
			find = "(local.set $at " + d.register(d.operand(at-op.inputs+i, 1)) + ")"
		}
		text += fmt.Sprintf(" %s (local.set $%c VALUE)", find, "xy"[i])
	}
	text += "\n" + op.body + "\n" + when(isLate, decode)
	if !op.transfers {
		text += when(!op.hasNoResult, " RESULT") + " ADVANCE " +
			when(op.name == "less", d.predict("branch", 1, "$dispatch")) + " NEXT"
	}

	return words{
		"BYTE":      d.operand(at, 1),
		"WIDE":      d.operand(at, 2),
		"IMMEDIATE": plus("HERE", at),
		"NAMED":     d.register("BYTE"),
		"COUNTING":  d.register(d.operand(at+2, 1)),
		"CALLED":    "(i32.load (i32.add FUNCTIONS (i32.shl (i32.and BYTE (i32.const 3)) (i32.const 2))))",
		"SITE":      "(i32.and BYTE " + constant(scriptSites-1) + ")",
		"ENTRY": fmt.Sprintf("(i32.add SCRIPT (i32.mul (i32.add (i32.mul SITE %s) (i32.and Y %s)) %s))",
			constant(siteEntries), constant(siteEntries-1), constant(entryBytes)),
		"MASK_OPCODE": constant(d.opcode("mask")),
		"FOLLOWING":   plus("PC", (d.length(op)-d.bias())/d.scale()),
		"ADVANCE":     d.setPC("FOLLOWING"),
		"TARGET":      plus("(i32.add PC WIDE)", -d.bias()/d.scale()),
		"JUMP":        "BURN " + d.setPC("TARGET") + " NEXT",
		"PUSH_CALL": `(local.set $y CALLED) ADVANCE SAVE_PC
			(i32.store offset=4 (local.get $record) (local.get $code))
			(i32.store offset=8 (local.get $record) (local.get $destination))
			(i32.store offset=12 (local.get $record) (local.get $sp))
			(local.set $record NEXT_RECORD) (local.set $registers NEXT_REGISTERS) (local.set $code Y) BEGIN_FUNCTION`,
		"OPEN_TRY": `(local.set $catch_pc TARGET) (local.set $catch_code (local.get $code))
			(local.set $catch_record (local.get $record)) (local.set $catch_registers (local.get $registers))
			(local.set $catch_sp (local.get $sp)) (i32.store ARMED (i32.const 1))`,
	}.expand(text)
}
