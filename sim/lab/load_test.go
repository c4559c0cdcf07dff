//go:build unix

package lab

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
)

const (
	loadKeys = 12
	// readEvery is the pause between the reads of one caller.
	readEvery = 100 * time.Millisecond
)

func loadKey(i int) string { return fmt.Sprintf("load-%d", i) }

// read gets key through the CacheClient, and returns the term of the fetch that
// the value came from.
func (c *cluster) read(ctx context.Context, key string, opts ...client.ReadOption) (uint64, error) {
	entry, err := c.client.Get(ctx, key, opts...)
	if err != nil {
		return 0, fmt.Errorf("reading %s: %w", key, err)
	}
	if want := valueOf(key, entry.Term); string(entry.Value) != want {
		return 0, fmt.Errorf("read %q, and by its key and term it should be %q", entry.Value, want)
	}
	return entry.Term, nil
}

// startLoad keeps two callers reading each load key, one of which takes no stale
// copy. The keys expire within seconds, and their fetches take from no time to
// more than a lease, so a fault always meets some in flight. Any error fails the
// test. stop waits for the reads in flight, and returns how many were made.
func (c *cluster) startLoad() (stop func() int64) {
	var reads atomic.Int64
	var stopping atomic.Bool
	var callers []func()
	for i := range loadKeys {
		key, delay := loadKey(i), time.Duration(i*i)*20*time.Millisecond
		c.origin.treat(key, behaviour{delay: delay, ttl: delay.Truncate(time.Second) + time.Second})
		for _, opts := range [][]client.ReadOption{nil, {client.Fresh()}} {
			callers = append(callers, background(c.t, readEvery, func() {
				if stopping.Load() {
					return
				}
				if _, err := c.read(c.t.Context(), key, opts...); c.t.Context().Err() == nil {
					assert.NoError(c.t, err)
					reads.Add(1)
				}
			}))
		}
	}
	return func() int64 {
		stopping.Store(true)
		for _, stop := range callers {
			stop()
		}
		return reads.Load()
	}
}

// crowd is a set of callers that wait for one key, spread over all peers.
type crowd struct {
	c       *cluster
	key     string
	waiting sync.WaitGroup
	terms   [30]uint64
	errs    [30]error
}

// holdFetch has a crowd ask for a new key, and returns with the fetch in flight.
// The origin answers no request for the key until it is told to.
func (c *cluster) holdFetch(key string) (*crowd, request) {
	c.t.Helper()
	c.origin.treat(key, held)
	return c.gather(key), c.origin.await(c.t, key, 1)
}

// gather has a new crowd ask for key.
func (c *cluster) gather(key string) *crowd {
	w := &crowd{c: c, key: key}
	for i := range w.terms {
		w.waiting.Go(func() { w.terms[i], w.errs[i] = c.read(c.t.Context(), key) })
	}
	c.t.Cleanup(w.waiting.Wait)
	return w
}

// serve answers the nth request for the crowd's key, and checks that it is the
// last and that every caller gets its value.
func (w *crowd) serve(nth int) {
	c := w.c
	c.t.Helper()
	r := c.origin.await(c.t, w.key, nth)
	// A request too many is then counted, and does not leave the callers waiting.
	c.origin.treat(w.key, behaviour{})
	c.expectRequests(w.key, nth)
	c.origin.answer(r)
	w.waiting.Wait()
	c.expectRequests(w.key, nth)
	for i, term := range w.terms {
		require.NoError(c.t, w.errs[i])
		require.Equal(c.t, r.term, term, "a caller got the value of another fetch")
	}
}
