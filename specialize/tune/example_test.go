package tune_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/tune"
)

func ExampleModule() {
	ctx := context.Background()
	interpreter, err := os.ReadFile("../../internal/demo/machine.wat")
	if err != nil {
		log.Fatal(err)
	}
	// A toolchain usually makes this first build.
	built, err := specialize.Module(ctx, interpreter, specialize.Options{Snapshot: &snapshot.Options{}})
	if err != nil {
		log.Fatal(err)
	}

	// To train on another host, give its command in place of Run: Train: []string{"wasmtime run {}"}.
	tuned, err := tune.Module(ctx, built.Wasm(), tune.Options{Run: &tune.Run{Invoke: "longest", Args: []string{"100"}}})
	if err != nil {
		log.Fatal(err)
	}
	// tuned.Wasm() is the module to ship, and tuned.Profile() can guide later builds.
	fmt.Println("functions reached:", tuned.Training().Reached)
	// Output: functions reached: 1
}

func ExampleModule_unannotated() {
	// This interpreter makes no requests, and knows nothing of futamura.
	interpreter, err := os.ReadFile("../../testdata/tune/unannotated.wat")
	if err != nil {
		log.Fatal(err)
	}
	training := &tune.Run{Invoke: "interpret", Args: []string{"256", "10000"}}
	tuned, err := tune.Module(context.Background(), interpreter, tune.Options{Run: training})
	if err != nil {
		log.Fatal(err)
	}
	for _, found := range tuned.Interpreters() {
		fmt.Printf("%s: %.0f%% compiled\n", found.Name, found.Percent(found.Compiled))
	}
	// Output: interpret: 100% compiled
}
