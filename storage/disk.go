package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/leasecache/leasecache/wire"
)

// disk reads and writes the Pebble database. Reads may run at any time. One
// goroutine commits, and the disk is closed only after it has stopped.
type disk struct {
	lock *pebble.Lock

	mu sync.RWMutex // keeps close from pulling db from under a read
	db *pebble.DB   // nil once closed
}

func openDisk(fsys vfs.FS, dir string, b budget, log zerolog.Logger) (*disk, error) {
	dir, lock, err := claimDirectory(fsys, dir)
	if err != nil {
		return nil, err
	}
	db, err := pebble.Open(dir, pebbleOptions(fsys, lock, b, log))
	if err != nil {
		return nil, errors.Join(damaged(err), lock.Close())
	}
	return &disk{lock: lock, db: db}, nil
}

func damaged(err error) error {
	return fmt.Errorf("its database cannot be opened (%w): check the disk and the files' permissions, or move the directory aside to start empty", err)
}

// read checks what is stored under diskKey and lends it to use. If there is
// nothing, use is not called.
func (d *disk) read(diskKey []byte, use func(body []byte) error) (err error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.db == nil {
		return errClosed
	}
	// DB.Get expects to find its key, and skips the bloom filters of the last
	// level, where most keys are. A cache often looks for what is not there.
	iter, err := d.db.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return err
	}
	defer func() {
		if closeErr := iter.Close(); err == nil {
			err = closeErr
		}
	}()
	// To the default comparer, a key's prefix is the whole key.
	if !iter.SeekPrefixGE(diskKey) {
		return iter.Error()
	}
	stored, err := iter.ValueAndErr()
	if err != nil {
		return err
	}
	body, err := unseal(diskKey, stored)
	if err != nil {
		return err
	}
	return use(body)
}

func (d *disk) record(key string) (r *wire.Record, err error) {
	diskKey := appendRecordKey(make([]byte, 0, recordKeyOverhead+len(key)), key)
	err = d.read(diskKey, func(body []byte) (err error) {
		r, err = decodeRecord(body)
		return err
	})
	return r, err
}

func (d *disk) meta(name string) (v []byte, err error) {
	err = d.read(metaKey(name), func(body []byte) error {
		v = bytes.Clone(body)
		return nil
	})
	return v, err
}

func (d *disk) ceiling() (t wire.Term, err error) {
	err = d.read(ceilingKey(), func(body []byte) error {
		if len(body) != 8 {
			return errMalformed
		}
		t = wire.Term(binary.BigEndian.Uint64(body))
		return nil
	})
	return t, err
}

// commit writes c atomically and returns when it is durable. After a failure it
// must not be called again: Pebble panics at a write to a log that has failed.
func (d *disk) commit(c *changes) error {
	batch := d.db.NewBatchWithSize(batchSize(c))
	defer batch.Close()
	if err := encodeChanges(batch, c); err != nil {
		return err
	}
	// Apply treats a failed sync as fatal. In two steps, it is an error.
	if err := d.db.ApplyNoSyncWait(batch, pebble.Sync); err != nil {
		return err
	}
	return batch.SyncWait()
}

// batchSize returns room enough for c's records and ceiling, so that a large
// batch is not grown by doubling.
func batchSize(c *changes) int {
	const framing = 1 + 2*binary.MaxVarintLen32 // Pebble's, around a key and value
	n := 64
	for key, r := range c.records {
		n += framing + recordKeyOverhead + len(key) + checksumSize + recordSize(r)
	}
	return n
}

func encodeChanges(batch *pebble.Batch, c *changes) error {
	set := func(diskKey, body []byte) error { return batch.Set(diskKey, sealed(diskKey, body), nil) }
	if c.ceiling != 0 {
		if err := set(ceilingKey(), binary.BigEndian.AppendUint64(nil, uint64(c.ceiling))); err != nil {
			return err
		}
	}
	for name, v := range c.metas {
		if err := set(metaKey(name), v); err != nil {
			return err
		}
	}
	for key, r := range c.records {
		// Records are encoded in place, which saves a copy of each value.
		op := batch.SetDeferred(recordKeyOverhead+len(key), checksumSize+recordSize(r))
		appendRecordKey(op.Key[:0], key)
		appendRecord(op.Value[:checksumSize], r)
		seal(op.Key, op.Value)
		if err := op.Finish(); err != nil {
			return err
		}
	}
	return nil
}

func (d *disk) close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	db := d.db
	d.db = nil
	return errors.Join(db.Close(), d.lock.Close())
}
