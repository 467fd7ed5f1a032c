package specialize_test

import (
	"context"
	"fmt"
	"log"

	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
)

// The interpreter multiplies x by each byte of its program, up to a zero. During initialization
// the guest links one request, for the program 2 3 7.
const multiplier = `(module
  (import "weval" "push.context" (func $push_context (param i32)))
  (import "weval" "update.context" (func $update_context (param i32)))
  (memory 1)
  (table funcref (elem $interpret))
  (func $interpret (param $pc i32) (param $x i32) (result i32)
    (call $push_context (local.get $pc))
    (loop $next
      (local.set $x (i32.mul (local.get $x) (i32.load8_u (local.get $pc))))
      (call $update_context (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
      (br_if $next (i32.load8_u (local.get $pc))))
    (local.get $x))

  ;; A request for table entry 0 with 24 bytes of arguments at 128, to be answered at 16.
  (data (i32.const 84) "\80\00\00\00" "\18\00\00\00" "\10\00\00\00")
  ;; Its one argument: known, a buffer, 4 bytes padded to 8.
  (data (i32.const 128) "\01\00\00\00" "\04\00\00\00" "\04\00\00\00" "\08\00\00\00" "\02\03\07\00")
  (func (export "wizer-initialize") (i32.store (i32.const 8) (i32.const 64)))
  (func (export "weval.pending.head") (result i32) (i32.const 8))
  (func (export "weval.is.wevaled") (result i32) (i32.const 12)))`

func ExampleModule() {
	result, err := specialize.Module(context.Background(), []byte(multiplier), specialize.Options{
		Snapshot: &snapshot.Options{},
	})
	if err != nil {
		log.Fatal(err)
	}
	// result.Wasm() is the module to ship.
	fmt.Printf("%d of %d requests specialized\n", result.Stats().Specialized, result.Stats().Requests)
	for _, function := range result.Functions() {
		fmt.Printf("%s has %d basic block\n", function.Name, function.Blocks)
	}
	// Output:
	// 1 of 1 requests specialized
	// interpret.specialized.0 has 1 basic block
}
