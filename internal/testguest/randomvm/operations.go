package randomvm

// The operations from which a design takes its instruction set. A body finds its inputs in $x and $y, and leaves its
// result in $x. Its words in capitals are expanded by text.go.

import "slices"

// kind says how a program uses an operation.
type kind int

const (
	// Every design has the basic operations.
	basic kind = iota
	// computing takes any values.
	computing
	// writing copies some bytes from the address $y to the address $x.
	writing
	// special has a use of its own, in program.go.
	special
)

type operation struct {
	name                   string
	kind                   kind
	inputs, immediateBytes int
	hasNoResult            bool
	// transfers says that the body itself gives any result, and goes on to the next instruction.
	transfers bool
	// needs, if set, picks the designs that can have the operation.
	needs func(*Design) bool
	body  string
}

func ofKind(all []*operation, wanted kind) []*operation {
	return slices.DeleteFunc(slices.Clone(all), func(op *operation) bool { return op.kind != wanted })
}

func binary(name string, kind kind, operator string) *operation {
	return &operation{name: name, kind: kind, inputs: 2, body: "(local.set $x (" + operator + " X Y))"}
}

func unary(name string, kind kind, body string) *operation {
	return &operation{name: name, kind: kind, inputs: 1, body: body}
}

func writer(name, body string) *operation {
	return &operation{name: name, kind: writing, inputs: 2, body: body + " (local.set $x Y)"}
}

