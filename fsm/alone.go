package fsm

import (
	"container/list"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// aloneOverhead is the memory that an aloneRecord takes, apart from its data.
const aloneOverhead = 256

// aloneRecords holds what was fetched without a majority. It is kept out of the
// Store, so that it is never replicated and is gone after healing or a crash.
type aloneRecords struct {
	byKey map[string]*list.Element
	// order holds aloneRecord values, oldest first.
	order list.List
	bytes int
}

type aloneRecord struct {
	key    string
	record *wire.Record
}

func (r aloneRecord) size() int { return len(r.key) + r.record.Size() + aloneOverhead }

// newest returns the record fetched alone, or held if that is higher.
func (a *aloneRecords) newest(key string, held *wire.Record) *wire.Record {
	if e := a.byKey[key]; e != nil {
		if r := e.Value.(aloneRecord).record; held == nil || r.Version > held.Version {
			return r
		}
	}
	return held
}

func (a *aloneRecords) put(r aloneRecord, limit int) {
	if a.byKey == nil {
		a.byKey = make(map[string]*list.Element)
	}
	if e := a.byKey[r.key]; e != nil {
		a.remove(e)
	}
	a.byKey[r.key] = a.order.PushBack(r)
	for a.bytes += r.size(); a.bytes > limit; {
		a.remove(a.order.Front())
	}
}

func (a *aloneRecords) remove(e *list.Element) {
	r := a.order.Remove(e).(aloneRecord)
	delete(a.byKey, r.key)
	a.bytes -= r.size()
}

// fetchAlone fetches a key with no election and no lease.
func (m *Machine) fetchAlone(k *key) {
	k.bid = &bid{term: m.newTerm(), repeatAt: Never, until: Never}
	m.busy++
	m.stats.FetchesAlone++
	m.startFetch(k, fetchingAlone)
}

func (m *Machine) concludeAlone(k *key) {
	if u := k.bid.report.update; u != nil {
		k.refresh, k.failure = false, nil
		m.respondToAll(k, wire.ValueReply(u.Record, false))
		kept := u.Record
		if u.NoStore {
			kept = stub(kept.Version)
		}
		m.alone.put(aloneRecord{k.name, kept}, m.cfg.MaxAloneBytes)
	}
	m.release(k)
}

// onHealed undoes what was done alone for a key. Its waiters go to an election.
func (m *Machine) onHealed(k *key) {
	if k.in(fetchingAlone) {
		m.resign(k, Healed)
	}
	if k.failure != nil && k.failure.alone {
		k.failure = nil
	}
}

// dropHealed drops the records of ranges that have their majority back.
func (m *Machine) dropHealed() {
	for e := m.alone.order.Front(); e != nil; {
		next := e.Next()
		if i := m.cfg.Table.Index(slots.Of(e.Value.(aloneRecord).key)); m.reach.cut == nil || !m.reach.cut[i] {
			m.alone.remove(e)
		}
		e = next
	}
}
