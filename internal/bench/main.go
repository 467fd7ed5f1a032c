// Command bench compares futamura with weval and the plain interpreter on the Octane workloads.
// docs/benchmarks.md gives the method. Run it from the root of the checkout, on an idle machine.
package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/futamura/futamura/internal/atomicfile"
)

var workloads = []string{
	"richards", "deltablue", "crypto", "raytrace", "earley-boyer", "regexp", "splay",
	"navier-stokes", "pdfjs", "mandreel", "gbemu", "code-load", "box2d",
}

type config struct {
	peer, tool, shared, work, json string
	names                          []string
	rounds                         int
	reuse, passes                  bool
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench: ")
	var err error
	if len(os.Args) > 1 && children[os.Args[1]] != nil {
		err = children[os.Args[1]](os.Args[2:])
	} else {
		err = run(parseFlags())
	}
	if err != nil {
		log.Fatal(err)
	}
}

func parseFlags() (c config) {
	flag.StringVar(&c.peer, "peer", "", "the `path` of weval (required, except with --passes)")
	flag.StringVar(&c.tool, "tool", "", "the `path` of futamura (default: build this checkout)")
	flag.StringVar(&c.shared, "shared", cmp.Or(os.Getenv("FUTAMURA_SHARED"), "../shared"), "the `folder` of shared material")
	flag.StringVar(&c.work, "work", "", "keep the modules in this `folder` (default: a temporary one)")
	flag.BoolVar(&c.reuse, "reuse", false, "take the plain and weval builds, and their build figures, from the work folder")
	flag.BoolVar(&c.passes, "passes", false, "compare futamura's levels and passes with one another, and not with weval")
	flag.StringVar(&c.json, "json", "", "also write every measurement to this `file`")
	flag.IntVar(&c.rounds, "rounds", 7, "runs of each module")
	only := flag.String("only", strings.Join(workloads, ","), "the `workloads` to run")
	flag.Parse()
	c.names = strings.Split(*only, ",")
	return c
}

func run(c config) (err error) {
	if c.peer == "" && !c.passes || c.rounds < 1 {
		return errors.New("give the path of weval with --peer, and at least one round")
	}
	for _, name := range c.names {
		if !slices.Contains(workloads, name) {
			return fmt.Errorf("there is no workload %q; choose among %s", name, strings.Join(workloads, ","))
		}
	}
	if c.work == "" {
		if c.work, err = os.MkdirTemp("", "futamura-bench-"); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(c.work) }()
	}
	b, err := newBench(c)
	if err != nil {
		return err
	}
	if c.passes {
		table, err := b.comparePasses()
		fmt.Print(table)
		return err
	}
	report := report{Peer: b.peerVersion, Rounds: c.rounds}
	for _, name := range c.names {
		measured, err := b.measure(name)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		report.Workloads = append(report.Workloads, measured)
	}
	fmt.Print(report)
	if c.json == "" {
		return nil
	}
	return saveJSON(c.json, report)
}

func newBench(c config) (b *bench, err error) {
	b = &bench{config: c}
	if b.work, err = filepath.Abs(c.work); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(b.work, 0o777); err != nil {
		return nil, err
	}
	if b.tool == "" {
		b.tool = filepath.Join(b.work, "futamura")
		if _, err := output("go", "build", "-o", b.tool, "./cmd/futamura"); err != nil {
			return nil, err
		}
	}
	b.peer = cmp.Or(b.peer, b.tool)
	for _, program := range []*string{&b.tool, &b.peer} {
		if *program, err = exec.LookPath(*program); err != nil {
			return nil, err
		}
		if *program, err = filepath.Abs(*program); err != nil {
			return nil, err
		}
	}
	if b.peerVersion, err = output(b.peer, "--version"); err != nil {
		return nil, err
	}
	b.self, err = os.Executable()
	return b, err
}

// output runs a program, and returns what it printed.
func output(program string, args ...string) (string, error) {
	var stderr strings.Builder
	command := exec.Command(program, args...)
	command.Stderr = &stderr
	stdout, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", command, err, stdout, &stderr)
	}
	return strings.TrimSpace(string(stdout)), nil
}

func saveJSON(path string, value any) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(path, append(text, '\n'))
}

func loadJSON(path string, value any) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, value)
}
