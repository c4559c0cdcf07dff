package fsm

import (
	"math/rand/v2"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// Config describes one peer to its Machine. Every field must be set.
type Config struct {
	Self  slots.Peer
	Table *slots.Table
	Store Store
	Rand  *rand.Rand
	// Policy returns the settings that apply to a key.
	Policy func(key string) Policy

	// Lease is how long a promise lasts. All peers must use the same.
	Lease time.Duration
	// RestartWait is how long promises from before this start may still last:
	// the longer of Lease and the lease that the peer last ran with.
	RestartWait     time.Duration
	WhenPartitioned PartitionMode

	// MaxFetches bounds the keys that this peer stands for or fetches at once.
	MaxFetches int
	// MaxWaiters bounds the requests that wait, and the keys that they keep
	// busy. As many keys again may be busy on behalf of other peers.
	MaxWaiters int
	// MaxAloneBytes bounds what is kept of fetches made without a majority.
	MaxAloneBytes int
}

// Policy holds the settings that can differ from key to key.
type Policy struct {
	// HasSource is false for a key that nothing can fetch.
	HasSource bool
	// MaxStale is how long past its expiry a value may be served.
	MaxStale time.Duration
	// FetchTimeout bounds a fetch, and Wait a request.
	FetchTimeout, Wait time.Duration
}

// Store is a Machine's long-term memory. What is set can be read back at once,
// but survives a crash only after a [Sync] that was asked for later.
type Store interface {
	// Get returns nil if there is no record.
	Get(key string) *wire.Record
	Put(key string, r *wire.Record)
	// Ceiling is at or above every term that the peer has voted for.
	Ceiling() wire.Term
	SetCeiling(t wire.Term)
}

// PartitionMode is what a peer does for a slot whose majority it cannot reach.
type PartitionMode uint8

const (
	// Refuse sends every request elsewhere.
	Refuse PartitionMode = iota
	// ServeStale serves the copies that the peer holds, and fetches nothing.
	ServeStale
	// FetchAlone also fetches, although the other side may do the same.
	FetchAlone
)

// Time is the present, by both of a peer's clocks.
type Time struct {
	// Mono never goes back. Leases and all other waits are measured on it.
	Mono time.Duration
	// Wall may jump. It decides only whether an entry has expired.
	Wall wire.Millis
}