var operations = []*operation{
	{name: "const", immediateBytes: 2, body: `(local.set $x WIDE)`},
	{name: "get", immediateBytes: 1, body: `(local.set $at NAMED) READ_X`},
	{
		name: "set", inputs: 1, immediateBytes: 1, hasNoResult: true, needs: (*Design).hasStack,
		body: `(local.set $at NAMED) WRITE`,
	},
	binary("add", basic, "i32.add"),
	binary("xor", basic, "i32.xor"),
	binary("less", basic, "i32.lt_u"),
	{name: "mask", inputs: 1, immediateBytes: 1, body: `(local.set $x (i32.and X BYTE))`},
	{name: "mood", immediateBytes: 1, body: `(local.set $x (i32.load8_u (i32.add MOODS BYTE)))`},
	{
		name: "target", immediateBytes: 1,
		body: `(i32.store TICK (i32.add (i32.load TICK) (i32.const 1)))
			(local.set $y (i32.load8_u (i32.add TURNS SITE)))
			(i32.store8 (i32.add TURNS SITE) (i32.add Y (i32.const 1)))
			(i32.store ENTRY_CELL ENTRY) (local.set $x (i32.load ENTRY))`,
	},
	{name: "source", body: `(local.set $x (i32.load offset=4 (i32.load ENTRY_CELL)))`},
	unary("load", basic, `(local.set $x (i32.load X))`),

	{name: "jump", immediateBytes: 2, hasNoResult: true, transfers: true, body: `JUMP`},
	{
		name: "branch", inputs: 1, immediateBytes: 2, hasNoResult: true, transfers: true,
		body: `(if X (then JUMP)) ADVANCE NEXT`,
	},
	{
		// The distance is followed by the register that counts down.
		name: "loop", immediateBytes: 3, hasNoResult: true, transfers: true,
		body: `(local.set $at COUNTING) READ_X (local.set $x (i32.sub X (i32.const 1))) WRITE
			(if X (then JUMP)) ADVANCE NEXT`,
	},
	{
		name: "return", inputs: 1, hasNoResult: true, transfers: true,
		body: `(br_if $exit (i32.eq (local.get $record) (local.get $first))) POP_CALL NEXT`,
	},

	binary("sub", computing, "i32.sub"),
	binary("mul", computing, "i32.mul"),
	binary("rotate", computing, "i32.rotl"),
	binary("mix", computing, "call $mix"),
	unary("digits", computing, `(local.set $x (call $digits X))`),
	unary("framed", computing, `(local.set $x (call $framed X))`),
	unary("pinned", computing, `(local.set $x (i32.add X (i32.xor (local.get $seed) (local.get $first_tick))))`),
	unary("indirect", computing, `(local.set $x (call_indirect (type $unary) X CALLEE))`),
	unary("choose", computing, `(local.set $x (call_indirect (type $unary) X (i32.and X (i32.const 1))))`),
	unary("count", computing, `(i32.store8 COUNTER (i32.add (i32.load8_u COUNTER) (i32.const 1)))`),
	unary("wide", computing, `(local.set $long (i64.add (i64.rotl (local.get $long) (i64.const 9))
			(i64.extend_i32_s X)))
		(local.set $real (f64.add (f64.mul (local.get $real) (f64.const 0.5)) (f64.convert_i32_u X)))
		(local.set $x (i32.xor (i32.wrap_i64 (local.get $long)) (i32.trunc_sat_f64_u (local.get $real))))`),
	unary("product", computing, `(local.set $x (i32.wrap_i64 (i64.xor (i64.add128
			(i64.mul_wide_u (i64.extend_i32_s X) (i64.const 0x9e3779b97f4a7c15)) (local.get $long) (i64.const 0)))))`),
	unary("relaxed", computing, `(local.set $x (i32x4.extract_lane 0
			(i16x8.relaxed_dot_i8x16_i7x16_s (i32x4.splat X) (i32x4.splat (i32.const 0x7f030501)))))`),
	unary("cases", computing, `(block $done (block $two (block $one (block $none
			(br_table $none $one $two $one $done (i32.and X (i32.const 7))))
			(local.set $x (i32.const 77)) (br $done))
			(local.set $x (i32.mul X X)) (br $done))
			(local.set $x (i32.shr_s X (i32.const 2))))`),
	{
		// It counts down in its own operand, and then turns into another instruction, as CPython's do.
		name: "quicken", kind: computing, inputs: 1, immediateBytes: 1,
		body: `(if BYTE
			(then (i32.store8 IMMEDIATE (i32.sub BYTE (i32.const 1))))
			(else (i32.store8 IMMEDIATE (i32.const 0xf7)) (i32.store8 HERE MASK_OPCODE)))`,
	},
	{
		// It keeps a part of its last input as an inline cache.
		name: "cache", kind: computing, inputs: 1, immediateBytes: 1,
		body: `(local.set $y (i32.shr_u X (i32.const 30))) (local.set $x (i32.add X BYTE))
			(if (i32.ne Y BYTE) (then (i32.store8 IMMEDIATE Y)))`,
	},

	writer("store8", `(i32.store8 X (i32.load8_u Y))`),
	writer("store16", `(i32.store16 X (i32.load16_u Y))`),
	writer("store32", `(i32.store X (i32.load Y))`),
	writer("store64", `(f64.store X (f64.load Y))`),
	writer("store128", `(v128.store X (v128.load Y))`),
	writer("store_lane", `(v128.store16_lane 0 X (v128.load Y))`),
	writer("store_field", `(i32.store offset=300 (i32.sub X (i32.const 300)) (i32.load Y))`),
	writer("store_pair", `(i32.store8 X (i32.load8_u Y)) (i32.store8 offset=9 X (i32.load8_u offset=9 Y))`),
	writer("store_if_new", `(if (i32.ne (i32.load8_u X) (i32.load8_u Y)) (then (i32.store8 X (i32.load8_u Y))))`),
	writer("store_loop", `(local.set $at (i32.const 6))
		(loop $bytes
			(local.set $at (i32.sub (local.get $at) (i32.const 1)))
			(i32.store8 (i32.add X (local.get $at)) (i32.load8_u (i32.add Y (local.get $at))))
			(br_if $bytes (local.get $at)))`),
	writer("store_atomic", `(i32.atomic.store8 X (i32.atomic.load8_u Y))`),
	writer("exchange", `(drop (i64.atomic.rmw8.cmpxchg_u X (i64.load8_u X) (i64.load8_u Y)))`),
	writer("copy", `(memory.copy X Y (i32.const 12))`),
	writer("copy_some", `(memory.copy X Y (i32.and (i32.load TICK) (i32.const 31)))`),
	writer("fill", `(memory.fill X (i32.load8_u Y) (i32.add (i32.and Y (i32.const 1)) (i32.const 1)))`),
	writer("poke", `(call $poke X Y)`),
	writer("poke_indirect", `(call_indirect (type $poking) X Y (i32.const 3))`),
	writer("poke_deep", `(call $poke_deep X Y (i32.const 2))`),
	writer("poke_framed", `(call $poke_framed X Y)`),
	writer("poke_cold", `(call $poke_cold X Y)`),
	// In a calm scenario these two write so seldom that a compiler will put that path apart.
	writer("poke_rarely", `(if RARELY (then (call $poke_host X Y)))`),
	writer("copy_rarely", `(if RARELY (then (memory.copy X Y (i32.const 4))))`),
	writer("poke_host", `(call $poke_host X Y)`),
	// The PC is saved for the call and read back, so that the callee may change it.
	writer("hook", `SAVE_PC (call $poke X Y) LOAD_PC`),

	binary("divide", special, "i32.div_u"),
	unary("abort", special, `(local.set $x (call $abort_if X))`),
	{
		name: "patch", kind: special, inputs: 1, immediateBytes: 1,
		body: `(local.set $at (i32.add HERE (i32.extend8_s BYTE)))
			(i32.store8 (local.get $at) (i32.xor (i32.load8_u (local.get $at)) X))`,
	},
	{
		name: "call", kind: special, inputs: 1, immediateBytes: 1,
		body: `BURN TRY (local.set $x (call $call CALLED NEXT_RECORD NEXT_REGISTERS X)) END_TRY`,
	},
	{
		name: "recurse", kind: special, inputs: 1, immediateBytes: 1,
		body: `BURN CHECK_DEPTH TRY (call $interpret CALLED NEXT_RECORD NEXT_REGISTERS X) TAKE_RESULT END_TRY`,
	},
	{
		name: "enter", kind: special, inputs: 1, immediateBytes: 1, transfers: true,
		body: `BURN CHECK_DEPTH PUSH_CALL NEXT`,
	},
	// With these two a PC is data, as that of a finally block is.
	{name: "gosub", kind: special, immediateBytes: 2, transfers: true, body: `(local.set $x FOLLOWING) RESULT JUMP`},
	{name: "resume", inputs: 1, hasNoResult: true, transfers: true, body: `BURN GO_TO_X NEXT`},

	{name: "try", immediateBytes: 2, hasNoResult: true, needs: (*Design).throws, body: `OPEN_TRY`},
	{name: "untry", hasNoResult: true, needs: (*Design).throws, body: `CLOSE_TRY`},
	{name: "risk", inputs: 1, needs: (*Design).throws, body: `TRY (local.set $x (call $risk X)) END_TRY`},
}
