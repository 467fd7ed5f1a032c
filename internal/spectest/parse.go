package spectest

import (
	"fmt"
	"strings"

	"github.com/futamura/futamura/internal/wattoken"
)

// parse returns the commands of a script, which is a sequence of S-expressions.
func parse(text string) ([]*Node, error) {
	type openList struct {
		*Node
		start int // the offset of its "("
	}
	script := &Node{}
	open := []openList{{Node: script}}
	line := 1
	for at := 0; at < len(text); {
		length, err := wattoken.Length(text[at:])
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		end := at + length
		token := text[at:end]
		parent := open[len(open)-1]
		switch {
		case token == "(":
			list := &Node{Line: line}
			parent.Items = append(parent.Items, list)
			open = append(open, openList{Node: list, start: at})
		case token == ")":
			if parent.Node == script {
				return nil, fmt.Errorf("line %d: no list is open", line)
			}
			parent.Text = text[parent.start:end]
			open = open[:len(open)-1]
		case !isSpaceOrComment(token):
			parent.Items = append(parent.Items, &Node{Text: token, Line: line})
		}
		line += strings.Count(token, "\n")
		at = end
	}
	if len(open) > 1 {
		return nil, fmt.Errorf("line %d: the list is never closed", open[1].Line)
	}
	// A script may also be the bare fields of one module. The only such script starts with a function.
	if script.Item(0).Head() == "func" {
		return parse("(module " + text + ")")
	}
	return script.Items, nil
}

func isSpaceOrComment(token string) bool {
	return token[0] <= ' ' || token[0] == ';' || strings.HasPrefix(token, "(;")
}
