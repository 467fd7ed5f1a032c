package inspect

import (
	"fmt"
	"io"
	"strings"

	"github.com/futamura/futamura/internal/engine"
)

// WriteText writes the report for a terminal. Text from the guest is escaped.
func (r *Report) WriteText(w io.Writer) error {
	var text strings.Builder
	line := func(format string, args ...any) { text.WriteString(engine.Escape(fmt.Sprintf(format, args...)) + "\n") }
	for _, request := range r.shown() {
		line("request %d: %s: %s", request.Index, request.call(), request.result())
		for i := 0; i < len(request.Diagnoses) && (request.SameAs == request.Index || r.chosen != nil); i++ {
			d := request.Diagnoses[i]
			line("  %s", d.Problem)
			for depth, s := range d.Trail {
				line("    %4s %s: %s", map[bool]string{true: "at", false: "from"}[depth == 0], s.place(), s.What)
			}
			if d.Advice != "" {
				line("  to fix: %s", d.Advice)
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
	line("requests: %d; specialized: %d; still dispatching at run time: %d; failed: %d", len(r.requests), len(r.requests)-failed, dispatching, failed)
	_, err := io.WriteString(w, text.String())
	return err
}

func (r request) call() string {
	text := fmt.Sprintf("%s(%s)", r.Function, listArguments(r.Params))
	if len(r.Globals) > 0 {
		text += " with globals " + listArguments(r.Globals)
	}
	return text
}

func listArguments(arguments []argument) string {
	var parts []string
	for _, a := range arguments {
		switch {
		case a.Kind != "buffer":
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
	case r.SameAs != r.Index:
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
