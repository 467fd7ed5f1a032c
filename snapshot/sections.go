package snapshot

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

const (
	moduleHeaderSize = 8
	codeSectionID    = 10
)

// encodeKeepingValidSections encodes m without those custom sections that point into the input's
// bytes and would be wrong for the output's.
func encodeKeepingValidSections(m *wasm.Module, input []byte) []byte {
	scratch := wasm.Module{Customs: slices.Clone(m.Customs)}
	fragile := map[string]bool{}
	for _, name := range scratch.DropCodeOffsetSections() {
		fragile[name] = true
	}
	output := m.Encode()
	if len(fragile) == 0 {
		return output
	}
	sameCode := bytes.Equal(codeSection(input), codeSection(output))
	count := len(m.Customs)
	m.Customs = slices.DeleteFunc(m.Customs, func(custom wasm.Custom) bool {
		return fragile[custom.Name] && (!sameCode || !countsFromCode(custom.Name))
	})
	if len(m.Customs) == count {
		return output
	}
	return m.Encode()
}

// countsFromCode reports whether a section's offsets are from the start of the code section or of
// a body. Source maps count from the start of the file, and relocations also point into the data.
func countsFromCode(name string) bool {
	return strings.HasPrefix(name, ".debug") || name == "external_debug_info" || strings.HasPrefix(name, "metadata.code.")
}

func codeSection(binary []byte) []byte {
	for rest := binary[moduleHeaderSize:]; len(rest) > 0; {
		contents, after, _ := cutSized(rest[1:])
		if rest[0] == codeSectionID {
			return contents
		}
		rest = after
	}
	return nil
}

// droppedSectionsNotice returns "" if no section was dropped.
func droppedSectionsNotice(before, after []wasm.Custom) string {
	accounted := map[string]bool{}
	for _, custom := range after {
		accounted[custom.Name] = true
	}
	var dropped []string
	for _, custom := range before {
		if !accounted[custom.Name] {
			accounted[custom.Name] = true
			dropped = append(dropped, custom.Name)
		}
	}
	if len(dropped) == 0 {
		return ""
	}
	return fmt.Sprintf("dropped custom sections whose offsets would be wrong in the snapshot: %s", quoteAll(dropped, ", "))
}
