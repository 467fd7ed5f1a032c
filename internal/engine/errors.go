package engine

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/futamura/futamura/internal/exceptions"
)

// TrapError says that the guest trapped.
type TrapError struct {
	// Reason is safe to print.
	Reason    string
	Backtrace Backtrace
	hostErr   error
	// fault locates a bad access. It is apart from Reason because equivalent code may fault elsewhere.
	fault string
}

func (e *TrapError) Error() string {
	return "the guest trapped: " + e.fault + e.Reason + e.Backtrace.String()
}

var memoryFault = regexp.MustCompile(`^memory fault at [^:]*: `)

// Unwrap returns the error of the host function that caused the trap, if one did.
func (e *TrapError) Unwrap() error { return e.hostErr }

// OutOfFuel reports whether the guest ran for longer than [Options.Fuel] allows.
func (e *TrapError) OutOfFuel() bool { return strings.HasPrefix(e.Reason, "all fuel consumed") }

// ExitError says that the guest called WASI's proc_exit, even if with status 0.
type ExitError struct {
	Status    int
	Backtrace Backtrace
}

func (e *ExitError) Error() string {
	return fmt.Sprintf("the guest exited with status %d%v", e.Status, e.Backtrace)
}

// The bindings give frames for some errors only, but the text of every error has this layout:
//
//	error while executing at wasm backtrace:
//	    0:   0x2a - module!function
//
//	Caused by:
//	    wasm trap: reason
const (
	backtraceHeading = "error while executing at wasm backtrace:"
	causeHeading     = "\n\nCaused by:\n"
	// rustBacktraceHeading follows when RUST_BACKTRACE is set.
	rustBacktraceHeading = "\n\nStack backtrace:\n"
)

func hasBacktrace(err error) bool { return strings.Contains(err.Error(), backtraceHeading) }

func guestError(err, hostErr error, binary []byte) error {
	frames, cause := splitMessage(err.Error())
	backtrace := parseBacktrace(frames, binary)
	var exit *ExitError
	if errors.As(hostErr, &exit) {
		return &ExitError{Status: exit.Status, Backtrace: backtrace}
	}
	if hostErr != nil {
		return &TrapError{Reason: Escape(hostErr.Error()), Backtrace: backtrace, hostErr: hostErr}
	}
	if len(backtrace) > 0 && strings.HasSuffix(backtrace[0], exceptions.Uncaught) {
		return &TrapError{Reason: exceptions.Uncaught}
	}
	reason := strings.ReplaceAll(joinCauses(cause), "wasm trap: ", "")
	fault := memoryFault.FindString(reason)
	return &TrapError{Reason: reason[len(fault):], Backtrace: backtrace, fault: fault}
}

func splitMessage(message string) (frames, cause string) {
	_, rest, found := strings.Cut(message, backtraceHeading)
	// The last heading is Wasmtime's own; a function's name could hold another.
	end := strings.LastIndex(rest, causeHeading)
	if !found || end < 0 {
		return "", message
	}
	return rest[:end], rest[end:]
}

var causeNumber = regexp.MustCompile(`^\d+: `)

func oneLine(err error) string { return joinCauses(err.Error()) }

// joinCauses flattens Wasmtime's numbered list of causes.
func joinCauses(message string) string {
	message, _, _ = strings.Cut(message, rustBacktraceHeading)
	var causes []string
	for line := range strings.Lines(strings.ReplaceAll(message, causeHeading, "\n")) {
		if line = causeNumber.ReplaceAllString(strings.TrimSpace(line), ""); line != "" {
			causes = append(causes, line)
		}
	}
	return Escape(strings.Join(causes, ": "))
}

// Escape makes a guest's text safe for a terminal: whatever does not print is spelled as in Go.
func Escape(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r == utf8.RuneError || !strconv.IsPrint(r) }) {
		return text
	}
	quoted := strconv.Quote(text)
	return quoted[1 : len(quoted)-1]
}
