// Command gen turns rules.txt in the current folder into rules_gen.go.
package main

import (
	"log"
	"os"

	"github.com/futamura/futamura/ssa/opt/internal/rules"
)

func main() {
	if err := generate(); err != nil {
		log.Fatal(err)
	}
}

func generate() error {
	text, err := os.ReadFile("rules.txt")
	if err != nil {
		return err
	}
	all, err := rules.Parse(string(text))
	if err != nil {
		return err
	}
	source, err := rules.Generate(all)
	if err != nil {
		return err
	}
	return os.WriteFile("rules_gen.go", source, 0o644)
}
