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
		operands: []string{"KEY..."},
		summary:  "write a key's value to stdout",
		details: `Write a key's value to stdout. If the cluster lacks it, wait for the one fetch.
Several keys need --json, and get a line each.
The exit status is 1 if a key is not found.`,
		examples: []string{
			"leasecache get user:42",
			"leasecache get user:42 --json --api 10.0.0.1:6001,10.0.0.2:6001",
			"leasecache get user:1 user:2 user:3 --json --consistency quorum",
			"leasecache get -- -key-with-a-dash",
		},
		settings: o.settings(client.One,
			setting{name: "fresh", set: into(&o.fresh, strconv.ParseBool), usage: "wait for the refresh rather than take a stale copy"},
			setting{name: "peek", set: into(&o.peek, strconv.ParseBool), usage: "read one peer's copy, and never fetch"},
		),
		run: func(ctx context.Context, operands []string) error { return get(ctx, &o, operands) },
	}
}

func get(ctx context.Context, o *getOptions, keys []string) error {
	opts := []client.ReadOption{o.consistency}
	switch {
	case len(keys) > 1 && !o.json:
		return usagef("unexpected argument %s: add --json to get several keys, or quote a key that has spaces", quoteKey(keys[1]))
	case o.fresh && o.peek:
		return usagef("--fresh waits for a fetch and --peek never starts one: keep one")
	case o.peek && o.consistency != client.One:
		return usagef("--peek reads one peer's copy and --consistency %v asks several: keep one", o.consistency)
	case o.fresh:
		opts = append(opts, client.Fresh())
	case o.peek:
		opts = append(opts, client.Peek())
	}
	return o.call(ctx, func(ctx context.Context, c *client.CacheClient) error {
		out := results{json: o.json}
		for i, got := range c.GetMany(ctx, keys, opts...) {
			switch {
			case got.Err != nil:
				out.failed(keyResult(keys[i]), o.explain(keys[i], got.Err))
			case o.json:
				line := keyResult(keys[i])
				line.entryJSON = newEntryJSON(got.Entry)
				out.print(line)
			default:
				return writeValue(os.Stdout, got.Value, isTerminal(os.Stdout))
			}
		}
		return out.end()
	})
}

func (o *getOptions) explain(key string, err error) error {
	switch {
	case errors.Is(err, client.ErrNotFound) && o.peek:
		return client.ErrNotFound.Errorf("the peer holds no copy of %s", quoteKey(key))
	case errors.Is(err, client.ErrNotFound):
		return client.ErrNotFound.Errorf("%s was not found", quoteKey(key))
	}
	return fmt.Errorf("cannot get %s: %w", quoteKey(key), err)
}
