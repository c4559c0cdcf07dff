package client

import (
	"context"
	"time"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/retry"
)

// Entry is what a read returns: the value, when it expires, its term, and whether
// it is stale.
type Entry = wire.Entry

// A ReadOption changes how one read is answered.
type ReadOption = wire.ReadOption

// Fresh makes a read wait for the refresh of a stale entry, and fail if that fails.
func Fresh() ReadOption { return wire.Fresh() }

// ExpiringAfter makes a read take a stale copy only if that expired after t.
func ExpiringAfter(t time.Time) ReadOption { return wire.ExpiringAfter(t) }

// Peek makes a read return the copy that one peer holds, and never fetch.
func Peek() ReadOption { return wire.Peek() }

// Get returns the entry for key. A stale entry is returned at once, marked Stale,
// and refreshed behind the call. If there is no entry, Get waits for the one
// fetch that the cluster makes.
//
// The error matches one of this package's Err constants, or context.Canceled.
func (c *CacheClient) Get(ctx context.Context, key string, opts ...ReadOption) (Entry, error) {
	if err := wire.CheckKey(key); err != nil {
		return Entry{}, err
	}
	req := wire.Request{Op: wire.OpGet, Key: key, Read: wire.NewRead(opts)}
	reply, err := c.caller.Do(ctx, retry.Limits{Timeout: c.opts.Timeout}, c.peers, req)
	if err != nil {
		return Entry{}, err
	}
	if len(reply.Value) > c.opts.MaxValue {
		return Entry{}, ErrTooLarge.Errorf("the value has %d bytes, and the client's MaxValue is %d", len(reply.Value), c.opts.MaxValue)
	}
	return reply.Entry()
}
