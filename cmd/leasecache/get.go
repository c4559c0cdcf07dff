package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/leasecache/leasecache/client"
)

type getOptions struct {
	remote
	fresh, peek bool
}

func getCommand() command {
	var o getOptions
	return command{
		name:     "get",
		operands: []string{"KEY"},
		summary:  "write a key's value to stdout",
		details: `Write a key's value to stdout. If the cluster lacks it, wait for the one fetch.
The exit status is 1 if the key is not found.`,
		examples: []string{
			"leasecache get user:42",
			"leasecache get user:42 --json --api 10.0.0.1:6001,10.0.0.2:6001",
			"leasecache get -- -key-with-a-dash",
		},
		settings: o.settings(
			setting{name: "fresh", set: into(&o.fresh, strconv.ParseBool), usage: "wait for the refresh rather than take a stale copy"},
			setting{name: "peek", set: into(&o.peek, strconv.ParseBool), usage: "read one peer's copy, and never fetch"},
		),
		run: func(ctx context.Context, operands []string) error { return get(ctx, &o, operands[0]) },
	}
}

func get(ctx context.Context, o *getOptions, key string) error {
	var opts []client.ReadOption
	switch {
	case o.fresh && o.peek:
		return usagef("--fresh waits for a fetch and --peek never starts one: keep one")
	case o.fresh:
		opts = append(opts, client.Fresh())
	case o.peek:
		opts = append(opts, client.Peek())
	}
	return o.call(ctx, func(ctx context.Context, c *client.CacheClient) error {
		entry, err := c.Get(ctx, key, opts...)
		switch {
		case errors.Is(err, client.ErrNotFound) && o.peek:
			return client.ErrNotFound.Errorf("the peer holds no copy of %s", quoteKey(key))
		case errors.Is(err, client.ErrNotFound):
			return client.ErrNotFound.Errorf("%s was not found", quoteKey(key))
		case err != nil:
			return fmt.Errorf("cannot get %s: %w", quoteKey(key), err)
		case o.json:
			return writeJSON(os.Stdout, newEntryJSON(key, entry))
		}
		return writeValue(os.Stdout, entry.Value, isTerminal(os.Stdout))
	})
}
