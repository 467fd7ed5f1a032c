package main

// The kinds of value that flags take.

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/ssa/opt"
)

// level is a flag that takes what follows -O.
type level opt.Level

var levelNames = []string{opt.Fast: "2", opt.Small: "s", opt.Quick: "1", opt.Minimal: "0"}

func (l *level) Type() string { return "level" }

// String is empty so that the help shows no second default.
func (l *level) String() string { return "" }

func (l *level) Set(text string) error {
	i := slices.Index(levelNames, text)
	if i < 0 {
		return errors.New("choose -O0, -O1, -O2 or -Os")
	}
	*l = level(i)
	return nil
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
	if err != nil || n <= 0 {
		return errors.New("give a whole number above 0")
	}
	*p = positive(n)
	return nil
}

// negated is a switch for an option that says the opposite, as --inherit-env is for NoInheritEnv.
type negated bool

// negatedFlag takes the flag's default from the option's present value.
func negatedFlag(cmd *cobra.Command, opposite *bool, name, usage string) {
	cmd.Flags().VarPF((*negated)(opposite), name, "", usage).NoOptDefVal = "true"
}

func (n *negated) Type() string     { return "bool" }
func (n *negated) IsBoolFlag() bool { return true }
func (n *negated) String() string   { return strconv.FormatBool(!bool(*n)) }

func (n *negated) Set(text string) error {
	value, err := strconv.ParseBool(text)
	if err != nil {
		return errors.New("give true or false")
	}
	*n = negated(!value)
	return nil
}

// size is a flag that takes a number of bytes, such as 4096, 64K or 1.5GiB. Every unit is a power of 1024.
type size int64

const sizeUnits = "KMGT"

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([KMGT])I?)?B?$`)

func sizeFlag(cmd *cobra.Command, value *int64, name string, initial int64, usage string) {
	*value = initial
	cmd.Flags().Var((*size)(value), name, usage)
	if initial == 0 {
		// That stands for no limit, and the help shows no default that is written as a plain 0.
		cmd.Flags().Lookup(name).DefValue = "0"
	}
}

func (s *size) Type() string { return "size" }

func (s *size) String() string {
	amount := float64(*s)
	unit := "B"
	for i := 0; amount >= 1024 && i < len(sizeUnits); i++ {
		amount /= 1024
		unit = sizeUnits[i:i+1] + "iB"
	}
	return strconv.FormatFloat(math.Round(10*amount)/10, 'f', -1, 64) + " " + unit
}

var errBadSize = errors.New("give a size above 0, such as 4096, 64K, 512M or 1.5G")

func (s *size) Set(text string) error {
	match := sizePattern.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(text)))
	if match == nil {
		return errBadSize
	}
	amount, _ := strconv.ParseFloat(match[1], 64) // the pattern allows only digits
	if unit := match[2]; unit != "" {
		amount = math.Ldexp(amount, 10*(1+strings.Index(sizeUnits, unit)))
	}
	// The upper bound leaves room to add to a limit without overflow.
	if amount < 1 || amount >= 1<<62 {
		return errBadSize
	}
	*s = size(amount)
	return nil
}
