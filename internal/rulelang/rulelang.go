// Package rulelang parses the notation that the optimizer's rules and the instruction selector's share.
// It gives the terms no meaning: each engine resolves the names, and checks them, in its own way.
//
// A rule starts a line, and goes on in each following one that starts with an arrow, a bracket or "if".
// A line that starts with # is a comment.
//
//	rule = name ":" term arrow term* ("if" term)*
//	term = word | "(" word term* ")"
//
// What is written stands for several rules if it uses either of two abbreviations, which are expanded as text:
//
//	{a,b}       each choice in turn; several lists advance together
//	iN, fN, N   both widths, 32 and then 64
package rulelang

import (
	"fmt"
	"strings"
)

// The arrows that may follow a pattern.
const (
	Replaces = "=>" // the result stands in for what matched
	Offers   = "~>" // the result is an alternative to what matched
)

// Rule is one rule of a file, at one width and with one choice from each list.
type Rule struct {
	// Name is followed by /32 or /64 if what is written stands for both widths.
	Name string
	Line int

	Pattern    Term
	Arrow      string
	Results    []Term
	Conditions []Term
}

// Term is a word, or a word applied to terms.
type Term struct {
	Name string
	Args []Term
	// IsApplication says that the term is in brackets. It tells (f) from f.
	IsApplication bool
}

// String returns the term as it is written.
func (t Term) String() string {
	if !t.IsApplication {
		return t.Name
	}
	words := []string{t.Name}
	for _, arg := range t.Args {
		words = append(words, arg.String())
	}
	return "(" + strings.Join(words, " ") + ")"
}

// Locate adds the rule's line and name to a mistake that was found in it.
func (r *Rule) Locate(mistake error) error {
	return fmt.Errorf("line %d: %s: %w", r.Line, r.Name, mistake)
}

// Parse returns the rules of a file in order, with their abbreviations expanded.
func Parse(text string) ([]Rule, error) {
	var rules []Rule
	seen := map[string]bool{}
	for i, line := range joinContinuations(strings.Split(text, "\n")) {
		number := i + 1
		if line == "" || line[0] == '#' {
			continue
		}
		name, body, hasColon := strings.Cut(line, ":")
		if !hasColon || name == "" || strings.ContainsAny(name, " \t()") {
			return nil, fmt.Errorf("line %d: a rule must start with a name and a colon", number)
		}
		if seen[name] {
			return nil, fmt.Errorf("line %d: there is already a rule named %s", number, name)
		}
		seen[name] = true

		variants, err := expand(body)
		if err != nil {
			return nil, fmt.Errorf("line %d: %s: %w", number, name, err)
		}
		for _, v := range variants {
			r := Rule{Name: name + v.suffix, Line: number}
			if err := parseBody(&r, v.text); err != nil {
				return nil, r.Locate(err)
			}
			rules = append(rules, r)
		}
	}
	return rules, nil
}

// joinContinuations trims the lines, and moves all of each rule to its first. The others become empty,
// so that the numbers of the lines stay right.
func joinContinuations(lines []string) []string {
	start := 0
	for i := range lines {
		lines[i] = strings.TrimSpace(lines[i])
		word, _, _ := strings.Cut(lines[i], " ")
		isContinuation := word == Replaces || word == Offers || word == "if" || strings.HasPrefix(word, "(")
		followsRule := start < i && lines[start] != "" && lines[start][0] != '#'
		if !isContinuation || !followsRule {
			start = i
			continue
		}
		lines[start] += " " + lines[i]
		lines[i] = ""
	}
	return lines
}
