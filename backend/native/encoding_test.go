package native

// Each instruction is encoded here, and also written as assembly for LLVM. LLVM then disassembles both, so it
// does not matter which of two equal encodings each side chose.

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

// dialect is what a test knows of a target, independently of its encoder.
type dialect struct {
	// flags has the triple, and then any features.
	flags []string
	// The source starts with directive, and raw puts in as many bytes of code as a nop has.
	directive, raw string
	nop            []byte
	// numbers gives the values to try for each number of an instruction.
	numbers func(s sample) [][]int64
	// assembly has its instructions apart by semicolons, and is empty for an unknown one. A branch goes to 1f.
	assembly func(s sample) string
	// others has the code that no table has.
	others func(target *mach.Target) []encoded
}

var dialects = map[string]dialect{
	"x86_64-linux": x86Dialect, "aarch64-linux": arm64Dialect, "riscv32-linux": riscvDialect,
}

// sample is one use of an instruction. Its name is also in parts, and width is the last of those that is a number.
type sample struct {
	*mach.Encoding
	name, shape string
	parts       []string
	width       int
}

func (s sample) has(part string) bool { return slices.Contains(s.parts[1:], part) }

// symbolDistance has bits in both halves of every target's pair of immediates.
const symbolDistance = -0x123f7f4

type encoded struct {
	name, assembly string
	code           []byte
}

func encodedBy(target *mach.Target, assembly string, encode func(e *mach.Encoding)) encoded {
	e := &mach.Encoding{Target: target}
	encode(e)
	code, references := e.Finish(target.Branch)
	for _, r := range references {
		target.Patch(code[r.Offset:], r.IsAddress, symbolDistance)
	}
	return encoded{assembly, assembly, code}
}

func encodedBranch(target *mach.Target, condition codebuf.Condition, distance int64, assembly string) encoded {
	assembly = strings.ReplaceAll(assembly, "DISTANCE", fmt.Sprint(distance))
	return encoded{assembly, assembly, target.Branch(nil, condition, distance, 0)}
}

// mayBeZero picks the operands for which the rules name the register that reads as zero.
func mayBeZero(target *mach.Target, in mach.Instruction, n int) bool {
	if _, isNamed := target.Pinned["zero"]; !isNamed {
		return target.HasZero && strings.ContainsRune("dD", rune(in.Shape[0])) && in.Shape[n] == 'r'
	}
	return n == map[string]int{"drrii": 1, "drrr": 3}[in.Shape] && n > 0 ||
		in.Shape[1:] == "rri" && (n == 2 || n == 0 && in.Shape[0] == 'r')
}

// chooseOperands has each operand go through every register of its class as the trials go on. The others are
// random, and often the same as the first.
func chooseOperands(target *mach.Target, in mach.Instruction, trial int, random *rand.Rand) (locs []mach.Loc) {
	letters := strings.Map(
		func(r rune) rune { return map[bool]rune{true: -1, false: r}[strings.ContainsRune("icobs", r)] }, in.Shape)
	for n, letter := range letters {
		role, class, _ := mach.ShapeLetter(byte(letter))
		usable := target.Allocatable
		if role != mach.Defined {
			usable |= mach.SetOf(target.Base)
		}
		regs := slices.DeleteFunc(usable.List(), func(r mach.Reg) bool {
			return r.Class() != class.Bank() || role&mach.Late != 0 && r.Loc() == locs[0]
		})
		loc := regs[random.IntN(len(regs))].Loc()
		switch {
		case in.Fixed != nil:
			loc = in.Fixed[n].Loc()
		case trial%len(letters) != n && mayBeZero(target, in, n) && random.IntN(3) > 0:
			loc = target.Pinned["zero"].Loc()
		case trial%len(letters) == n:
			loc = regs[trial/len(letters)%len(regs)].Loc()
		case n > 0 && locs[0].IsReg() && slices.Contains(regs, locs[0].Reg()) && random.IntN(4) == 0:
			loc = locs[0]
		}
		if role&mach.Anywhere != 0 && trial >= 32*len(letters) {
			loc = []mach.Loc{mach.InSlot.At(0), mach.InSlot.At(15), mach.InSlot.At(16), mach.Overflow.At(1)}[trial%4]
		}
		locs = append(locs, loc)
	}
	return locs
}

func samplesOf(target *mach.Target, d dialect, in mach.Instruction) (all []encoded) {
	s := sample{name: in.Name, shape: in.Shape, parts: strings.Split(in.Name, ".")}
	random := rand.New(rand.NewPCG(5, 6))
	for _, part := range s.parts {
		if width, err := strconv.Atoi(part); err == nil {
			s.width = width
		}
	}
	numbers := d.numbers(s)
	trials := 32*len(chooseOperands(target, in, 0, random)) + 16
	for _, values := range numbers {
		trials = max(trials, len(values))
	}
	for trial := range trials {
		one := encodedBy(target, "", func(e *mach.Encoding) {
			s.Encoding = e
			e.Locs = chooseOperands(target, in, trial, random)
			e.Taken = e.NewLabel()
			for i, values := range numbers {
				e.Imm[i] = values[trial%len(values)]
				if trial >= len(values) {
					e.Imm[i] = values[random.IntN(len(values))]
				}
			}
			in.Encode(e)
			e.Code = append(e.Code, d.nop...)
			e.Bind(e.Taken)
			for _, trap := range e.Traps {
				e.Bind(trap.Label)
			}
			e.Code = append(e.Code, d.nop...)
		})
		one.name = in.Name
		one.assembly = d.assembly(s)
		if one.assembly == "" {
			return nil
		}
		one.assembly += "; nop; 1: nop"
		all = append(all, one)
	}
	return all
}

