// Package rulelang reads the notation that the optimizer's rules and the instruction selectors' share.
package rulelang

import (
	"fmt"
	"regexp"
	"strings"
)

// Rule is one line, at one width and with one choice from each list in braces.
type Rule struct {
	Name   string
	Line   int
	Tokens []string
}

var (
	anyWidth = regexp.MustCompile(`([if]|\b)N(\b|_)`)
	choices  = regexp.MustCompile(`\{[^{}]*\}`)
	token    = regexp.MustCompile(`[()]|[^\s()]+`)
)

// Read expands a file of rules.
func Read(text string) (all []Rule, err error) {
	names := map[string]bool{}
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, body, _ := strings.Cut(line, ":")
		if names[name] {
			return nil, fmt.Errorf("line %d: there is already a rule named %s", i+1, name)
		}
		names[name] = true
		bodies, ok := expandChoices(body)
		if !ok {
			return nil, fmt.Errorf("line %d: the lists in braces differ in length", i+1)
		}
		for _, body := range bodies {
			suffixes := []string{""}
			if anyWidth.MatchString(body) {
				suffixes = []string{"/32", "/64"}
			}
			for _, suffix := range suffixes {
				all = append(all, Rule{name + suffix, i + 1, token.FindAllString(anyWidth.ReplaceAllString(body, "${1}"+strings.TrimPrefix(suffix, "/")+"${2}"), -1)})
			}
		}
	}
	return all, nil
}

// expandChoices takes the first of every list, then the second, and so on.
func expandChoices(body string) (bodies []string, ok bool) {
	count, ok := strings.Count(choices.FindString(body), ",")+1, true
	for i := range count {
		bodies = append(bodies, choices.ReplaceAllStringFunc(body, func(list string) string {
			items := strings.Split(list[1:len(list)-1], ",")
			ok = ok && len(items) == count
			return items[i%len(items)]
		}))
	}
	return bodies, ok
}
