package inspect

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/futamura/futamura/internal/engine"
)

// WriteText writes the report for a terminal. Text from the guest is escaped.
func (r *Report) WriteText(w io.Writer) error {
	var out printer
	out.interpreters(r)
	groups := r.groupDiagnoses()
	for _, request := range r.shown() {
		out.line("request %d: %s: %s", request.Index, request.call(), request.result())
		// In the full list, the first of some equal requests has given their diagnoses already.
		if request.isRepeat() && r.chosen == nil {
			continue
		}
		// A real guest has thousands of requests with one cause, which is given in full just once.
		var earlier []int
		for _, d := range slices.Concat(request.Diagnoses, request.Notes) {
			group := groups[d.Problem]
			if group[0] == request.Index {
				out.diagnosis(d, len(group)-1)
			} else if !slices.Contains(earlier, group[0]) {
				earlier = append(earlier, group[0])
				out.line("  see request %d", group[0])
			}
		}
	}

	var failed, dispatching int
	for _, request := range r.requests {
		if request.Outcome == outcomeFailed {
			failed++
		} else if len(request.Diagnoses) > 0 {
			dispatching++
		}
	}
	out.line("requests: %d; specialized: %d; still dispatching at run time: %d; failed: %d",
		len(r.requests), len(r.requests)-failed, dispatching, failed)
	_, err := io.WriteString(w, out.text.String())
	return err
}

// groupDiagnoses lists, for each problem, the requests that are shown and have it.
func (r *Report) groupDiagnoses() map[string][]int {
	groups := map[string][]int{}
	for _, request := range r.shown() {
		for _, d := range slices.Concat(request.Diagnoses, request.Notes) {
			group := groups[d.Problem]
			if len(group) == 0 || group[len(group)-1] != request.Index {
				groups[d.Problem] = append(group, request.Index)
			}
		}
	}
	return groups
}

// printer escapes every line as a whole, so that no name from the guest can reach the terminal as a control sequence.
type printer struct{ text strings.Builder }

func (p *printer) line(format string, args ...any) {
	p.text.WriteString(engine.Escape(fmt.Sprintf(format, args...)) + "\n")
}

// diagnosis writes one that so many other requests have too.
func (p *printer) diagnosis(d diagnosis, others int) {
	p.line("  %s", d.Problem)
	for i, s := range d.Trail {
		preposition := "from"
		if i == 0 {
			preposition = "at"
		}
		p.line("    %4s %s: %s", preposition, s.place(), s.What)
	}
	if d.Advice != "" {
		p.line("  to fix: %s", d.Advice)
	}
	if others > 0 {
		p.line("  other requests with this cause: %d", others)
	}
}

// call writes a request as the call that it stands for.
func (r request) call() string {
	text := fmt.Sprintf("%s(%s)", r.Function, listArguments(r.Params))
	if len(r.Globals) > 0 {
		text += " with globals " + listArguments(r.Globals)
	}
	if r.Name != "" {
		return r.Name + " = " + text
	}
	return text
}

func listArguments(arguments []argument) string {
	var parts []string
	for _, a := range arguments {
		switch {
		case a.Kind != kindBuffer:
			parts = append(parts, strings.TrimSpace(a.Kind+" "+a.Value))
		case a.Length > previewBytes:
			parts = append(parts, fmt.Sprintf("buffer of %d [%s ...]", a.Length, a.Value))
		default:
			parts = append(parts, fmt.Sprintf("buffer of %d [%s]", a.Length, a.Value))
		}
	}
	return strings.Join(parts, ", ")
}

func (r request) result() string {
	switch {
	case r.isRepeat():
		return fmt.Sprintf("%s, same as request %d", r.Outcome, r.SameAs)
	case r.Outcome == outcomeFailed:
		return r.Outcome
	}
	return fmt.Sprintf("%s, %d bytes", r.Outcome, r.Bytes)
}

func (s step) place() string {
	if s.File != "" {
		return fmt.Sprintf("%s:%d (%s+%#x)", s.File, s.Line, s.Function, s.Offset)
	}
	return fmt.Sprintf("%s+%#x", s.Function, s.Offset)
}
