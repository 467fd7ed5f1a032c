package snapshot_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/futamura/futamura/snapshot"
)

// The guest capitalizes a word while it initializes. The snapshot has the result as plain data.
func ExampleTake() {
	const guest = `(module
	  (memory 1)
	  (data (i32.const 0) "hello")
	  (func (export "setup") (i32.store8 (i32.const 0) (i32.const 0x48))))`

	module, err := snapshot.Take(context.Background(), []byte(guest), snapshot.Options{InitFunc: "setup"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("holds Hello:", bytes.Contains(module, []byte("Hello")))
	fmt.Println("exports setup:", bytes.Contains(module, []byte("setup")))
	// Output:
	// holds Hello: true
	// exports setup: false
}
