package main

import (
	"context"
	"encoding/binary"
	"os"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
)

// additions is what a tool did to a snapshot, read from its output and not from its own account.
type additions struct {
	// BytesAdded is the size of the bodies of the functions that the snapshot did not have, and any growth of the others.
	BytesAdded int `json:"bytes_added"`
	// Fulfilled has a character for each request: '+' if it was answered, and '-' if not.
	Fulfilled string `json:"fulfilled"`
}

func compareModules(snapshotPath, outputPath string) (result additions, err error) {
	before, err := readModule(snapshotPath)
	if err != nil {
		return result, err
	}
	after, err := readModule(outputPath)
	if err != nil {
		return result, err
	}
	original := bodies(before)
	for i, body := range bodies(after) {
		if i < len(original) {
			result.BytesAdded += max(0, len(body)-len(original[i]))
		} else {
			result.BytesAdded += len(body)
		}
	}
	heap, err := snapshot.OpenHeap(context.Background(), before)
	if err != nil {
		return result, err
	}
	current := memoryOf(after)
	var marks []byte
	for _, request := range heap.Requests() {
		slot, mark := request.AnswerAddress(), byte('-')
		if binary.LittleEndian.Uint32(current[slot:]) >= before.Tables[0].Limits.Min {
			mark = '+'
		}
		marks = append(marks, mark)
	}
	result.Fulfilled = string(marks)
	return result, nil
}

func readModule(path string) (*wasm.Module, error) {
	contents, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return wasm.Decode(contents)
}

func bodies(m *wasm.Module) (all [][]byte) {
	for _, function := range m.Funcs {
		if !function.Imported {
			all = append(all, function.Body)
		}
	}
	return all
}

func memoryOf(m *wasm.Module) []byte {
	memory := make([]byte, int(m.Memories[0].Limits.Min)*wasm.PageSize)
	for _, data := range m.Data {
		if data.Mode == wasm.Active && data.Memory == 0 {
			offset, _ := m.EvalConst(data.Offset)
			copy(memory[offset:], data.Bytes)
		}
	}
	return memory
}
