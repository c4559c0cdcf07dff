package main

import (
	"context"
	"strconv"
	"sync"

	"github.com/leasecache/leasecache/client"
)

type delOptions struct {
	remote
	stale bool
}

func delCommand() command {
	var o delOptions
	return command{
		name:     "del",
		operands: []string{"KEY..."},
		summary:  "delete keys, or mark them stale",
		details: `Delete keys, whether or not they are there. The next read asks the source.
Each key succeeds or fails alone. A failure says if it may still take effect.`,
		examples: []string{
			"leasecache del user:42",
			"leasecache del user:1 user:2 user:3 --json",
			"leasecache del front-page --stale",
		},
		settings: o.settings(client.Quorum,
			setting{name: "stale", set: into(&o.stale, strconv.ParseBool), usage: "only expire the value; with a source, it is served while it is refreshed"},
		),
		run: func(ctx context.Context, keys []string) error { return del(ctx, &o, keys) },
	}
}

func del(ctx context.Context, o *delOptions, keys []string) error {
	return o.call(ctx, func(ctx context.Context, c *client.CacheClient) error {
		out := results{json: o.json}
		if o.stale {
			for i, err := range markStale(ctx, c, keys, o.consistency) {
				out.wrote(keyResult(keys[i]), "mark "+quoteKey(keys[i])+" stale", err)
			}
			return out.end()
		}
		for i, err := range c.DeleteMany(ctx, keys, o.consistency) {
			out.wrote(keyResult(keys[i]), "delete "+quoteKey(keys[i]), err)
		}
		return out.end()
	})
}

// markStale overlaps its calls, so that they share the peers' writes to disk.
func markStale(ctx context.Context, c *client.CacheClient, keys []string, level client.Consistency) []error {
	const atOnce = 64
	errs := make([]error, len(keys))
	var workers sync.WaitGroup
	for first := range min(atOnce, len(keys)) {
		workers.Go(func() {
			for i := first; i < len(keys); i += atOnce {
				errs[i] = c.MarkStale(ctx, keys[i], level)
			}
		})
	}
	workers.Wait()
	return errs
}
