package spectest

// An assertion is checked by a Wasm function that makes the call and compares the results. So an assembler reads the
// script's constants, and no NaN or vector has to pass through Go. This file writes those functions, as text.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

// The fields of the module "spectest", from which scripts import.
const (
	// HostFunctions has those that never change, so that one copy can serve many modules.
	HostFunctions = `
	(func (export "print"))
	(func (export "print_i32") (param i32))
	(func (export "print_i64") (param i64))
	(func (export "print_f32") (param f32))
	(func (export "print_f64") (param f64))
	(func (export "print_i32_f32") (param i32 f32))
	(func (export "print_f64_f64") (param f64 f64))
	(global (export "global_i32") i32 (i32.const 666))
	(global (export "global_i64") i64 (i64.const 666))
	(global (export "global_f32") f32 (f32.const 666.6))
	(global (export "global_f64") f64 (f64.const 666.6))`
	// HostState has those that a module can change.
	HostState = `(table (export "table") 10 20 funcref) (memory (export "memory") 1 2)`
)

// TrapText drops the index that the reference interpreter adds to some messages, and Wasmtime does not.
func TrapText(message string) string { return strings.TrimRight(message, " 0123456789") }

// DescribeAction returns a declaration that imports an export of m under the name $id, and code that calls or reads
// it. The code may call $extern, which the caller defines, to make an externref of an i32.
func DescribeAction(
	m *wasm.Module, name string, id int, args []*Node,
) (declaration, code string, results []wasm.ValType) {
	export, _ := m.Export(name)
	if export.Kind == wasm.KindGlobal {
		global := m.Globals[export.Index]
		typ := global.Type.String()
		if global.Mutable {
			typ = "(mut " + typ + ")"
		}
		declaration = fmt.Sprintf(`(import "" "" (global $%d %s))`, id, typ)
		return declaration, fmt.Sprintf("(global.get $%d)", id), []wasm.ValType{global.Type}
	}

	operands := ""
	for _, arg := range args {
		if arg.Head() == "ref.extern" {
			operands += "(call $extern (i32.const " + arg.Item(1).Text + "))"
		} else {
			operands += arg.Text
		}
	}
	signature := m.FuncType(export.Index)
	declaration = fmt.Sprintf(`(import "" "" (func $%d %s))`, id, signature.Text())
	return declaration, fmt.Sprintf("(call $%d %s)", id, operands), signature.Results
}

// CheckResults returns a function body that runs some code, and gives 1 if its results are as expected.
// The body may call $id, which the caller defines as the reverse of $extern.
func CheckResults(code string, results []wasm.ValType, expected []*Node) (body string) {
	for _, typ := range results {
		body += fmt.Sprintf("(local %v)", typ)
	}
	body += code
	// The last result is on top of the stack.
	for i := range slices.Backward(results) {
		body += fmt.Sprintf("(local.set %d)", i)
	}
	body += "(i32.const 1)"
	for i, want := range expected {
		body += matches(fmt.Sprintf("(local.get %d)", i), want) + "(i32.and)"
	}
	return body
}

// matches returns an expression that tests a value against a result pattern, such as (f32.const nan:canonical).
func matches(value string, want *Node) string {
	switch want.Head() {
	case "ref.null":
		return fmt.Sprintf("(ref.is_null %s)", value)
	case "ref.func":
		return fmt.Sprintf("(i32.eqz (ref.is_null %s))", value)
	case "either":
		anyMatches := "(i32.const 0)"
		for _, choice := range want.Items[1:] {
			anyMatches = fmt.Sprintf("(i32.or %s %s)", anyMatches, matches(value, choice))
		}
		return anyMatches
	case "ref.extern":
		return fmt.Sprintf("(i32.eq (call $id %s) (i32.const %s))", value, want.Item(1).Text)
	case "v128.const":
		return vectorMatches(value, want)
	default:
		return scalarMatches(strings.TrimSuffix(want.Head(), ".const"), value, want.Item(1).Text)
	}
}

func vectorMatches(value string, want *Node) string {
	if !strings.Contains(want.Text, "nan:") {
		return fmt.Sprintf("(i8x16.all_true (i8x16.eq %s %s))", value, want.Text)
	}
	// A pattern for NaNs is not a constant, so each lane is tested alone.
	shape := want.Item(1).Text
	laneType, _, _ := strings.Cut(shape, "x")
	all := "(i32.const 1)"
	for i, pattern := range want.Items[2:] {
		lane := fmt.Sprintf("(%s.extract_lane %d %s)", shape, i, value)
		all = fmt.Sprintf("(i32.and %s %s)", all, scalarMatches(laneType, lane, pattern.Text))
	}
	return all
}

func scalarMatches(typ, value, want string) string {
	constant := func(text string) string { return fmt.Sprintf("(%s.const %s)", typ, text) }
	if typ[0] == 'i' {
		return fmt.Sprintf("(%s.eq %s %s)", typ, value, constant(want))
	}

	// Floats are compared by their bits, which tell -0 from 0 and one NaN from another.
	integer := "i" + typ[1:]
	bits := func(float string) string { return fmt.Sprintf("(%s.reinterpret_%s %s)", integer, typ, float) }
	equal := func(a, b string) string { return fmt.Sprintf("(%s.eq %s %s)", integer, a, b) }
	canonical := bits(constant("nan"))
	switch want {
	case "nan:canonical":
		// It may have either sign.
		return equal(bits(fmt.Sprintf("(%s.abs %s)", typ, value)), canonical)
	case "nan:arithmetic":
		// It has the bits of the canonical NaN, and any others.
		return equal(fmt.Sprintf("(%s.and %s %s)", integer, bits(value), canonical), canonical)
	default:
		return equal(bits(value), bits(constant(want)))
	}
}
