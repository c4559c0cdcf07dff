package sim

import (
	"maps"
	"time"

	"github.com/leasecache/leasecache/wire"
)

// maxUnsynced is how long a write may stay in memory although nobody asks for a sync.
const maxUnsynced = 200 * time.Millisecond

// contents is what a store holds.
type contents struct {
	records map[string]*wire.Record
	ceiling wire.Term
}

// disk is a peer's store. As in the real one, changes become durable in order,
// and a crash loses those that have not.
type disk struct {
	current, durable contents
	// unsynced are the changes that durable lacks, and synced counts those it has.
	unsynced []func(*contents)
	synced   int
	// idle is when the syncs that have been asked for will have ended.
	idle time.Duration
}

func newContents() contents { return contents{records: map[string]*wire.Record{}} }

func newDisk() disk { return disk{current: newContents(), durable: newContents()} }

// made counts all changes so far.
func (d *disk) made() int { return d.synced + len(d.unsynced) }

// flush makes the first n changes durable.
func (d *disk) flush(n int) {
	for ; d.synced < n; d.synced++ {
		d.unsynced[0](&d.durable)
		d.unsynced = d.unsynced[1:]
	}
}

// crash returns the number of changes that were lost.
func (d *disk) crash() int {
	lost := len(d.unsynced)
	d.unsynced, d.current = nil, d.durable.clone()
	return lost
}

func (c contents) clone() contents {
	c.records = maps.Clone(c.records)
	return c
}

// store is a peer's disk as its Machine sees it.
type store struct{ p *peer }

func (s store) Get(key string) *wire.Record { return s.p.disk.current.records[key] }
func (s store) Ceiling() wire.Term          { return s.p.disk.current.ceiling }

func (s store) Put(key string, r *wire.Record) {
	s.p.w.note(event{kind: evStore, peer: s.p, key: key, term: r.Version, record: r})
	s.p.w.checkStored(s.p, key, r)
	s.change(func(c *contents) { c.records[key] = r })
}

func (s store) SetCeiling(t wire.Term) {
	s.change(func(c *contents) { c.ceiling = max(c.ceiling, t) })
}

func (s store) change(apply func(*contents)) {
	p, d := s.p, &s.p.disk
	apply(&d.current)
	d.unsynced = append(d.unsynced, apply)
	made := d.made()
	p.after(p.w.rand.between(maxUnsynced/4, maxUnsynced), func() { d.flush(made) })
}

// sync calls done once everything so far is durable.
func (s store) sync(done func()) {
	p, d := s.p, &s.p.disk
	made := d.made()
	d.idle = max(d.idle, p.w.now+p.w.rand.between(p.w.setup.syncTime/2, p.w.setup.syncTime))
	p.after(d.idle-p.w.now, func() {
		d.flush(made)
		done()
	})
}