type disassembled struct {
	address int64
	text    string
}

var (
	dumpedSymbol      = regexp.MustCompile(`^[0-9a-f]+ <(.*)>:$`)
	dumpedInstruction = regexp.MustCompile(`^ *([0-9a-f]+):\s+([^#/]*)`)
	dumpedTarget      = regexp.MustCompile(`0x([0-9a-f]+) <.*>`)
)

func (w workshop) disassemble(args ...string) map[string][]disassembled {
	functions := map[string][]disassembled{}
	name := ""
	dump := w.tool("llvm-objdump-19", append(args, "-d", "-z", "--no-show-raw-insn", "--x86-asm-syntax=intel")...)
	for line := range strings.SplitSeq(dump, "\n") {
		// AArch64 writes # before a number, and x86 with spaces before a comment.
		line = strings.NewReplacer(" # ", "/", "#", "").Replace(line)
		if strings.HasSuffix(line, ">:") {
			name = dumpedSymbol.FindStringSubmatch(line)[1]
		} else if found := dumpedInstruction.FindStringSubmatch(line); found != nil {
			address, _ := strconv.ParseInt(found[1], 16, 64)
			functions[name] = append(functions[name],
				disassembled{address, strings.Join(strings.Fields(found[2]), " ")})
		}
	}
	return functions
}

func (d disassembled) target() (address int64, branches bool) {
	found := dumpedTarget.FindStringSubmatch(d.text)
	if found == nil {
		return 0, false
	}
	bits, _ := strconv.ParseUint(found[1], 16, 64)
	return int64(int32(bits)), true
}

// placeless names the target of a branch by its position among the instructions, or else by its distance.
func placeless(code []disassembled) (text string) {
	for _, in := range code {
		if address, branches := in.target(); branches {
			name := fmt.Sprint("distance ", address-code[0].address)
			if n := slices.IndexFunc(code, func(d disassembled) bool { return d.address == address }); n >= 0 {
				name = fmt.Sprint("instruction ", n)
			}
			in.text = dumpedTarget.ReplaceAllString(in.text, name)
		}
		shown, _, _ := strings.Cut(in.text, " <")
		text += shown + "; "
	}
	return text
}

// disagreements has the first for each name.
func (w workshop) disagreements(d dialect, cases []encoded) (found []string) {
	var source strings.Builder
	fmt.Fprintln(&source, d.directive)
	for n, c := range cases {
		fmt.Fprintf(&source, "theirs%d: %s\nours%[1]d:\n", n, c.assembly)
		for code := range slices.Chunk(c.code, len(d.nop)) {
			fmt.Fprintln(&source, d.raw, binary.LittleEndian.Uint32(append(slices.Clone(code), 0, 0, 0)))
		}
	}
	w.write("cases.s", source.String())
	w.tool("llvm-mc-19", append(d.flags, "-filetype=obj", "-o", "cases.o", "cases.s")...)
	functions := w.disassemble(append(slices.Clone(d.flags[1:]), "cases.o")...)
	reported := map[string]bool{}
	for n, c := range cases {
		ours := placeless(functions[fmt.Sprint("ours", n)])
		theirs := placeless(functions[fmt.Sprint("theirs", n)])
		if (ours != theirs || ours == "" || strings.Contains(ours, "<unknown>")) && !reported[c.name] {
			found = append(found, fmt.Sprintf("%s: %x is %q, and not %q", c.name, c.code, ours, theirs))
			reported[c.name] = true
		}
	}
	return found
}

func TestEncodingsAgreeWithLLVM(t *testing.T) {
	for _, name := range Targets() {
		t.Run(name, func(t *testing.T) {
			require.Contains(t, dialects, name)
			target := machines[name]().Target
			d := dialects[name]
			cases := d.others(target)
			for _, in := range target.Instructions {
				samples := samplesOf(target, d, in)
				assert.NotEmpty(t, samples, "the test does not know the instruction %s", in.Name)
				cases = append(cases, samples...)
			}
			for _, disagreement := range newWorkshop(t).disagreements(d, cases) {
				t.Error(disagreement)
			}
		})
	}
}

func TestEncodingCheckNoticesMistakes(t *testing.T) {
	for _, name := range Targets() {
		target := machines[name]().Target
		d := dialects[name]
		unknown := target.Instructions[0]
		unknown.Name = "novel.32"
		assert.Empty(t, samplesOf(target, d, unknown), name)
		cases := samplesOf(target, d, target.Instructions[0])[:2]
		cases[1].code[2] ^= 1
		assert.Len(t, newWorkshop(t).disagreements(d, cases), 1, name)
	}
}

func upTo(end int64) (numbers []int64) {
	for n := range end {
		numbers = append(numbers, n)
	}
	return numbers
}

// fill replaces $0, $1 and so on.
func fill(template string, parts ...any) string {
	for n, part := range parts {
		template = strings.ReplaceAll(template, fmt.Sprint("$", n), fmt.Sprint(part))
	}
	return template
}

func oneOf(word, list string) bool { return slices.Contains(strings.Fields(list), word) }

// encodedCalls takes the assembly of a call and a tail call, of the same by a pointer, and of a return.
func encodedCalls(target *mach.Target, assembly ...string) (all []encoded) {
	for n, symbol := range []int32{0, 0, mach.ByPointer, mach.ByPointer} {
		all = append(
			all,
			encodedBy(target, fill(assembly[n], symbolDistance),
				func(e *mach.Encoding) { target.Call(e, symbol, n%2 == 1) }),
		)
	}
	return append(all, encodedBy(target, assembly[len(all)], target.Return))
}
