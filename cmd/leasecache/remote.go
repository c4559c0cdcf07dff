package main

import (
	"context"
	"strconv"
	"time"

	"github.com/leasecache/leasecache/client"
)

// largestValue is the most that a peer's --max-value can be, so a command reads
// whatever the peers hold.
const largestValue = 1 << 30

// remote holds what every command that talks to a cluster is told.
type remote struct {
	urls    []string
	timeout time.Duration
	json    bool
}

// settings returns the shared settings, followed by the command's own.
func (r *remote) settings(own ...setting) []setting {
	return append([]setting{
		{name: "api", value: "URL,...", preset: "tcp://127.0.0.1:6001", set: into(&r.urls, parseURLs),
			usage: "the API of one or more peers"},
		{name: "timeout", value: "TIME", preset: "1m", set: into(&r.timeout, parsePositiveDuration),
			usage: "how long to wait for the answer"},
		{name: "json", set: into(&r.json, strconv.ParseBool),
			usage: "write the answer as a JSON object"},
	}, own...)
}

// call runs request with a client of the cluster, under the timeout.
func (r *remote) call(ctx context.Context, request func(context.Context, *client.CacheClient) error) error {
	c, err := client.New(r.urls, client.Options{Timeout: r.timeout, MaxValue: largestValue})
	if err != nil {
		return usagef("--api: %w", err)
	}
	defer c.Close()
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	if err := reach(ctx, r.urls); err != nil {
		return err
	}
	return request(ctx, c)
}
