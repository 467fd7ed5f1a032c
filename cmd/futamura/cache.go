package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/cache"
)

// cacheFlags choose the caches of a build.
type cacheFlags struct {
	off     bool
	options cache.Options
}

func (c *cacheFlags) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&c.off, "no-cache", false, "read and write no cache")
	sizeFlag(cmd, &c.options.MaxBytes, "cache-max-size", cache.DefaultMaxBytes, "keep a cache within `SIZE`")
}

func (c *cacheFlags) registerFiles(cmd *cobra.Command) {
	cmd.Flags().StringVar(&c.options.File, "cache", "", "keep specialized functions in `FILE`, not in your own cache")
	cmd.Flags().StringArrayVar(&c.options.ReadOnly, "cache-ro", nil, "also look for them in `FILE` (repeatable)")
}

// open returns nil if caching is off. The second result closes the cache.
func (c *cacheFlags) open(warn func(string)) (*cache.Cache, func()) {
	if c.off {
		return nil, func() {}
	}
	c.options.Warn = warn
	opened := cache.Open(c.options)
	return opened, opened.Close
}

func newCacheCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "cache", Short: "Look after a cache", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return errors.New("say what to do: futamura cache stats, prune, clear or check")
		},
	}
	named := cmd.PersistentFlags().String("cache", "", "act on `FILE`, not on your own cache")
	add := func(name, short string, action func(path string, out io.Writer) error) *cobra.Command {
		sub := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) (err error) {
			path := *named
			if path == "" {
				if path, err = cache.DefaultFile(); err != nil {
					return err
				}
			}
			return action(path, cmd.OutOrStdout())
		}}
		cmd.AddCommand(sub)
		return sub
	}
	var maxBytes int64
	add("stats", "Show where it is and what it holds", showCache)
	prune := add("prune", "Evict the entries used least recently", changeThenShow(func(path string) error { return cache.Prune(path, maxBytes) }))
	sizeFlag(prune, &maxBytes, "max-size", cache.DefaultMaxBytes, "keep entries up to `SIZE`")
	add("clear", "Remove every entry", changeThenShow(cache.Clear))
	add("check", "Verify its structure and checksums", func(path string, out io.Writer) error {
		entries, err := cache.Check(path)
		if err == nil {
			say(out, "%s is sound; entries checked: %d", path, entries)
		}
		return err
	})
	return cmd
}

func changeThenShow(change func(path string) error) func(string, io.Writer) error {
	return func(path string, out io.Writer) error {
		if err := change(path); err != nil {
			return err
		}
		return showCache(path, out)
	}
}

func showCache(path string, out io.Writer) error {
	stats, err := cache.ReadStats(path)
	if err == nil {
		say(out, "file:              %s (%v)", path, new(size(stats.FileBytes)))
		say(out, "results:           %d (%v)", stats.Results, new(size(stats.ResultBytes)))
		say(out, "compiled modules:  %d (%v)", stats.NativeCode, new(size(stats.NativeCodeBytes)))
	}
	return err
}
