package main

// A virtual machine's speed can halve from one run to the next, which hides a difference of a tenth.
// So a suite may run all the variants of a round at once, on one core. They then take turns every few milliseconds,
// and meet the same conditions. Each is charged its processor time.

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"time"
)

// timeTogether runs one round. Every build must have a command.
func timeTogether(s suite, program string, builds map[string]*build) error {
	type run struct {
		printed string
		took    time.Duration
		err     error
	}
	runs := make([]run, len(s.variants))
	var running sync.WaitGroup
	for i, v := range s.variants {
		running.Go(func() {
			runs[i].printed, runs[i].took, runs[i].err = runOnFirstCore(builds[v.name].Command)
		})
	}
	running.Wait()

	for i, v := range s.variants {
		milliseconds, err := s.timer(program, runs[i].printed, runs[i].took)
		if err := errors.Join(runs[i].err, err); err != nil {
			return fmt.Errorf("running %s as %s: %w", program, v.name, err)
		}
		builds[v.name].RunMilliseconds = append(builds[v.name].RunMilliseconds, milliseconds)
	}
	return nil
}

func runOnFirstCore(words []string) (printed string, processorTime time.Duration, err error) {
	command := exec.Command("taskset", append([]string{"--cpu-list", "0"}, words...)...)
	output, err := command.CombinedOutput()
	if err != nil {
		return "", 0, fmt.Errorf("%s: %w\n%s", command, err, output)
	}
	return strings.TrimSpace(string(output)), command.ProcessState.UserTime() + command.ProcessState.SystemTime(), nil
}
