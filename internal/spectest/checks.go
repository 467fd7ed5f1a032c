package spectest

import (
	"fmt"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

// The fields of the module "spectest": those that never change, and those that do.
const (
	HostFunctions = `(func (export "print")) (func (export "print_i32") (param i32)) (func (export "print_i64") (param i64))
	(func (export "print_f32") (param f32)) (func (export "print_f64") (param f64))
	(func (export "print_i32_f32") (param i32 f32)) (func (export "print_f64_f64") (param f64 f64))
	(global (export "global_i32") i32 (i32.const 666)) (global (export "global_i64") i64 (i64.const 666))
	(global (export "global_f32") f32 (f32.const 666.6)) (global (export "global_f64") f64 (f64.const 666.6))`
	HostState = `(table (export "table") 10 20 funcref) (memory (export "memory") 1 2)`
)

// TrapText drops the index that the reference interpreter adds to some messages, and Wasmtime does not.
func TrapText(message string) string { return strings.TrimRight(message, " 0123456789") }

// DescribeAction returns an import of an export, and code that calls or reads it. That may use $extern to make an externref of an i32.
func DescribeAction(m *wasm.Module, name string, id int, args []*Node) (declaration, code string, results []wasm.ValType) {
	export, _ := m.Export(name)
	if export.Kind == wasm.KindGlobal {
		global := m.Globals[export.Index]
		typ := global.Type.String()
		if global.Mutable {
			typ = "(mut " + typ + ")"
		}
		return fmt.Sprintf(`(import "" "" (global $%d %s))`, id, typ), fmt.Sprintf("(global.get $%d)", id), []wasm.ValType{global.Type}
	}
	for _, arg := range args {
		if arg.Head() == "ref.extern" {
			code += "(call $extern (i32.const " + arg.Item(1).Text + "))"
		} else {
			code += arg.Text
		}
	}
	signature := m.FuncType(export.Index)
	return fmt.Sprintf(`(import "" "" (func $%d %s))`, id, signature.Text()),
		fmt.Sprintf("(call $%d %s)", id, code), signature.Results
}

// CheckResults returns a function body that gives 1 if the results are as expected. It may use $id, the reverse of $extern.
func CheckResults(code string, results []wasm.ValType, expected []*Node) (body string) {
	for _, typ := range results {
		body += fmt.Sprintf("(local %v)", typ)
	}
	body += code
	for i := len(results) - 1; i >= 0; i-- {
		body += fmt.Sprintf("(local.set %d)", i)
	}
	body += "(i32.const 1)"
	for i, want := range expected {
		body += matches(fmt.Sprintf("(local.get %d)", i), want) + "(i32.and)"
	}
	return body
}

func matches(value string, want *Node) string {
	switch typ, _, _ := strings.Cut(want.Head(), "."); {
	case want.Head() == "ref.null":
		return "(ref.is_null " + value + ")"
	case want.Head() == "ref.extern":
		return "(i32.eq (call $id " + value + ") (i32.const " + want.Item(1).Text + "))"
	case typ != "v128":
		return scalarMatches(typ, value, want.Item(1).Text)
	case !strings.Contains(want.Text, "nan:"):
		return "(i8x16.all_true (i8x16.eq " + value + want.Text + "))"
	}
	shape, all := want.Item(1).Text, "(i32.const 1)"
	for lane, text := range want.Items[2:] {
		all = "(i32.and " + all + scalarMatches(shape[:3], fmt.Sprintf("(%s.extract_lane %d %s)", shape, lane, value), text.Text) + ")"
	}
	return all
}

func scalarMatches(typ, value, want string) string {
	if typ[0] == 'i' {
		return fmt.Sprintf("(%s.eq %s (%[1]s.const %[3]s))", typ, value, want)
	}
	bits := func(float string) string { return fmt.Sprintf("(i%s.reinterpret_%s %s)", typ[1:], typ, float) }
	quiet := bits("(" + typ + ".const nan)")
	switch want {
	case "nan:canonical":
		return fmt.Sprintf("(i%s.eq %s %s)", typ[1:], bits("("+typ+".abs "+value+")"), quiet)
	case "nan:arithmetic":
		return fmt.Sprintf("(i%s.eq (i%[1]s.and %s %s) %[3]s)", typ[1:], bits(value), quiet)
	}
	return fmt.Sprintf("(i%s.eq %s %s)", typ[1:], bits(value), bits("("+typ+".const "+want+")"))
}
