package specialize_test

// What the generators add to a module that has exceptions.

import (
	"fmt"
	"slices"

	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/wasm"
)

func drawForm(t *rapid.T) exceptions.Form {
	return rapid.SampledFrom([]exceptions.Form{exceptions.None, exceptions.Legacy, exceptions.Table}).Draw(t, "exceptions")
}

// throwingFunctions throws each of three tags for some arguments.
const throwingFunctions = `(tag $word (param i32)) (tag $two (param i64 i32)) (tag $bare)
(func $risky (param i32) (result i32) (block (block (block (block (br_table 0 3 1 3 2 3 (i32.and (local.get 0) (i32.const 7))))
(throw $word (local.get 0))) (throw $two (i64.const -5) (local.get 0))) (throw $bare)) (i32.add (local.get 0) (i32.const 1)))`

// receivers take each tag's payload off the stack.
var receivers = [][2]string{{"$word", "local.set $i32_2"}, {"$two", "local.set $i32_1 local.set $i64_1"}, {"$bare", ""}}

func (w *functionWriter) exceptional() string {
	switch choice := w.number(12); {
	case choice < 4:
		return fmt.Sprintf("(local.set %s (call $risky %s))", w.local(wasm.I32), w.code(wasm.I32))
	case choice == 4:
		return fmt.Sprintf("(if %s (then (throw $word %s)))", w.leaf(wasm.I32), w.leaf(wasm.I32))
	case choice < 7 && w.form == exceptions.Table:
		return fmt.Sprintf("(if (i32.eqz (ref.is_null (local.tee $saved (select (result exnref) (local.get $caught) (local.get $saved) %s))))"+
			"(then (local.get $saved) (local.set $caught (ref.null exn)) (throw_ref)))", w.leaf(wasm.I32))
	case choice < 7 && len(w.catches) > 0:
		return fmt.Sprintf("(if %s (then (rethrow %d)))", w.leaf(wasm.I32), len(w.labels)-pickFrom(w, w.catches...))
	case w.form == exceptions.Table:
		return w.tryTable()
	}
	return w.legacyTry()
}

func (w *functionWriter) legacyTry() string {
	// The block around it is there because a try cannot be folded.
	w.labels = append(w.labels, wasm.Void)
	defer func() { w.labels = w.labels[:len(w.labels)-1] }()
	text := "(block try\n" + w.sequence(wasm.Void, wasm.Void) + "(drop (call $risky (local.get $i32_0)))"
	if w.number(6) == 5 {
		return text + fmt.Sprintf("delegate %d)", w.number(len(w.labels)))
	}
	w.catches = append(w.catches, len(w.labels))
	for range w.number(3) {
		receiver := pickFrom(w, receivers...)
		text += fmt.Sprintf("catch %s %s\n%s", receiver[0], receiver[1], w.sequence(wasm.Void, wasm.Void))
	}
	if w.number(3) < 2 {
		text += "catch_all\n" + w.sequence(wasm.Void, wasm.Void)
	}
	w.catches = w.catches[:len(w.catches)-1]
	return text + "end)"
}

func (w *functionWriter) tryTable() string {
	clause := pickFrom(w, [3]string{"catch_all", "", ""}, [3]string{"catch_all_ref", "exnref", "local.set $caught"},
		[3]string{"catch $word", "i32", receivers[0][1]}, [3]string{"catch_ref $two", "i64 i32 exnref", "local.set $caught " + receivers[1][1]})
	depth := len(w.labels)
	w.labels = append(w.labels, wasm.Void, unusedLabel)
	body := w.sequence(wasm.Void, wasm.Void)
	w.labels = w.labels[:depth+1]
	handler := w.code(wasm.Void)
	w.labels = w.labels[:depth]
	return fmt.Sprintf("(block (block (result %s) (try_table (%s 0) %s\n%s (drop (call $risky (local.get $i32_0)))) (br 1)) %s %s)",
		clause[1], clause[0], pickFrom(w, "", "(catch $bare 1)"), body, clause[2], handler)
}

// throwingActions extend those of an interpreter. None leaves a context that it has entered.
func throwingActions(form exceptions.Form) []string {
	common := []string{
		`(local.set $other (call $risky VALUE))`, `(local.set $acc (call $risky_helper VALUE))`,
		`(if (i32.eq VALUE (i32.const 3)) (then (throw $word VALUE)))`,
	}
	return map[exceptions.Form][]string{
		exceptions.Legacy: slices.Concat(common, []string{
			`(block try BODY (local.set $acc (call $risky_helper VALUE)) catch $word local.set $other BODY catch_all BODY end)`,
			`(block try BODY (drop (call $risky VALUE)) BODY catch_all BODY (if (i32.and VALUE (i32.const 1)) (then (rethrow 1))) end)`,
		}),
		exceptions.Table: slices.Concat(common, []string{
			`(block (block (result i32) (try_table (catch $word 0) (catch_all 1) BODY (local.set $acc (call $risky_helper VALUE))) (br 1)) local.set $other BODY)`,
			`(block (block (result exnref) (try_table (catch_all_ref 0) BODY (drop (call $risky VALUE)) BODY) (br 1))
			 BODY (if (param exnref) (i32.and VALUE (i32.const 1)) (then (throw_ref)) (else (drop))))`,
		}),
	}[form]
}

// throwingHelper is inlined, so its throw and its call come under its caller's handlers.
const throwingHelper = `(func $risky_helper (param i32) (result i32) (call $write.local (i32.const 8192) (i32.const 0) (i64.extend_i32_u (local.get 0)))
(if (i32.eq (local.get 0) (i32.const 1)) (then (throw $word (i32.const 9)))) (return_call $risky (i32.mul (local.get 0) (i32.const 3))))`
