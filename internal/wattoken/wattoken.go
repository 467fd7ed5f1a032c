// Package wattoken divides WebAssembly's text format, or a test script, into tokens.
package wattoken

import (
	"errors"
	"strings"
)

// Length measures the token that starts a text. A comment is a token, as is each byte of white space.
func Length(text string) (int, error) {
	switch {
	case strings.HasPrefix(text, ";;"):
		return lengthBefore(text, func(r rune) bool { return r == '\n' || r == '\r' }), nil
	case strings.HasPrefix(text, "(;"):
		return blockCommentLength(text)
	case text[0] == '"':
		return stringLength(text)
	case endsAtom(rune(text[0])):
		return 1, nil
	default:
		return lengthBefore(text, endsAtom), nil
	}
}

func endsAtom(r rune) bool { return r <= ' ' || strings.ContainsRune(`();"`, r) }

func lengthBefore(text string, isEnd func(rune) bool) int {
	if at := strings.IndexFunc(text, isEnd); at >= 0 {
		return at
	}
	return len(text)
}

// blockCommentLength allows for comments within the comment.
func blockCommentLength(text string) (int, error) {
	depth := 0
	for at := 0; at < len(text); {
		switch {
		case strings.HasPrefix(text[at:], "(;"):
			depth++
			at += len("(;")
		case strings.HasPrefix(text[at:], ";)"):
			depth--
			at += len(";)")
		default:
			at++
		}
		if depth == 0 {
			return at, nil
		}
	}
	return 0, errors.New("the comment is never closed")
}

func stringLength(text string) (int, error) {
	for at := 1; at < len(text); at++ {
		switch text[at] {
		case '"':
			return at + 1, nil
		case '\\':
			at++ // The next byte is escaped, and may be a quote.
		}
	}
	return 0, errors.New("the string is never closed")
}
