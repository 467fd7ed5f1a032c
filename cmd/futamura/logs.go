package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
)

// readLogs adds up the counts in some saved logs. The path "-" stands for stdin.
func readLogs(paths []string, stdin io.Reader, stderr io.Writer) (profile.Counts, error) {
	var all profile.Counts
	for _, path := range paths {
		one, stats, err := readLog(path, stdin)
		if pathError, ok := errors.AsType[*fs.PathError](err); ok {
			return profile.Counts{}, fmt.Errorf("cannot read the log %s: %w; give the path of a file",
				path, pathError.Err)
		}
		if path == "-" {
			path = "the standard input"
		}
		if err != nil {
			return profile.Counts{}, fmt.Errorf("cannot use %s: %w", path, err)
		}
		reportLog(stderr, path, stats)
		all = all.Plus(one)
	}
	return all, nil
}

func readLog(path string, stdin io.Reader) (profile.Counts, countlog.Stats, error) {
	if path == "-" {
		return countlog.Read(stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return profile.Counts{}, countlog.Stats{}, err
	}
	defer func() { _ = file.Close() }()
	return countlog.Read(file)
}

// isLog reports whether a file has lines of counts, whole or damaged.
func isLog(file []byte) bool {
	_, stats, _ := countlog.Decode(file)
	return stats.Lines+stats.Damaged > 0
}

// reportLog says what a log had. It says nothing for a profile, which has no lines.
func reportLog(stderr io.Writer, path string, stats countlog.Stats) {
	if stats.Lines == 0 {
		return
	}
	say(stderr, "read %s in %s from %s",
		count(stats.Reports, "report"), count(stats.Lines, "line"), engine.Escape(path))
	if isIncomplete(stats) {
		say(stderr, "warning: %s", engine.Escape(incompleteLog(path, stats)))
	}
}

func isIncomplete(stats countlog.Stats) bool { return stats.Damaged+stats.Unfinished > 0 }

func incompleteLog(path string, stats countlog.Stats) string {
	return fmt.Sprintf("%s has %s and %s, so some counts are missing; its whole lines are used",
		path, count(stats.Damaged, "damaged line"), count(stats.Unfinished, "unfinished report"))
}
