package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
)

// ownsProcess says that the process ends when the command does, as it does outside tests.
var ownsProcess bool

// moduleFlags are the flags that the commands share. Each registers the groups that it needs.
type moduleFlags struct {
	input, output string
	needsOutput   bool
	initialize    bool
	workers       int
	snapshot      snapshot.Options
	limits        specialize.Limits
}

func (m *moduleFlags) registerInput(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&m.input, "input", "i", "", "read the module from `FILE`, binary or text")
	sizeFlag(cmd, &m.limits.ModuleBytes, "max-module-size", limits.ModuleBytes, "refuse a module larger than `SIZE`")
}

func (m *moduleFlags) registerOutput(cmd *cobra.Command) {
	m.needsOutput = true
	cmd.Flags().StringVarP(&m.output, "output", "o", "", "write the module to `FILE`")
}

func (m *moduleFlags) registerSnapshot(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&m.snapshot.InitFunc, "init-func", "", "initialize by calling `EXPORT` (default wizer-initialize or wizer.initialize)")
	flags.BoolVar(&m.snapshot.KeepInitFunc, "keep-init-func", false, "keep that export in the snapshot")
	flags.StringArrayVar(&m.snapshot.Dirs, "dir", nil, "let the guest use `DIR` (repeatable)")
	flags.DurationVar(&m.snapshot.Timeout, "init-timeout", limits.InitTime, "stop an initialization that runs for longer than `TIME`")
	sizeFlag(cmd, &m.limits.MemoryBytes, "max-memory", limits.MemoryBytes, "refuse a guest with more memory than `SIZE`")
}

// registerRequests registers all that decides which code the requests become.
func (m *moduleFlags) registerRequests(cmd *cobra.Command) {
	m.registerInput(cmd)
	m.registerSnapshot(cmd)
	cmd.Flags().BoolVarP(&m.initialize, "wizen", "w", false, "initialize and snapshot the module first")
	cmd.Flags().VarP((*positive)(&m.workers), "jobs", "j", "specialize `N` requests at once (default one for each core)")
	countFlag(cmd, &m.limits.Requests, "max-requests", limits.Requests, "refuse a module with more than `N` requests")
	countFlag(cmd, &m.limits.Contexts, "max-contexts", 0, fmt.Sprintf(
		"give up a request with more than `N` contexts (default %d, and %d for each byte of its buffers)", limits.BaseContexts, limits.ContextsPerByte))
	countFlag(cmd, &m.limits.Blocks, "max-blocks", limits.Blocks, "give up a request with more than `N` blocks")
	countFlag(cmd, &m.limits.SplitWidth, "max-split", limits.SplitWidth, "give up a request that splits a value more than `N` ways")
}

// snapshotOptions returns nil if the module is a snapshot already.
func (m *moduleFlags) snapshotOptions(notice func(string)) *snapshot.Options {
	if !m.initialize {
		return nil
	}
	m.snapshot.Notice, m.snapshot.MaxMemoryBytes, m.snapshot.ExitsOnError = notice, m.limits.MemoryBytes, ownsProcess
	return &m.snapshot
}

// read returns the input, once it is sure that any output can be written.
func (m *moduleFlags) read(args []string) ([]byte, error) {
	if m.input != "" {
		args = append(args, m.input)
	}
	switch {
	case len(args) == 0:
		return nil, errors.New("no input module; name one, as an argument or with -i")
	case len(args) > 1:
		return nil, fmt.Errorf("several inputs were given: %q; name one module, and repeat --dir for each folder", args)
	case m.needsOutput && m.output == "":
		return nil, errors.New("no output file; name one with -o")
	}
	m.input = args[0]
	module, err := readModule(m.input, m.limits.ModuleBytes)
	if err != nil || !m.needsOutput {
		return module, err
	}
	return module, atomicfile.Check(m.output)
}

// readModule never reads more than the limit allows, whatever kind of file it is given.
func readModule(path string, limit int64) (module []byte, err error) {
	limit = cmp.Or(limit, limits.ModuleBytes)
	info, err := os.Stat(path)
	if err == nil && info.Mode().IsRegular() {
		if err := limits.CheckModule(info.Size(), limit); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		module, err = os.ReadFile(path)
	} else if err == nil {
		module, err = readStream(path, limit+1)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w; give the path of a .wasm or .wat file", path, cmp.Or(errors.Unwrap(err), err))
	}
	return module, limits.CheckModule(int64(len(module)), limit)
}

func readStream(path string, most int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, most))
}

// positive is a flag that takes a count above zero.
type positive int

func countFlag(cmd *cobra.Command, value *int, name string, initial int, usage string) {
	*value = initial
	cmd.Flags().Var((*positive)(value), name, usage)
}

func (p *positive) Type() string   { return "count" }
func (p *positive) String() string { return strconv.Itoa(int(*p)) }

func (p *positive) Set(text string) error {
	n, err := strconv.Atoi(text)
	if *p = positive(n); err != nil || n <= 0 {
		return errors.New("give a whole number above 0")
	}
	return nil
}

// size is a flag that takes a number of bytes, such as 4096, 64K or 1.5GiB. Every unit is a power of 1024.
type size int64

const sizeUnits = "KMGT"

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([KMGT])I?)?B?$`)

func sizeFlag(cmd *cobra.Command, value *int64, name string, initial int64, usage string) {
	*value = initial
	cmd.Flags().Var((*size)(value), name, usage)
}

func (s *size) Type() string { return "size" }

func (s *size) String() string {
	amount, unit := float64(*s), "B"
	for i := 0; amount >= 1024 && i < len(sizeUnits); i++ {
		amount, unit = amount/1024, sizeUnits[i:i+1]+"iB"
	}
	return strconv.FormatFloat(math.Round(10*amount)/10, 'f', -1, 64) + " " + unit
}

func (s *size) Set(text string) error {
	if match := sizePattern.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(text))); match != nil {
		amount, _ := strconv.ParseFloat(match[1], 64)
		if match[2] != "" {
			amount = math.Ldexp(amount, 10*(1+strings.Index(sizeUnits, match[2])))
		}
		if *s = size(amount); amount >= 1 && amount < 1<<62 {
			return nil
		}
	}
	return errors.New("give a size above 0, such as 4096, 64K, 512M or 1.5G")
}
