package main

import (
	"context"
	"encoding/binary"
	"os"

	"github.com/futamura/futamura/internal/branches"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
)

// additions is what a tool did to a snapshot. It is read from the output, so both tools are judged by the same rule.
type additions struct {
	// BytesAdded is how much the code has grown.
	BytesAdded int `json:"bytes_added,omitzero"`
	// Fulfilled has a mark for each request.
	Fulfilled string `json:"fulfilled,omitzero"`
}

// The marks for requests.
const (
	fulfilled   = '+'
	unfulfilled = '-'
)

func compareModules(snapshotPath, outputPath string) (additions, error) {
	before, err := readModule(snapshotPath)
	if err != nil {
		return additions{}, err
	}
	after, err := readModule(outputPath)
	if err != nil {
		return additions{}, err
	}
	marks, err := markRequests(before, after)
	return additions{BytesAdded: codeBytes(after) - codeBytes(before), Fulfilled: marks}, err
}

// codeBytes counts the bodies, and the branch hints that go with them. It does not depend on the functions' order.
func codeBytes(m *wasm.Module) (total int) {
	for _, function := range m.Funcs {
		total += len(function.Body)
	}
	for _, custom := range m.Customs {
		if custom.Name == branches.HintSection {
			total += len(custom.Bytes)
		}
	}
	return total
}

func markRequests(before, after *wasm.Module) (string, error) {
	heap, err := snapshot.OpenHeap(context.Background(), before)
	if err != nil {
		return "", err
	}
	memory := initialMemory(after)
	var marks []byte
	for _, request := range heap.Requests() {
		// The answer is an index in the table, and only a new function lies past the table's old end.
		answer := binary.LittleEndian.Uint32(memory[request.AnswerAddress():])
		if answer >= before.Tables[0].Limits.Min {
			marks = append(marks, fulfilled)
		} else {
			marks = append(marks, unfulfilled)
		}
	}
	return string(marks), nil
}

func readModule(path string) (*wasm.Module, error) {
	contents, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return wasm.Decode(contents)
}

func initialMemory(m *wasm.Module) []byte {
	memory := make([]byte, int(m.Memories[0].Limits.Min)*wasm.PageSize)
	for _, data := range m.Data {
		if data.Mode == wasm.Active && data.Memory == 0 {
			offset, _ := m.EvalConst(data.Offset)
			copy(memory[offset:], data.Bytes)
		}
	}
	return memory
}
