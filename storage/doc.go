// Package storage keeps a peer's records and its term ceiling: in Pebble, behind
// a memory tier that is bounded in bytes.
//
// A write takes effect in memory at once and reaches the disk behind the
// caller's back. All that was set since the last commit goes to Pebble as one
// synced, atomic batch, 50 ms after the first of it, or as soon as somebody
// calls [Store.Sync]. So a crash leaves the store as it stood at some one
// moment, no earlier than the last Sync that succeeded.
//
// # Memory
//
// [Options.MaxMemory] is divided as follows. Without a directory, the memory
// tier has all of it.
//
//	5/8   the memory tier: keys, records, and what it takes to index them
//	1/4   Pebble's block cache and memtables (each memtable 1/32, at most 64 MiB)
//	1/16  writes that are not yet durable (1/32, at most 64 MiB), and their batch
//	1/16  left for Pebble's flushes, compactions and open tables
//
// It bounds live memory. Go's collector lets the heap grow to twice what is live
// by default, so a process that must stay close to it also needs GOMEMLIMIT.
// Pebble needs a few MiB however low the bound is, and a few copies of the value
// that it is writing however large that is.
//
// # Format 1
//
// The directory holds a Pebble database, at Pebble's FormatValueSeparation, and
// a file named FORMAT with the line "leasecache storage format 1". That file is
// durable before the database is created, and is read before it is opened.
//
// The first byte of a Pebble key says what it holds. Integers are big-endian.
//
//	'c'                    the ceiling, in 8 bytes
//	'm', name              a setting, as it was given
//	'r', slot (2), key     a record; one slot's records are adjacent
//
// Every Pebble value begins with a CRC-32C (4 bytes) of the Pebble key followed
// by the rest of the value. In a record, the rest is:
//
//	codec (1)              0: the value is stored as it is
//	kind (1)
//	version (8)
//	fetched, expires (8+8) Unix milliseconds
//	content type, ETag     each a uvarint length, then the bytes
//	tags                   a uvarint count, then each as above
//	value                  up to the end
package storage
