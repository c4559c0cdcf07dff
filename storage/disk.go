package storage

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/rs/zerolog"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/compress"
)

// maxUnpacked bounds what a record can make a read allocate. A larger value is
// stored as it is.
const maxUnpacked = 1 << 30

// disk reads and writes the Pebble database. Reads may run at any time. One
// goroutine commits and one compacts, and the disk is closed only after both
// have stopped.
type disk struct {
	lock    *pebble.Lock
	codecs  *compress.Set
	log     zerolog.Logger
	tallies tallies
	journal journal // belongs to the goroutine that commits

	mu sync.RWMutex // keeps close from pulling db from under a read
	db *pebble.DB   // nil once closed
}

func openDisk(opts Options, b budget, log zerolog.Logger) (*disk, error) {
	dir, lock, err := claimDirectory(opts.FS, opts.Dir)
	if err != nil {
		return nil, err
	}
	db, err := pebble.Open(dir, pebbleOptions(opts.FS, lock, b, log))
	if err != nil {
		return nil, errors.Join(damaged(err), lock.Close())
	}
	d := &disk{lock: lock, codecs: opts.Compression, log: log, db: db}
	d.loadTallies()
	return d, nil
}

func damaged(err error) error {
	return fmt.Errorf("its database cannot be opened (%w): check the disk and the files' permissions, or move the directory aside to start empty", err)
}

// view lends use an iterator, which sees the database as of one moment.
func (d *disk) view(opts *pebble.IterOptions, use func(*pebble.Iterator) error) error {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.db == nil {
		return errClosed
	}
	iter, err := d.db.NewIter(opts)
	if err != nil {
		return err
	}
	// Close only repeats the error of the last move, which use has seen.
	defer iter.Close()
	return use(iter)
}

// lookups is a view for find.
func (d *disk) lookups(use func(*pebble.Iterator) error) error {
	// DB.Get expects to find its key, and skips the bloom filters of the last
	// level, where most keys are. A cache often looks for what is not there.
	return d.view(&pebble.IterOptions{UseL6Filters: true}, use)
}

// find returns the checked body under diskKey, or nil if there is none. It is
// valid until iter moves.
func find(iter *pebble.Iterator, diskKey []byte) ([]byte, error) {
	// To the default comparer, a key's prefix is the whole key.
	if !iter.SeekPrefixGE(diskKey) {
		return nil, iter.Error()
	}
	return bodyAt(iter)
}

func bodyAt(iter *pebble.Iterator) ([]byte, error) {
	stored, err := iter.ValueAndErr()
	if err != nil {
		return nil, err
	}
	return unseal(iter.Key(), stored)
}

func findRecord(iter *pebble.Iterator, diskKey []byte) (r storedRecord, found bool, err error) {
	body, err := find(iter, diskKey)
	if body != nil {
		r, err = decodeRecord(body)
	}
	return r, body != nil && err == nil, err
}

func (d *disk) head(key string) (head wire.Head, err error) {
	err = d.lookups(func(iter *pebble.Iterator) error {
		r, _, err := findRecord(iter, keyAt(prefixRecord, slots.PositionOf(key)))
		head = r.Head
		return err
	})
	return head, err
}

func (d *disk) record(key string) (*wire.Record, error) {
	var result *wire.Record
	err := d.lookups(func(iter *pebble.Iterator) error {
		p := slots.PositionOf(key)
		stored, found, err := findRecord(iter, keyAt(prefixRecord, p))
		if !found {
			return err
		}
		r, v := stored.record(nil), stored.value
		if v.apart() {
			if v.bytes, err = find(iter, keyAt(prefixValue, p)); err != nil {
				return err
			}
		}
		if r.Value, err = d.unpack(v); err == nil {
			result = r
		}
		return err
	})
	return result, err
}

func (d *disk) pack(value []byte) packedValue {
	v := packedValue{plainSize: uint64(len(value)), bytes: value}
	if separateFrom <= len(value) && len(value) <= maxUnpacked {
		v.codec, v.bytes = d.codecs.Pack(value)
	}
	v.size = uint64(len(v.bytes))
	return v
}

// unpack returns a value that shares no memory with v. It goes by the size that
// was stored, so a value outlives a lower limit on new ones.
func (d *disk) unpack(v packedValue) (value []byte, err error) {
	if v.codec == 0 {
		value = append(value, v.bytes...)
	} else if value, err = d.codecs.Unpack(v.codec, v.bytes, int(min(v.plainSize, maxUnpacked))); err != nil {
		return nil, err
	}
	if uint64(len(value)) != v.plainSize {
		return nil, errMalformed
	}
	return value, nil
}

// note returns a copy of the body under diskKey, or nil if there is none.
func (d *disk) note(diskKey []byte) (v []byte, err error) {
	err = d.lookups(func(iter *pebble.Iterator) error {
		body, err := find(iter, diskKey)
		v = bytes.Clone(body)
		return err
	})
	return v, err
}

// each lends use every key that begins with prefix, and its body, in order.
func (d *disk) each(prefix byte, use func(diskKey, body []byte) error) error {
	return d.view(&pebble.IterOptions{LowerBound: []byte{prefix}, UpperBound: []byte{prefix + 1}}, func(iter *pebble.Iterator) error {
		for ok := iter.First(); ok; ok = iter.Next() {
			body, err := bodyAt(iter)
			if err != nil {
				return err
			}
			if err := use(iter.Key(), body); err != nil {
				return err
			}
		}
		return iter.Error()
	})
}

func (d *disk) ceiling() (wire.Term, error) {
	body, err := d.note(ceilingKey())
	if body == nil {
		return 0, err
	}
	return decodeTerm(body)
}

// size returns the bytes in the directory, and how many of them are logs, by
// Pebble's own books.
func (d *disk) size() (all, logs int64) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.db == nil {
		return 0, 0
	}
	m := d.db.Metrics()
	// Pebble's count of local blob files leaves out those that it found at Open.
	m.BlobFiles.Local.LiveSize = m.BlobFiles.LiveSize
	return int64(m.DiskSpaceUsage()), int64(m.WAL.PhysicalSize + m.WAL.ObsoletePhysicalSize)
}

func (d *disk) close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	db := d.db
	d.db = nil
	return errors.Join(db.Close(), d.lock.Close())
}
