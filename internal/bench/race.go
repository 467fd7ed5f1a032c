package main

// A race builds each program of a suite in several ways, and times the builds in turn.

import (
	"cmp"
	"fmt"
	"log"
	"slices"
	"strings"
	"time"
)

// entrant is one way to build a program.
type entrant struct {
	name  string
	build func(program string) (entry, error)
}

// entry is a program as one entrant built it.
type entry struct {
	Command         []string  `json:"command"`
	BytesAdded      int       `json:"bytes_added"`
	CompileSeconds  float64   `json:"compile_seconds"`
	RunMilliseconds []float64 `json:"run_milliseconds"`
}

// ratio is a column of a race's table: one entrant's figure divided by another's.
type ratio struct {
	heading, over, under string
	divide               func(over, under entry) float64
}

// runTime is the median of the rounds' own ratios. Where a machine's speed wanders, the best time of each is mostly luck.
func runTime(over, under entry) float64 {
	var ratios []float64
	for round, milliseconds := range over.RunMilliseconds {
		ratios = append(ratios, milliseconds/under.RunMilliseconds[round])
	}
	slices.Sort(ratios)
	return geomean(ratios[(len(ratios)-1)/2 : len(ratios)/2+1])
}

func bytesAdded(over, under entry) float64 {
	return float64(over.BytesAdded) / float64(under.BytesAdded)
}

func compileTime(over, under entry) float64 { return over.CompileSeconds / under.CompileSeconds }

type race struct {
	programs []string
	entrants []entrant
	columns  []ratio
	// score returns a run's time, having checked what it printed.
	score func(program, printed string, took time.Duration) (milliseconds float64, err error)
	// apart has the programs that are not in the geomean.
	apart []string
	// repeats is how often each round is run again, for programs that take next to no time.
	repeats int
}

// results is by program, and then by entrant.
type results map[string]map[string]entry

func (b *bench) runRace(r race) (string, results, error) {
	r.entrants = slices.DeleteFunc(r.entrants, func(e entrant) bool { return slices.Contains(b.without, e.name) })
	r.columns = slices.DeleteFunc(r.columns, func(c ratio) bool { return slices.Contains(b.without, c.over) || slices.Contains(b.without, c.under) })
	r.programs = slices.DeleteFunc(slices.Clone(r.programs), func(name string) bool { return !b.selects(name) })
	all := results{}
	for _, program := range r.programs {
		all[program] = map[string]entry{}
		for _, e := range r.entrants {
			built, err := b.buildEntry(program, e)
			if all[program][e.name] = built; err != nil {
				return "", nil, fmt.Errorf("%s, %s: %w", program, e.name, err)
			}
		}
		if err := b.timeEntries(r, program, all[program]); err != nil {
			return "", nil, fmt.Errorf("%s: %w", program, err)
		}
	}
	if b.rounds == 0 || len(r.programs) == 0 {
		return "", all, nil
	}
	return r.table(all), all, nil
}

func (b *bench) buildEntry(program string, e entrant) (built entry, err error) {
	record := b.path(program, e.name+".entry.json")
	if b.reuse && !slices.Contains(b.rebuild, e.name) && loadJSON(record, &built) == nil {
		return built, nil
	}
	log.Printf("%s: building with %s", program, e.name)
	if built, err = e.build(program); err != nil {
		return built, err
	}
	return built, saveJSON(record, built)
}

func (b *bench) timeEntries(r race, program string, entries map[string]entry) error {
	for round := range b.rounds * (1 + r.repeats) {
		for turn := range r.entrants {
			name := r.entrants[(round+turn)%len(r.entrants)].name
			e, start := entries[name], time.Now()
			printed, err := output(e.Command[0], e.Command[1:]...)
			milliseconds, scoreErr := r.score(program, printed, time.Since(start))
			if err = cmp.Or(err, scoreErr); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			e.RunMilliseconds = append(e.RunMilliseconds, milliseconds)
			entries[name] = e
		}
	}
	return nil
}

// table returns Markdown.
func (r race) table(all results) string {
	headings, rule, means, rows := "| program |", "|---|", "| **geomean** |", map[string]string{}
	for _, c := range r.columns {
		var ratios []float64
		for _, program := range r.programs {
			value := c.divide(all[program][c.over], all[program][c.under])
			if rows[program] += fmt.Sprintf(" %.2f |", value); !slices.Contains(r.apart, program) {
				ratios = append(ratios, value)
			}
		}
		headings, rule, means = headings+" "+c.heading+" |", rule+"--:|", means+fmt.Sprintf(" **%.2f** |", geomean(ratios))
	}
	lines, last := []string{headings, rule}, []string{means}
	for _, program := range r.programs {
		if row := "| " + program + " |" + rows[program]; slices.Contains(r.apart, program) {
			last = append(last, row)
		} else {
			lines = append(lines, row)
		}
	}
	return strings.Join(append(lines, last...), "\n") + "\n"
}

// onWasmtime compiles a module ahead of its runs.
func (b *bench) onWasmtime(module string, args ...string) (entry, error) {
	code := strings.TrimSuffix(module, "wasm") + "cwasm"
	compiled, err := b.child("_compile", module, code)
	return entry{Command: append([]string{b.self, "_run", code}, args...), CompileSeconds: compiled.Seconds}, err
}

// train runs an instrumented module, and leaves its counts in a file.
func (b *bench) train(module, profile string, args ...string) error {
	counting, err := b.onWasmtime(module, args...)
	if err == nil {
		_, err = output(envProgram, append([]string{profileVariable + "=" + profile}, counting.Command...)...)
	}
	return err
}
