package storage

import "github.com/leasecache/leasecache/wire"

// changes is what one commit writes, and who waits for it.
type changes struct {
	records map[string]*wire.Record
	bytes   int64 // the footprint of records
	metas   map[string][]byte
	ceiling wire.Term // 0 if it has not risen

	syncs []func(error)
	ended chan struct{} // closed once the commit has succeeded or failed
	err   error         // set before ended is closed
}

func newChanges() *changes {
	return &changes{
		records: map[string]*wire.Record{},
		metas:   map[string][]byte{},
		ended:   make(chan struct{}),
	}
}

func (c *changes) empty() bool {
	return len(c.records) == 0 && len(c.metas) == 0 && c.ceiling == 0
}

func (c *changes) put(key string, r *wire.Record) {
	if old := c.records[key]; old != nil {
		c.bytes -= footprint(key, old)
	}
	c.records[key] = r
	c.bytes += footprint(key, r)
}
