// Package source defines where a cache gets the values it does not hold.
//
// A source is a [Fetcher]. [Func] and [FetcherFunc] make one from a Go
// function, [NewHTTP] from a URL template and [NewCommand] from a command
// template. A [Router] chooses among several by key prefix.
//
// Keys are opaque bytes. Every source here passes them on unchanged, as data.
package source

import (
	"context"
	"time"
)

// Expired is the [Result.TTL] that makes the value stale as soon as it is fetched.
const Expired time.Duration = -1

// A Fetcher produces the value of a key.
type Fetcher interface {
	// Fetch returns the key's value, or an error that matches [ErrNotFound] if
	// it has none. Any other error is a failure of the source. Fetch is called
	// from many goroutines at once, and should return soon after ctx ends.
	Fetch(ctx context.Context, req Request) (Result, error)
}

// Request describes one fetch.
type Request struct {
	// Key is the whole key. It may hold any bytes.
	Key string
	// Term is a fencing token: it is higher for each fetch of the key.
	Term uint64
	// Peer is the id of the fetching peer.
	Peer string
	// Stale is the copy that is being refreshed, or nil. Its TTL is the lifetime
	// it was given, or [Expired]. It is read-only, but its Value and Tags may be
	// returned as they are in the new Result.
	Stale *Result
	// MaxValue is the size in bytes of the largest value the cache takes.
	// 0 means 16 MiB.
	MaxValue int
}

// Result is a fetched value and the rules for keeping it.
type Result struct {
	// Value belongs to the cache once it is returned: do not change it.
	Value []byte
	// TTL is how long the value is fresh. 0 means the configured TTL, and a
	// negative one, such as [Expired], means stale at once.
	TTL time.Duration
	// NoStore answers those who wait for this fetch and keeps nothing.
	NoStore bool
	// Tags name the groups with which the entry can be invalidated.
	Tags []string
	// ContentType is the value's media type, if it is known.
	ContentType string
	// ETag is the source's name for this version of the value. It comes back in
	// [Request.Stale].
	ETag string
}

// Func is a [Fetcher] that needs only the key. Its values get the configured
// TTL, and belong to the cache once they are returned.
type Func func(ctx context.Context, key string) ([]byte, error)

// Fetch calls f with the request's key.
func (f Func) Fetch(ctx context.Context, req Request) (Result, error) {
	value, err := f(ctx, req.Key)
	if err != nil {
		return Result{}, err
	}
	return Result{Value: value}, nil
}

// FetcherFunc is a [Fetcher] that sees the whole request and shapes the whole result.
type FetcherFunc func(ctx context.Context, req Request) (Result, error)

// Fetch calls f.
func (f FetcherFunc) Fetch(ctx context.Context, req Request) (Result, error) {
	return f(ctx, req)
}
