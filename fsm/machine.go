package fsm

import (
	"slices"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// Machine is the state of one peer. Each method that takes a Time is an event,
// and returns effects that are valid until the next event. A Machine is not
// safe for concurrent use.
type Machine struct {
	cfg     Config
	now     Time
	effects []Effect
	stopped bool
	// votesFrom is when the restart wait ends.
	votesFrom time.Duration

	keys    map[string]*key
	agenda  agenda
	waiters map[RequestID]*waiter
	// busy counts the keys that use up MaxFetches, and queue holds those that
	// wait for their turn.
	busy  int
	queue []*key
	// syncing holds what to do as each Sync ends.
	syncing []func()

	terms terms
	reach reach
	alone aloneRecords
	stats Stats
}

// Stats counts what a Machine has done since it started.
type Stats struct {
	// Elections counts the times that the peer stood for a key.
	Elections uint64
	// Fetches counts calls of the source, and Failures those that failed.
	Fetches, Failures uint64
	// FetchesAlone counts the fetches that were made without a majority.
	FetchesAlone uint64
	// Lapses counts the fetches that were cancelled because their lease ended.
	Lapses uint64
	// BusyKeys is how many keys are not idle now, and Waiters how many requests wait.
	BusyKeys, Waiters int
}

// New returns the Machine of a peer that starts now.
func New(cfg Config, now Time) *Machine {
	m := &Machine{
		cfg: cfg, now: now,
		keys:    make(map[string]*key),
		waiters: make(map[RequestID]*waiter),
		terms:   newTerms(cfg.Store.Ceiling()),
		reach:   newReach(cfg, now.Mono),
	}
	// Nobody holds a promise from a peer that shares no slot.
	if len(m.reach.neighbours) > 0 {
		m.votesFrom = now.Mono + cfg.RestartWait
	}
	return m
}

// Receive handles a message from another peer.
func (m *Machine) Receive(now Time, from slots.Peer, msg wire.Message) []Effect {
	if m.begin(now) && from != m.cfg.Self {
		m.dispatch(from, msg)
	}
	return m.finish()
}

func (m *Machine) dispatch(from slots.Peer, msg wire.Message) {
	switch msg := msg.(type) {
	case *wire.Ping:
		m.onPing(from, msg)
	case *wire.Pong:
		m.onPong(from, msg)
	case *wire.Question:
		m.withKey(from, msg.Key, ifRoom, func(k *key) { m.onQuestion(k, from, msg) })
	case *wire.Answer:
		m.withKey(from, msg.Key, ifBusy, func(k *key) { m.onAnswer(k, from, msg) })
	case *wire.Announce:
		m.withKey(from, msg.Key, ifRoom, func(k *key) { m.onAnnounce(k, from, msg) })
	case *wire.Release:
		m.withKey(from, msg.Key, ifRoom, func(k *key) { m.onRelease(k, from, msg) })
	case *wire.EntryReq:
		m.withKey(from, msg.Key, always, func(k *key) { m.onEntryReq(k, from) })
	case *wire.Update:
		m.withKey(from, msg.Key, always, func(k *key) { m.onUpdate(k, from, msg) })
	case *wire.Failure:
		m.withKey(from, msg.Key, ifRoom, func(k *key) { m.onFailure(k, from, msg) })
	case *wire.Ack:
		m.withKey(from, msg.Key, ifBusy, func(k *key) { m.onAck(k, from, msg) })
	}
}

// Tick lets time pass. It must be called when NextTick is reached.
func (m *Machine) Tick(now Time) []Effect {
	m.begin(now)
	return m.finish()
}

// NextTick returns the monotonic time at which Tick is next due, or Never.
func (m *Machine) NextTick() time.Duration {
	if m.stopped {
		return Never
	}
	return min(m.agenda.next(), m.reach.due)
}

// Synced reports the end of the oldest Sync.
func (m *Machine) Synced(now Time) []Effect {
	if m.begin(now) {
		then := m.syncing[0]
		m.syncing = slices.Delete(m.syncing, 0, 1)
		then()
	}
	return m.finish()
}

// Stop cancels every fetch, releases every lease and sends every waiter
// elsewhere. Later events do nothing, except that requests are sent elsewhere too.
func (m *Machine) Stop(now Time) []Effect {
	if m.begin(now) {
		for _, k := range m.agenda {
			m.resign(k, PeerStopping)
			m.respondToAll(k, wire.Reply{Type: wire.ReplySeeOther})
		}
		m.stopped = true
	}
	return m.finish()
}

// Ready reports whether the peer can vote and serve all of its slots.
func (m *Machine) Ready(now Time) bool {
	return !m.stopped && now.Mono >= m.votesFrom && m.reach.cut == nil
}

// Stats returns the counts so far.
func (m *Machine) Stats() Stats {
	stats := m.stats
	stats.BusyKeys, stats.Waiters = len(m.keys), len(m.waiters)
	return stats
}

// begin starts an event, unless the Machine has stopped. What was due happens
// first, so a process that wakes from a pause loses its leases before it acts.
func (m *Machine) begin(now Time) bool {
	clear(m.effects)
	m.effects = m.effects[:0]
	if m.stopped {
		return false
	}
	m.now = now
	m.catchUp()
	return true
}

func (m *Machine) finish() []Effect {
	if !m.stopped {
		m.catchUp()
	}
	return m.effects
}

// catchUp does everything that is due.
func (m *Machine) catchUp() {
	if m.reached(m.reach.due) {
		m.checkReach()
	}
	for m.admit(); m.reached(m.agenda.next()); m.admit() {
		m.advance(m.agenda[0])
	}
}

func (m *Machine) reached(t time.Duration) bool { return m.now.Mono >= t }

func (m *Machine) emit(e Effect) { m.effects = append(m.effects, e) }

func (m *Machine) send(to slots.Peer, msg wire.Message) { m.emit(Send{To: to, Message: msg}) }

// broadcast sends msg to the key's other replicas, except those in skip.
func (m *Machine) broadcast(k *key, msg wire.Message, skip tally) {
	for _, p := range k.electorate.Replicas {
		if p != m.cfg.Self && !slices.Contains(skip, p) {
			m.send(p, msg)
		}
	}
}

// sync calls then once everything in the Store is durable.
func (m *Machine) sync(then func()) {
	m.syncing = append(m.syncing, then)
	m.emit(Sync{})
}
