package fsm

import (
	"math"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// maxFailureBytes bounds the failures that are remembered for idle keys.
const maxFailureBytes = 16 << 20

// failure is a key's last failed fetch. It is remembered past its back-off, so
// that the next one backs off for longer.
type failure struct {
	term            wire.Term
	err             wire.Error
	count           uint8
	until, forgetAt time.Duration
	// alone marks the failure of a fetch made without a majority.
	alone bool
}

func (f *failure) reply() wire.Reply { return wire.Reply{Type: wire.ReplyError, Error: f.err} }

// backingOff reports whether the source is to be left alone. Such a replica
// neither stands nor votes, so a majority of them keeps every peer off it.
func (m *Machine) backingOff(k *key) bool { return k.failure != nil && !m.reached(k.failure.until) }

// fail records the failure of this peer's own fetch.
func (m *Machine) fail(k *key, out Outcome) *failure {
	m.stats.Failures++
	f := &failure{term: k.bid.term, err: *out.Err, count: 1, alone: k.in(fetchingAlone)}
	if k.failure != nil {
		f.count = min(k.failure.count, math.MaxUint8-1) + 1
	}
	backoff := min(out.RetryAfter, maxRetryAfter)
	if backoff <= 0 {
		backoff = m.backoff(f.count)
	}
	m.backOff(k, f, backoff)
	return f
}

func (m *Machine) onFailure(k *key, from slots.Peer, f *wire.Failure) {
	m.observe(f.Term)
	m.send(from, &wire.Ack{Key: k.name, Term: f.Term})
	known := k.failure != nil && !k.failure.alone && f.Term <= k.failure.term
	if known || k.leased() {
		return
	}
	m.backOff(k, &failure{term: f.Term, err: f.Error, count: f.Count}, min(f.Backoff, maxRetryAfter))
}

// backOff gives the error to all who wait. A read that could take a stale copy
// was given it on arrival, and goes on getting it.
func (m *Machine) backOff(k *key, f *failure, backoff time.Duration) {
	if f.term <= k.head.Rank() {
		// A write has overtaken the fetch, and those who came after it get their own.
		m.respondWhere(k, f.reply(), func(w *waiter) bool { return f.term > w.rank })
		return
	}
	f.until = m.now.Mono + backoff
	f.forgetAt = f.until + max(min(backoff, maxBackoff), m.cfg.Lease)
	k.failure, k.refresh = f, false
	m.linger(k, m.cfg.Lease)
	m.respondToAll(k, f.reply())
}

// shareFailure tells a candidate that missed it of the back-off.
func (m *Machine) shareFailure(k *key, to slots.Peer) {
	if !k.failure.alone {
		m.send(to, m.failureMessage(k, k.failure))
	}
}

func (m *Machine) failureMessage(k *key, f *failure) *wire.Failure {
	return &wire.Failure{Key: k.name, Term: f.term, Backoff: max(f.until-m.now.Mono, 0), Count: f.count, Error: f.err}
}

// shelveFailure keeps the failure of a key that falls idle. A source that fails
// for many keys then costs the oldest back-offs, and no other key its turn.
func (m *Machine) shelveFailure(k *key) {
	if f := k.failure; f != nil && !f.alone && !m.reached(f.forgetAt) {
		m.failures.put(k.name, f, len(k.name)+len(f.err.Message)+messageOverhead)
	}
	for name, f := range m.failures.all {
		if m.failures.bytes <= maxFailureBytes && !m.reached(f.forgetAt) {
			break
		}
		m.failures.drop(name)
	}
}

func (m *Machine) unshelveFailure(k *key) {
	if f, ok := m.failures.get(k.name); ok {
		if m.failures.drop(k.name); !m.reached(f.forgetAt) {
			k.failure = f
		}
	}
}
